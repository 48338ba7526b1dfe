"""A kernel in numba's disk cache, which announces a compilation and recovers from a damaged cache.

numba keeps the cache beside the package or, if that is read-only, in the user's cache folder. NUMBA_CACHE_DIR
overrides both.
"""

import functools
import hashlib
import inspect
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
from numba.core import event

log = logging.getLogger(__name__)

# A chosen limit, twenty times the usual duration, so that a process that hangs does not block for ever.
_LONGEST_COMPILE_S = 600
# What numba raises when it cannot read or write a cache file.
_CACHE_ERRORS = (OSError, EOFError, pickle.UnpicklingError)

_compiling = threading.Lock()
_must_not_compile: ContextVar[Any] = ContextVar("must_not_compile", default=None)


class _CacheMiss(Exception):
    """numba did not find a kernel in its cache, and was about to compile it."""


class _MissListener(event.Listener):  # type: ignore[misc]
    """Stops numba from compiling the function in `_must_not_compile`. Other numba code is unaffected."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is _must_not_compile.get():
            raise _CacheMiss

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _MissListener())


class CachedKernel:
    """A function compiled with numba's `options`. A change to any Python file in its folder recompiles it."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        # numba names cache files by the qualified name, and watches only the function's own file. With a
        # digest in that name, a change to a function or constant that it imports is a cache miss too.
        function.__qualname__ = f"{function.__name__}_v{_digest(Path(inspect.getfile(function)).parent)}"
        functools.update_wrapper(self, function)
        self._function = function
        self._uncached = numba.njit(**options)(function)
        try:
            self._dispatcher = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # No cache folder can be written.
            self._dispatcher = self._uncached

    def __call__(self, *arguments: Any) -> Any:
        previous = _must_not_compile.set(self._dispatcher)
        try:
            return self._dispatcher(*arguments)
        except _CacheMiss:
            damaged = False
        except _CACHE_ERRORS as error:
            log.warning("The compiled estimator in %s cannot be read: %s", self._folder, error)
            damaged = True
        finally:
            _must_not_compile.reset(previous)
        signature = tuple(map(numba.typeof, arguments))
        with _compiling:
            # Another thread may have compiled it while this one waited.
            if signature not in self._dispatcher.signatures:
                self._prepare(signature, damaged)
        return self._dispatcher(*arguments)

    def compile(self, signature: tuple[Any, ...]) -> None:
        """Load the kernel for these argument types from the cache, or else compile it in this thread."""
        try:
            self._dispatcher.compile(signature)
        except _CACHE_ERRORS as error:
            log.warning("The compiled estimator could not be kept in %s: %s", self._folder, error)
            if signature not in self._dispatcher.signatures:
                self._uncached.compile(signature)
                self._dispatcher = self._uncached

    @property
    def _folder(self) -> str | None:
        folder: str | None = self._dispatcher.stats.cache_path
        return folder

    def _prepare(self, signature: tuple[Any, ...], damaged: bool) -> None:
        if self._folder is None:
            _say_once(
                "Compiling the estimator, which takes some 10 to 30 s. No cache folder can be written, so "
                "this happens at every start: set NUMBA_CACHE_DIR to a folder that can."
            )
        else:
            _say_once("Compiling the estimator for this computer. That takes some 10 to 30 s, and only once.")
            self._remove_useless_files(Path(self._folder), damaged)
            # Compiling holds the GIL, and would starve the main thread's window or acquisition.
            if threading.current_thread() is not threading.main_thread() and _executable_is_python():
                _compile_in_subprocess(self._function, signature)
        self.compile(signature)

    def _remove_useless_files(self, folder: Path, damaged: bool) -> None:
        """Remove this kernel's files from other versions of the source and, if `damaged`, from this one."""
        try:
            for file in folder.glob(f"*.{self._function.__name__}_v*.nb[ic]"):
                if damaged or self._function.__qualname__ not in file.name:
                    file.unlink(missing_ok=True)
        except OSError as error:
            log.warning("An old copy of the compiled estimator could not be removed: %s", error)


def _digest(folder: Path) -> str:
    sources = b"".join(file.read_bytes() for file in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:12]  # Windows limits the length of a path.


@functools.cache
def _say_once(message: str) -> None:
    log.warning(message)


def _executable_is_python() -> bool:
    """Return False where Python is embedded in another program, which is then `sys.executable`."""
    return Path(sys.executable or "").name.lower().startswith("python")


def _compile_in_subprocess(function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
    try:
        subprocess.run(
            [sys.executable, "-P", "-c", f"import {__name__} as cache; cache._compile_as_asked()"],
            input=pickle.dumps((function.__module__, function.__name__, signature)),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            capture_output=True,
            check=True,
            timeout=_LONGEST_COMPILE_S,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except (OSError, subprocess.SubprocessError) as error:
        log.warning("The estimator could not be compiled in the background, so a window may lag: %s", error)


def _compile_as_asked() -> None:
    module, name, signature = pickle.load(sys.stdin.buffer)
    getattr(import_module(module), name).compile(signature)
