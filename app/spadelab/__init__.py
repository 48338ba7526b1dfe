"""Runs a two-demultiplexer SPADE bench and analyses what it records."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spadelab.api import Calibration
    from spadelab.errors import InputError, SpadelabError
    from spadelab.inference.estimator import Estimate, estimate

    __version__: str

__all__ = ["Calibration", "Estimate", "InputError", "SpadelabError", "__version__", "estimate"]

# Loaded on first use: numba alone takes most of a second, and `spadelab --help` needs none of it.
_HOMES = {
    "Calibration": "spadelab.api",
    "Estimate": "spadelab.inference.estimator",
    "InputError": "spadelab.errors",
    "SpadelabError": "spadelab.errors",
    "estimate": "spadelab.inference.estimator",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name == "__version__":
            return import_module("importlib.metadata").version("spadelab")
        if name not in _HOMES:
            raise AttributeError(f"module 'spadelab' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name]), name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__
