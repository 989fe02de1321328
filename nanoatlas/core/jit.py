"""The one way in which loops are compiled: by numba, cached on disk, and free of the interpreter lock.

numba is loaded only when a kernel is first called, so a command pays only for the kernels that it runs. A first run
also pays for compiling. Whole-array expressions in a kernel cost seconds there, so kernels spell out their loops.
"""

import functools
import os
import stat
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable)

_KERNEL_OPTIONS = {"nogil": True, "error_model": "numpy"}
_INLINE_OPTIONS = {"inline": "always", "error_model": "numpy"}

_loading = threading.RLock()
_numba_is_loaded = threading.Event()
_in_command = threading.Event()
_interpreting: ContextVar[bool] = ContextVar("interpreting", default=False)
_compile_notices: list[Callable[[], None]] = []


def kernel(function: F) -> F:
    """Compile a loop when it is first called."""
    return cast(F, _Kernel(function, _KERNEL_OPTIONS, cached=True))


def inline(function: F) -> F:
    """Compile a small step into the kernels that call it, where a call would cost more than the step."""
    return cast(F, _Kernel(function, _INLINE_OPTIONS, cached=False))


def small_kernel(interpret_up_to: int) -> Callable[[F], F]:
    """As `kernel`, for a loop that a quick command runs on little data.

    While a command is `starting_quickly`, this loop runs as plain Python, as long as the lengths of its first
    arguments sum to at most `interpret_up_to`. It must give the same result either way: numba widens small integers
    before it adds them, and numpy does not.
    """

    def decorate(function: F) -> F:
        return cast(F, _Kernel(function, _KERNEL_OPTIONS, cached=True, interpret_up_to=interpret_up_to))

    return decorate


def kernels_are_loaded() -> bool:
    """Return whether any kernel has run in this process. The first costs half a second, and each other little."""
    return _numba_is_loaded.is_set()


def starting_quickly() -> bool:
    """Return whether a command is running that has needed no kernel yet. Its first would cost half a second.

    A Python session is never starting quickly, since it may repeat its work often enough to earn that back.
    """
    return _in_command.is_set() and not kernels_are_loaded()


@contextmanager
def running_command(on_compile: Callable[[], None]) -> Iterator[None]:
    """Mark the time of one command. `on_compile` is called once, when a kernel is not in the cache."""
    _compile_notices.append(on_compile)
    _in_command.set()
    try:
        yield
    finally:
        _in_command.clear()
        _compile_notices.clear()


class _Kernel:
    """Stands in for numba's compiled function, which it makes at the first use."""

    def __init__(self, function: Callable, options: dict[str, Any], cached: bool, interpret_up_to: int = 0) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self._options = options
        self._cached = cached
        self._left_to_interpret = interpret_up_to
        self._compiled: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if self._compiled is not None:
            return self._compiled(*arguments, **keywords)
        if _interpreting.get():
            return self.py_func(*arguments, **keywords)
        if self._left_to_interpret > 0 and starting_quickly():
            self._left_to_interpret -= len(arguments[0])
            if self._left_to_interpret >= 0:
                return self._interpret(arguments, keywords)
        return self._load()(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        """When one kernel calls another, numba finds the callee's type and options through this."""
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._load(), name)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def _interpret(self, arguments: tuple, keywords: dict[str, Any]) -> Any:
        token = _interpreting.set(True)  # so that the kernels which it calls are interpreted too
        try:
            return self.py_func(*arguments, **keywords)
        finally:
            _interpreting.reset(token)

    def _load(self) -> Any:
        with _loading:
            if self._compiled is None:
                compiled = _numba().njit(**self._options)(self.py_func)
                if self._cached:
                    _enable_cache(compiled)
                self._compiled = compiled
        return self._compiled


@functools.cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class CompileListener(event.Listener):
        def on_start(self, _: Any) -> None:
            while _compile_notices:
                _compile_notices.pop()()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", CompileListener())
    _numba_is_loaded.set()
    return numba


def _enable_cache(compiled: Any) -> None:
    """Cache beside the source or in the home folder, as numba does. A container may let it write to neither."""
    with suppress(RuntimeError):
        compiled.enable_caching()
        return
    config = _numba().config
    usual_folder = config.CACHE_DIR
    try:
        with suppress(RuntimeError, OSError):  # without any cache, each run compiles anew
            config.CACHE_DIR = _private_temporary_folder()
            compiled.enable_caching()
    finally:
        config.CACHE_DIR = usual_folder


def _private_temporary_folder() -> str:
    """Return a lasting folder that nobody else can write to, since what is cached there is run."""
    if not hasattr(os, "getuid"):  # on Windows, the temporary folder is the user's own
        return os.path.join(tempfile.gettempdir(), "nanoatlas-kernels")
    folder = os.path.join(tempfile.gettempdir(), f"nanoatlas-kernels-{os.getuid()}")
    os.makedirs(folder, mode=stat.S_IRWXU, exist_ok=True)
    status = os.lstat(folder)
    is_shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if status.st_uid != os.getuid() or is_shared or not stat.S_ISDIR(status.st_mode):
        raise PermissionError(f"{folder} is not private")
    return folder
