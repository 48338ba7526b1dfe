"""A sweep's own keys: the values that it takes, and the order in which it visits its points."""

import math
import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from spadelab.errors import InputError
from spadelab.records.sweeps import REPEAT, SWEEP
from spadelab.tomlfiles import StrictModel, validate

# A chosen limit on the repeats, and on the values of one key.
MAX_POINTS = 10_000
MAX_SEED = 2**31 - 1
# A range is rounded to this many digits, so that 0.1 + 0.2 is stored as 0.3.
_DIGITS = 12


class Range(StrictModel):
    """Values from `from` to `to`, both included, evenly spaced on a linear or a logarithmic scale."""

    start: float = Field(alias="from")
    stop: float = Field(alias="to")
    points: int = Field(ge=2, le=MAX_POINTS)
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.start == self.stop:
            raise ValueError("from and to are equal. To do the same again, use repeats")
        if self.scale == "log" and np.sign(self.start) != np.sign(self.stop):
            raise ValueError(
                'a logarithmic range cannot reach or cross 0. Move an end, or use scale = "linear"'
            )
        if not math.isfinite(self.stop - self.start):
            raise ValueError("from and to are too far apart. Check them")
        return self

    def values(self, whole: bool) -> list[Any]:
        """Return the values, rounded to integers if `whole` is set."""
        if self.scale == "log":
            values = [
                float(f"{each:.{_DIGITS}g}") for each in np.geomspace(self.start, self.stop, self.points)
            ]
        else:
            decimals = _DIGITS - math.ceil(math.log10(max(abs(self.start), abs(self.stop))))
            # Adding 0.0 turns −0.0 into 0.0.
            values = [
                round(each, decimals) + 0.0
                for each in np.linspace(self.start, self.stop, self.points).tolist()
            ]
        return [round(each) for each in values] if whole else values


class Sweep(StrictModel):
    """The keys of a sweep step."""

    over: dict[str, Any] = Field(default_factory=dict)
    """Each swept key's list of values, or its `Range` as a table."""
    repeats: int = Field(default=1, ge=1, le=MAX_POINTS)
    """How often all the points are visited. Each pass is finished before the next begins."""
    shuffle: StrictBool = False
    """Whether each pass visits the points in its own random order."""
    seed: int = Field(default=0, ge=0, le=MAX_SEED)
    """The seed that fixes the shuffled order."""
    steps: list[dict[str, Any]] = Field(min_length=1)


def checked_sweep(given: Mapping[str, Any], origin: str) -> dict[str, Any]:
    """Return a sweep step with its defaults filled in. Its inner steps are not looked at."""
    if not given.get("steps"):
        raise InputError(f"{origin} has no steps. Put the steps that it is to repeat inside it.")
    sweep = validate({key: value for key, value in given.items() if key != "kind"}, Sweep, origin)
    if REPEAT in sweep.over:
        raise InputError(f"{origin}: {REPEAT} cannot be swept. Give the sweep a key such as repeats = 3.")
    over = {key: _checked_values(values, f"{origin}, over.{key}") for key, values in sweep.over.items()}
    return {"kind": SWEEP, **dict(sweep), "over": over}


def _checked_values(values: Any, origin: str) -> list[Any] | dict[str, Any]:
    if isinstance(values, Mapping):
        if any(isinstance(value, bool) for value in values.values()):
            raise InputError(f"{origin}: a range takes numbers, not true or false.")
        return validate(values, Range, origin).model_dump(by_alias=True)
    if (
        isinstance(values, str | bytes)
        or not isinstance(values, Collection)
        or getattr(values, "ndim", 1) == 0
    ):
        raise InputError(
            f"{origin} is {repr(values)[:60]}, but should be a list such as [300, 100, 30], or a "
            "range such as { from = 300, to = 30, points = 5 }."
        )
    if not 1 <= len(values) <= MAX_POINTS:
        raise InputError(f"{origin} has {len(values):,} values. Give between 1 and {MAX_POINTS:,}.")
    return [each.tolist() if isinstance(each, np.generic | np.ndarray) else each for each in values]


def values_of(given: Sequence[Any] | Mapping[str, Any], whole: bool, origin: str) -> list[Any]:
    """Return the values of a checked list or range. With `whole`, a range is rounded to integers."""
    if not isinstance(given, Mapping):
        return list(given)
    values = Range.model_validate(given).values(whole)
    if (distinct := len(set(values))) < len(values):
        raise InputError(
            f"{origin} has {len(values)} points, but only {distinct} different "
            f"{'whole numbers' if whole else 'values'}. Take fewer points, or list the values."
        )
    return values


def visit_count(sweep: Mapping[str, Any]) -> int:
    """Return how often a checked sweep runs its inner steps: its points times its repeats."""
    sizes = (each["points"] if isinstance(each, Mapping) else len(each) for each in sweep["over"].values())
    return int(math.prod(sizes) * sweep["repeats"])


def visits(
    sweep: Mapping[str, Any], values: Mapping[str, Sequence[Any]], start: int
) -> Iterator[dict[str, Any]]:
    """Yield the swept keys' values at each visit, in order. Unless shuffled, the last key varies fastest.

    `start` is the number of steps that run before the sweep. With it a nested sweep is shuffled anew.
    """
    points = [dict(zip(values, point, strict=True)) for point in product(*values.values())]
    # Of Python's random functions, only random() is promised to give the same numbers in every release.
    generator = random.Random(sweep["seed"] + (MAX_SEED + 1) * start)
    for _ in range(sweep["repeats"]):
        yield from sorted(points, key=lambda _: generator.random()) if sweep["shuffle"] else points
