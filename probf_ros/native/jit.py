"""How our code is compiled, and cached on disk."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from enum import EnumMeta
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning. Without Numba's
# runtime a kernel cannot allocate, and counts no references.
OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    "no_cfunc_wrapper": True,
}
# This file and its neighbour decide how every kernel is compiled.
_TOOLCHAIN = (
    sys.version_info[:2],
    numba.__version__,
    [
        hashlib.sha256(Path(__file__).with_name(name).read_bytes()).hexdigest()
        for name in ("jit.py", "struct.py")
    ],
)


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
def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of all that a kernel's machine code holds: its own code, its constants, and its callees'.

    Numba notices only an edit to the kernel's own file.
    """
    code, parts = function.__code__, list[Any]()
    for name in code.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, ModuleType | EnumMeta):
            parts += [_describe(getattr(value, member)) for member in code.co_names if member in dir(value)]
        else:
            parts.append(_describe(value))
    own = function.__module__, function.__name__, _listing(code)
    return hashlib.sha256(repr((_TOOLCHAIN, own, parts)).encode()).hexdigest()


def _listing(code: CodeType) -> tuple[Any, ...]:
    constants = [_listing(each) if isinstance(each, CodeType) else each for each in code.co_consts]
    return code.co_code, code.co_names, constants


def _describe(value: Any) -> Any:
    if isinstance(value, Dispatcher):
        return fingerprint(value.py_func), sorted(value.targetoptions)
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value if isinstance(value, int | float | tuple) else None


class Cache(FunctionCache):
    """Numba's cache by content, where a power cut or a full disk costs a compilation, and not the start."""

    def __init__(self, function: Callable[..., Any]) -> None:
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = before  # the user's own Numba code is left as it was

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._select(signature)
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged file raises errors of any kind
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._select(signature)
        with suppress(OSError):
            os.makedirs(cache_folder() / "kernels", exist_ok=True)
            super().save_overload(signature, compiled)

    def _select(self, signature: Any) -> None:
        """An index for each signature, so that processes that compile side by side never share one."""
        digest = hashlib.sha256(f"{fingerprint(self._py_func)} {signature}".encode()).hexdigest()
        name = f"{self._py_func.__name__}-{digest[:24]}"
        self._cache_file = IndexDataCacheFile(str(cache_folder() / "kernels"), name, None)


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        compiled = numba.njit(function, **OPTIONS, **options)
        compiled._cache = Cache(function)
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
    """In a kernel: run a `NativeFunction` on four contiguous arrays, or pointers.

    An address is only a number, so the kernels compile once and serve every robot.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        words = builder.inttoptr(values[0], values[0].type.as_pointer())
        pointers = [builder.load(builder.gep(words, [values[0].type(1)]))] + [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, numba.types.Array)
            else value
            for kind, value in zip(signature.args[1:], values[1:], strict=True)
        ]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(builder.load(words), function.as_pointer()), pointers)

    return numba.void(address, first, second, third, out), generate


call: Callable[[int, Any, Any, Any, Any], None] = _call
