"""Parameters of a scene that are known before it is measured: exactly, or with a standard uncertainty."""

import math
import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from spadelab.errors import InputError

_EXAMPLE = "c=0,p=0.5 or, with a standard uncertainty, p=0.5+-0.01"
_BEFORE_A_NAME = re.compile(r"[,;\s]+(?=[A-Za-z]\w*\s*=)")
_PLUS_MINUS = re.compile(r"±|\+/?-")


class KnownValue(NamedTuple):
    """A parameter's value, and its standard uncertainty, which is 0 if it is fixed."""

    value: float
    sigma: float = 0.0


class Known(Mapping[str, KnownValue]):
    """The known parameters by name. It cannot be changed."""

    def __init__(self, values: Mapping[str, KnownValue] | None = None) -> None:
        self._values = dict(values or {})

    def __getitem__(self, name: str) -> KnownValue:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return f"Known({self.as_json()})"

    @classmethod
    def of(cls, given: Any) -> Self:
        """Return what a user gave: None, text, or a mapping to a value or to (value, uncertainty)."""
        if isinstance(given, str):
            return cls.from_text(given)
        if given is not None and not isinstance(given, Mapping):
            raise InputError(
                f"known is {given!r}. Give each known parameter with its value, as in "
                "{'c': 0.0, 'p': (0.5, 0.01)}."
            )
        return cls({str(name): _known_value(str(name), each) for name, each in (given or {}).items()})

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Return the parameters of text such as "c=0,p=0.5+-0.01". A decimal comma is accepted."""
        given: dict[str, list[float]] = {}
        for item in filter(None, _BEFORE_A_NAME.split(text.strip(" ,;"))):
            name, _, numbers = (part.strip() for part in item.partition("="))
            if name in given:
                raise InputError(f"The known parameter {name} is given twice in {text!r}. Give it once.")
            try:
                parts = _PLUS_MINUS.split(numbers.replace("−", "-"))
                given[name] = [float(part.replace(",", ".")) for part in parts]
            except ValueError:
                raise InputError(f"{item!r} is not a known parameter. Write them as {_EXAMPLE}.") from None
        return cls.of(given)

    @property
    def fixed(self) -> dict[str, float]:
        """The values of the parameters that have no uncertainty."""
        return {name: value for name, (value, sigma) in self.items() if not sigma}

    @property
    def words(self) -> str:
        """The parameters as text, such as "c = 0, p = 0.5 ± 0.01", which `from_text` reads."""
        return ", ".join(
            f"{name} = {value:.12g}" + (f" ± {sigma:.12g}" if sigma else "")
            for name, (value, sigma) in self.items()
        )

    def as_json(self) -> dict[str, float | list[float]]:
        """Return the parameters as a plan gives them."""
        return {name: [value, sigma] if sigma else value for name, (value, sigma) in self.items()}


def _known_value(name: str, given: Any) -> KnownValue:
    parts = list(given) if isinstance(given, list | tuple) or np.ndim(given) == 1 else [given]
    numbers = all(isinstance(x, Real) and not isinstance(x, bool) and math.isfinite(x) for x in parts)
    if not (numbers and len(parts) in (1, 2)) or min(parts[1:], default=0) < 0:
        raise InputError(
            f"The known {name} is {given!r}. Give a finite number, or a number and its standard "
            "uncertainty, which is not negative."
        )
    return KnownValue(*map(float, parts))
