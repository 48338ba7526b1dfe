"""Prints the names that a release promised, as a fixture for tests/test_moved.py.

Run it with that release's packages on the path: `python surface.py [--module-paths]`. The option adds the
path of every inner module. A line `[module]` is followed by that module's names, each with its arguments.
"""

import dataclasses
import dis
import enum
import importlib
import inspect
import itertools
import pkgutil
import re
import sys

SHOWN = {
    "analysis.calibrations:MeasuredCalibration": "curves",
    "analysis.checks.check:Check": "message name passed size title unit",
    "analysis.conversion:Conversion": "fractions",
    "analysis.quoted:QuotedScene": "d_best d_high d_low one_or_two",
    "analysis.results:Analysis": "groups scenes table",
    "analysis.results:Group": "bias crb p sigma",
    "analysis.saved.calibration:CalibrationWarning": "",
    "analysis.scenes:SceneData": "fractions",
    "analysis.scenes:SceneResult": "bins",
    "analysis.traces.trace:Trace": "c d flagged p pieces rate_hz stability table time_s trusted",
    "inference.design:Choice": "modes shift sigma",
    "inference.design:Design": "best best_shift gain paper",
    "inference.ensemble:Band": "d high low mean",
    "inference.estimator:Minimum": "c d loss p",
    "inference.intervals:Interval": "determined high low",
    "inference.intervals:Intervals": "c d loss p widening",
    "inference.landscape:Landscape": "c d loss p",
    "inference.scenes:Pair": "c crb d p",
    "lab.samples:Samples": "fractions modes signals volts watts",
    "live.readout:Readout": "c d p reach",
    "records.folder:RunFolder": "last_step",
    "records.steps:Reading": "volts",
    "records.steps:Step": "results",
    "steps.rig:Rig": "ask conversion glance light move place read",
    "tables.scenes:Samples": "notes scenes summary",
}
"""The promised members of inner classes that public functions return, at their paths in 5e41f9b."""
IMPORTED = {
    "spadelab.steps.requests": ["Request"],
    "spadelab.tables.fractions": ["read_samples"],
    "spadelab.tables.hints": ["Hints"],
}
"""Inner names that the manual told users to import. They are promised whole."""


def arguments_of(function):
    """Return the arguments' names. `name=` has a default, and `name*` is a keyword only."""
    return [
        each.name + "*" * (each.kind is each.KEYWORD_ONLY) + "=" * (each.default is not each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD) and each.name not in ("self", "cls")
    ]


def members_of(cls):
    """Return the public methods, fields and instance attributes that this project gives to a class."""
    names = set()
    for base in cls.__mro__:
        if base.__module__.startswith("spadelab"):
            names |= {*vars(base), *inspect.get_annotations(base)}
            for method in filter(inspect.isfunction, vars(base).values()):
                for load, store in itertools.pairwise(dis.get_instructions(method)):
                    if store.opname == "STORE_ATTR" and load.argrepr.endswith("self"):
                        names.add(store.argval)
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def member_lines(name, cls):
    for member in members_of(cls):
        method = getattr(cls, member, None)
        takes_arguments = inspect.isfunction(method) or inspect.ismethod(method)
        yield member, " ".join([f"{name}.{member}", *(arguments_of(method) if takes_arguments else [])])


def lines_of(name, value):
    if inspect.isfunction(value):
        return [" ".join([name, *arguments_of(value)])]
    if not inspect.isclass(value):
        return [name]
    constructed = inspect.isfunction(value.__init__) or dataclasses.is_dataclass(value)
    abstract = issubclass(value, enum.Enum) or getattr(value, "_is_protocol", False)
    head = " ".join([name, *(arguments_of(value) if constructed and not abstract else [])])
    return [head, *(line for _, line in member_lines(name, value))]


def defined_in(module):
    source = inspect.getsource(module)
    return [
        name
        for name in vars(module)
        if re.search(rf"^(class {name}\b|def {name}\(|{name}(:| =) )", source, re.MULTILINE)
        and not name.startswith("_")
        and name not in ("log", "T", "M")
    ]


def modules_in(package):
    found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    return [each.name for each in found if not each.name.endswith("__main__")]


def promised(module_paths):
    """Return the fixture's lines for each module."""
    inner = modules_in("spadelab")
    whole = {name: importlib.import_module(name).__all__ for name in ("spadelab", "spadelab.report")}
    whole |= {name: defined_in(importlib.import_module(name)) for name in modules_in("spadelab_drivers")}
    whole |= {name: names for name, names in IMPORTED.items() if name in inner}
    lines = {path: [] for path in [*inner, *modules_in("spadelab_sim")]} if module_paths else {}
    for path, names in whole.items():
        module = importlib.import_module(path)
        lines[path] = [line for name in names for line in lines_of(name, getattr(module, name))]
    for place, members in SHOWN.items():
        path, name = f"spadelab.{place}".split(":")
        if path in inner and (cls := getattr(importlib.import_module(path), name, None)):
            shown = [line for member, line in member_lines(name, cls) if member in members.split()]
            lines.setdefault(path, []).extend([name, *shown])
    return lines


if __name__ == "__main__":
    for path, lines in sorted(promised("--module-paths" in sys.argv).items()):
        print(f"[{path}]", *lines, sep="\n")
