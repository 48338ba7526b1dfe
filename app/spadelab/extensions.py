"""Imports a lab's own classes, which a plan or a bench file names as "module:Class"."""

import importlib
import re
import sys
import threading
import traceback
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from spadelab.errors import InputError
from spadelab.tomlfiles import suggest

_NAME = r"[^\W\d]\w*"
_SPEC = re.compile(rf"({_NAME}(?:\.{_NAME})*):({_NAME})")
_loaded_from: dict[str, tuple[str, bytes]] = {}
"""The path and the source of each module that was imported from the folder of a plan or a bench file."""
_lock = threading.RLock()
own_packages: set[str] = set()
"""The top-level names of the modules that `load_class` has been asked to import."""


def load_class(spec: str, beside: Path | None = None) -> type:
    """Import and return the class that `spec` names as "module:Class". This runs the module's code.

    The module is looked for in the folder `beside`, then among the installed packages. One from `beside` is
    imported again if its file has changed. Any failure raises `InputError`.
    """
    if (match := _SPEC.fullmatch(spec)) is None or match[1].endswith(".py"):
        raise InputError(f'{spec!r} does not name a class. Write "module:Class", with no folder and no .py.')
    module_name, class_name = match.groups()
    own_packages.add(module_name.partition(".")[0])
    try:
        module = _import(module_name, beside)
    except (Exception, SystemExit) as error:
        raise InputError(_import_failure_message(module_name, beside, error)) from error
    if not isinstance(found := getattr(module, class_name, None), type):
        own = [name for name, each in vars(module).items() if getattr(each, "__module__", "") == module_name]
        raise InputError(f"The module {module_name} has no class {class_name}.{suggest(class_name, own)}")
    return found


def _import(name: str, beside: Path | None) -> ModuleType:
    top = name.partition(".")[0]
    with _lock:
        if beside is None or (top in sys.modules and top not in _loaded_from):
            return importlib.import_module(name)
        importlib.invalidate_caches()
        spec = PathFinder.find_spec(top, [str(beside)])
        origin = (spec.origin, Path(spec.origin).read_bytes()) if spec and spec.origin else None
        if top in _loaded_from and _loaded_from[top] != origin:
            # It was edited or deleted, or another folder's module had the same name.
            del _loaded_from[top]
            for each in [each for each in sys.modules if each.partition(".")[0] == top]:
                del sys.modules[each]
        if spec is None:
            return importlib.import_module(name)
        # Bytecode is dated to the second, and would hide a quick edit.
        wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        sys.path.insert(0, str(beside))
        try:
            return importlib.import_module(name)
        finally:
            sys.dont_write_bytecode = wrote_bytecode
            sys.path.remove(str(beside))
            if origin is not None and top in sys.modules:
                _loaded_from[top] = origin


def _import_failure_message(name: str, beside: Path | None, error: BaseException) -> str:
    if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
        where = "beside the file that names it" if beside is None else f"in {beside}"
        return f"There is no module {name}. Put {name.replace('.', '/')}.py {where}, or install it."
    frames = [each for each in traceback.extract_tb(error.__traceback__) if each.name == "<module>"]
    place = f" at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
    return f"The module {name} fails on import{place}: {type(error).__name__}: {error}. Correct it."
