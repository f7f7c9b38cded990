"""Compiled code on disk: keyed by its content, and made once for all processes."""

import fcntl
import functools
import gc
import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from enum import EnumMeta
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

from probf_ros.native.library import Library
from probf_ros.native.progress import progress

# These files decide how every kernel is compiled.
_TOOLCHAIN = (
    sys.version_info[:2],
    numba.__version__,
    [
        hashlib.sha256(Path(__file__).with_name(f"{name}.py").read_bytes()).hexdigest()
        for name in ("function", "jit", "library", "lowering", "struct")
    ],
)
_PATIENCE = 300.0
"""Seconds to wait for another process's compilation. It may have been suspended."""
_YOUNG_OBJECTS = 100_000
"""Allocations between garbage collections while compiling, where Python's 700 cost a tenth of the time."""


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


class Cache(NullCache):
    """In the place of Numba's. A power cut or a full disk costs a compilation, and not the start."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        self._function = function
        self._options = {
            name: sorted(value) if isinstance(value, set) else value for name, value in options.items()
        }
        self._until_compiled = ExitStack()

    def around(self, compile_: Callable[..., Any]) -> Callable[..., Any]:
        """Numba's `compile`, which now lets go of what a miss holds, however it ends."""

        def compile_once(*arguments: Any) -> Any:
            with global_compiler_lock, self._until_compiled:
                return compile_(*arguments)

        return compile_once

    def load_overload(self, signature: Any, context: Any) -> Any:
        key = f"{fingerprint(self._function)} {self._options} {signature} {context.codegen().magic_tuple()}"
        digest = hashlib.sha256(key.encode()).hexdigest()
        # An index for each signature, so that processes that compile side by side never share one.
        name = f"{self._function.__name__}-{digest[:24]}"
        self._file = IndexDataCacheFile(str(cache_folder() / "kernels"), name, None)
        if (found := self._load(context)) is not None:
            return found
        progress.begin()
        self._until_compiled.enter_context(_alone(int(digest[:12], 16)))
        self._until_compiled.enter_context(_collecting_seldom())
        return self._load(context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # those are addresses in this process
            with suppress(OSError):
                os.makedirs(cache_folder() / "kernels", exist_ok=True)
                self._file.save(0, compiled._reduce())
        progress.note(waiting=False)

    def _load(self, context: Any) -> Any:
        rtsys.initialize(context)  # the symbols that machine code may call
        codegen = SimpleNamespace(
            unserialize_library=lambda code: Library._unserialize(context.codegen(), code)
        )
        ours = SimpleNamespace(
            codegen=lambda: codegen,
            get_executable=context.get_executable,
            typing_context=context.typing_context,
        )
        try:
            saved = self._file.load(0)
            return saved and CompileResult._rebuild(ours, *saved)._replace(target_context=context)
        except Exception:  # a damaged file raises errors of any kind
            with suppress(OSError):
                self._file.flush()
            return None


@functools.cache
def _lock_file() -> int:
    """Opened once: closing any descriptor of it would release all this process's locks."""
    return os.open(cache_folder() / "lock", os.O_RDWR | os.O_CREAT, 0o600)


@contextmanager
def _alone(place: int) -> Iterator[None]:
    """Lock one byte for one function. A caller is locked before its callees, so nobody waits in a circle."""
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        try:
            fcntl.lockf(_lock_file(), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, place)
            break
        except BlockingIOError:
            progress.note(waiting=True)
            time.sleep(0.05)
        except OSError:  # a file system without locks
            break
    try:
        yield
    finally:
        with suppress(OSError):
            fcntl.lockf(_lock_file(), fcntl.LOCK_UN, 1, place)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    young, *older = gc.get_threshold()
    gc.set_threshold(young and _YOUNG_OBJECTS, *older)
    try:
        yield
    finally:
        gc.set_threshold(young, *older)
