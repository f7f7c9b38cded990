"""How our code is compiled, and cached on disk."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning. Without Numba's
# runtime a kernel cannot allocate, and counts no references.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    "no_cfunc_wrapper": True,
}


@functools.cache
def cache_folder() -> Path:
    """A writable folder of this user's own, never inside the installation."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    preferred = Path(os.environ.get("PROBF_CACHE_DIR") or Path(home) / "probf")
    for folder in (preferred, Path(tempfile.gettempdir()) / f"probf-{os.getuid()}"):
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code that we run, so nobody else may have written it.
            status = folder.stat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o002 and os.access(folder, os.W_OK):
                return folder.absolute()
    return Path(tempfile.mkdtemp(prefix="probf-"))


@functools.cache
def _kernel_folder() -> Path:
    # Numba notices an edit to a kernel's own file, but not to the files of the kernels that it calls.
    digest = hashlib.sha256()
    package = Path(__file__).parent
    for path in sorted(
        path for room in ("", "robots", "learning", "safety") for path in (package / room).glob("*.py")
    ):
        if b"probf_ros.jit" in (source := path.read_bytes()) or b"import numba" in source:
            digest.update(source)
    return cache_folder() / f"kernels-{digest.hexdigest()[:16]}"


class _Cache(FunctionCache):
    """Numba's cache, where a power cut or a full disk costs a compilation, and not the robot's start."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged file raises errors of any kind
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


def cache_for(function: Callable[..., Any], folder: Path) -> FunctionCache:
    """A cache in `folder`. The user's own Numba code is left as it was."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return _Cache(function)
    finally:
        numba.config.CACHE_DIR = before


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        compiled = numba.njit(function, **_OPTIONS, **options)
        compiled._cache = cache_for(function, _kernel_folder())
        if template := getattr(compiled, "get_call_template", None):
            # One version of each kernel, where Numba would compile another for every constant argument.
            compiled.get_call_template = lambda args, kws: template(
                tuple(map(numba.types.unliteral, args)), kws
            )
        return compiled

    return decorate


kernel = _compiler(no_cpython_wrapper=True)
"""For functions that only compiled code calls."""
entry = _compiler()
"""For functions that Python calls."""
background = _compiler(nogil=True)
"""For long ones, which must let the thread that ticks go on."""


@intrinsic
def _call(typing_context: Any, address: Any, first: Any, second: Any, third: Any, out: Any) -> Any:
    """In a kernel: run the robot's function at `address` on four contiguous arrays.

    An address is only a number, so the kernels compile once and serve every robot.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arrays = zip(signature.args[1:], values[1:], strict=True)
        pointers = [context.make_array(kind)(context, builder, value).data for kind, value in arrays]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), pointers)

    return numba.void(address, first, second, third, out), generate


call: Callable[[int, Any, Any, Any, Any], None] = _call
