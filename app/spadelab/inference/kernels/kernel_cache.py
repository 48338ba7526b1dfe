"""numba's disk cache, made to say when it compiles, to keep a window alive meanwhile, and to bear damage."""

import functools
import hashlib
import inspect
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, NullCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_LONGEST_COMPILE_S = 600


def cache_for(function: Callable[..., Any]) -> Any:
    """Beside the package or, if that is read-only, in the user's cache folder. NUMBA_CACHE_DIR goes first."""
    try:
        return _Cache(function)
    except RuntimeError:  # None of those can be written.
        return _NoCache()


@functools.cache
def _say_once(message: str, transient: bool = False) -> None:
    log.warning(message, extra={"transient": transient})


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        _say_once(
            "Compiling the estimator, which takes some 10 to 30 s. No cache folder can be written, so this "
            "happens at every start: set NUMBA_CACHE_DIR to a folder that can.",
            transient=True,
        )


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None makes numba compile the function here and now."""
        found = self._load(signature, context)
        if found is None:
            _say_once(
                "Compiling the estimator for this computer. That takes some 10 to 30 s, and only once.",
                transient=True,
            )
            # Compiling holds the GIL, and would starve the main thread's window or acquisition.
            if threading.current_thread() is not threading.main_thread() and _runs_scripts():
                _compile_elsewhere(self._function, signature)
                found = self._load(signature, context)
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            log.warning("The compiled estimator could not be kept in %s: %s", self.cache_path, error)

    def _load(self, signature: Any, context: Any) -> Any:
        # numba would first import all that a compilation may need, which takes longer than the load itself.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            log.warning("The compiled estimator in %s cannot be read: %s", self.cache_path, error)
            for index in Path(self.cache_path).glob(f"{self._impl.filename_base}.nbi"):
                index.unlink(missing_ok=True)
            return None

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba watches only the kernel's own file, and would miss an update of those that it calls."""
        called = (
            each.py_func for each in self._function.__globals__.values() if isinstance(each, Dispatcher)
        )
        files = sorted({inspect.getfile(each) for each in called})
        sources = hashlib.sha256(b"".join(Path(file).read_bytes() for file in files))
        return super()._index_key(signature, codegen), sources.hexdigest()


def _runs_scripts() -> bool:
    """Where Python is embedded in another program, that program is its executable."""
    return Path(sys.executable or "").name.lower().startswith("python")


def _compile_elsewhere(function: Callable[..., Any], signature: Any) -> None:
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
