"""The model file: an `.npz` of plain arrays, with a JSON header. docs/reference.md has the format."""

import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from probf_ros.errors import ModelError, one_line
from probf_ros.learning.gp.basis import Prior
from probf_ros.learning.persistence.model import Model, Signature
from probf_ros.learning.store import ARCHIVE
from probf_ros.support import limits
from probf_ros.support.arrays import Array
from probf_ros.support.files import Author

FORMAT_VERSION = 3
"""Version 1 has no `trim` and no `limits`, and up to 2 there is no `damping` or `losses`. Each means none."""

_ARRAYS = ("mean", "covariance", "fast", "slow", "state_noise", "data", "limits")
_NUMBERS = {"labels": int, "rate": float, "delay": float, "delay_settled": bool, "stride": int}
_PREFIXES = {"exact": "exact.", "actuator": "drive.", "scene": "scene."}  # of the arrays that others export
_NAMES = ("states", "inputs", "uncertain", "angles")
_MOST_INDUCING = 256


def encode(model: Model) -> bytes:
    signature = asdict(model.signature)
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "probes": signature.pop("probes")}
    arrays["signature"] = json.dumps(signature)
    arrays |= asdict(model.prior) | {name: getattr(model, name) for name in (*_ARRAYS, *_NUMBERS)}
    for member, prefix in _PREFIXES.items():
        arrays |= {prefix + name: value for name, value in getattr(model, member).items()}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def decode(content: bytes, what: str = "The model") -> Model:
    with refusing_damage(what):
        model = _assemble(_unpack(content))
        _check_shapes(model)
        _check_values(model)
    return model


@contextmanager
def refusing_damage(what: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{what} {error}.") from None
    except KeyError as error:
        raise ModelError(f"{what} is damaged, or is no ProBF model: it has no {one_line(error)}.") from None
    except Exception as error:  # zipfile, NumPy and json raise a dozen kinds between them
        raise ModelError(f"{what} is damaged, or is no ProBF model: {one_line(error)}.") from None


def write_model(path: str | Path, model: Model, author: Author | None = None) -> None:
    """A file that is there already moves aside, unless it is the `author`'s own."""
    try:
        (author or Author()).write(Path(path), encode(model))
    except OSError as error:
        raise ModelError(f"Cannot write the model {path}: {one_line(error)}.") from None


def read_model(path: str | Path) -> Model:
    try:
        with Path(path).open("rb") as file:
            content = file.read(min(Path(path).stat().st_size, limits.MODEL_BYTES) + 1)
    except OSError as error:
        raise ModelError(f"Cannot read the model {path}: {one_line(error)}.") from None
    return decode(content, f"The model {path}")


def _unpack(content: bytes) -> dict[str, Any]:
    too_large = ModelError(f"is over the limit of {limits.MODEL_BYTES:,} bytes, unpacked")
    if len(content) > limits.MODEL_BYTES:
        raise too_large
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.MODEL_BYTES:
            raise too_large

        def read(name: str) -> Any:
            # Reading a member whole checks its CRC before NumPy parses it.
            return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)

        if "format_version.npy" not in archive.namelist():
            raise KeyError("format_version")
        version = int(read("format_version.npy"))
        if version > FORMAT_VERSION:
            raise ModelError(
                f"has the newer format version {version}; this ProBF reads up to {FORMAT_VERSION}"
            )
        if version < 1:
            raise ValueError(f"its format version is {version}")
        return {name.removesuffix(".npy"): read(name) for name in archive.namelist()}


def _assemble(arrays: dict[str, Any]) -> Model:
    def numbers(name: str) -> Array:
        if arrays[name].dtype.kind not in "biuf":
            raise ValueError(f"'{name}' holds no numbers")
        if not np.isfinite(arrays[name]).all():
            raise ModelError(f"holds values that are not finite, in '{name}'")
        return np.array(arrays[name], float, order="C")

    arrays = dict.fromkeys(("trim", "limits", "damping", "losses"), np.zeros((0, 0))) | arrays
    header = json.loads(str(arrays["signature"]))
    names: dict[str, Any] = {member: tuple(map(str, header[member])) for member in _NAMES}
    prior: dict[str, Any] = {member.name: numbers(member.name) for member in fields(Prior)}
    prior["blocks"] = np.clip(prior["blocks"], -1, 1e6).astype(np.int64)
    others: dict[str, Any] = {name: numbers(name) for name in _ARRAYS}
    others |= {name: kind(numbers(name).item()) for name, kind in _NUMBERS.items()}
    for member, prefix in _PREFIXES.items():
        others[member] = {key.removeprefix(prefix): numbers(key) for key in arrays if key.startswith(prefix)}
    return Model(
        signature=Signature(
            robot=str(header["robot"]),
            parameters={name: float(value) for name, value in header["parameters"].items()},
            probes=numbers("probes"),
            **names,
        ),
        prior=Prior(**prior),
        **others,
    )


def _check_shapes(model: Model) -> None:
    """Kernels trust these shapes, and would read out of bounds otherwise."""
    signature, prior = model.signature, model.prior
    n, m, r = len(signature.states), len(signature.inputs), len(signature.uncertain)
    blocks, coordinates = len(prior.blocks), n + len(signature.angles)
    expected = {
        "probes": (max(len(signature.probes), 1), 2 * n + m),
        "steps": (len(signature.parameters),),
        "blocks": (max(blocks, 1), 2),
        "amplitudes": (blocks,),
        "lengthscales": (blocks, coordinates),
        "inducing": (int(np.clip(len(prior.inducing), 1, _MOST_INDUCING)), coordinates),
        "centre": (n,),
        "width": (n,),
        "trim": (m, 1 + n) if prior.trim.size else (0, 0),
        "damping": (r, n) if prior.damping.size else (0, 0),
        "losses": (1 + 2 * n, m) if prior.losses.size else (0, 0),
        "mean": (prior.size,),
        "covariance": (prior.size, prior.size),
        "limits": (3, m) if model.limits.size else (0, 0),
        "fast": (r,),
        "slow": (r,),
        "state_noise": (n,),
        "data": (min(len(model.data), ARCHIVE), 1 + n + m + 2 * r),
    }
    found = vars(signature) | vars(prior) | vars(model)
    for name, shape in expected.items():
        if found[name].shape != shape:
            raise ValueError(f"'{name}' has the shape {found[name].shape}, not {shape}")
    if (prior.blocks < 0).any() or (prior.blocks >= (r, m + 1)).any():
        raise ValueError("'blocks' names a row or an input that the robot lacks")


def _check_values(model: Model) -> None:
    found = vars(model.prior) | vars(model)
    found["label_variance"] = model.data[:, -len(model.fast) :]
    positive = ("lengthscales", "width", "rate", "stride")
    for name in (*positive, "amplitudes", "fast", "slow", "state_noise", "delay", "labels", "label_variance"):
        values = np.asarray(found[name], float)
        if (values < 1e-12 * (name in positive)).any() or (values > 1e18).any():
            raise ValueError(f"'{name}' is out of range")
    if model.limits.size and ((model.limits[0] >= model.limits[1]).any() or (model.limits[2] < 0).any()):
        raise ValueError("'limits' leaves an input no range")
    covariance = model.covariance
    if np.abs(covariance - covariance.T).max() > 1e-6 or np.abs(covariance).max() > 1e3:
        raise ValueError("'covariance' is no covariance")
    if np.linalg.eigvalsh(covariance)[0] < -1e-9 or not covariance.trace() > 0:
        raise ValueError("'covariance' is not positive definite")
