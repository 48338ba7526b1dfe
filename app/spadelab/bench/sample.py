"""The points of a simulated sample, as a plan, a script or the console gives them."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_serializer, model_validator

from spadelab.tomlfiles import StrictModel, validate

MAX_OFFSET = 3.0
"""The largest |x| or |y| of a point, in w0. The simulator's fields end at 6 w0, three waists further out."""
# A chosen limit, since the simulator's time grows with the number of points.
MAX_POINTS = 200
_EXAMPLE = "{ x = 0.1, y = 0, share = 0.7 }"


class SamplePoint(StrictModel):
    """One point of a sample. Lengths are in the simulator's true w0."""

    x: float = Field(ge=-MAX_OFFSET, le=MAX_OFFSET)
    """The position from the zero of the scale step, in its direction."""
    y: float = Field(default=0.0, ge=-MAX_OFFSET, le=MAX_OFFSET)
    """The height above the line on which the sources were aligned."""
    share: float | None = Field(default=None, gt=0)
    """The relative power. None gives all points the same."""
    source: int | None = Field(default=None, ge=1, le=2)
    """The source whose beam the point has. None is source 2 for the second of two points, and else 1."""

    @model_validator(mode="before")
    @classmethod
    def _require_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            raise ValueError(f"a point has named keys, as in {_EXAMPLE}, but this is {repr(data)[:60]}")
        if isinstance(data.get("source"), bool):
            raise ValueError("source should be 1 or 2, not true or false")
        return data

    @model_serializer
    def _without_none(self) -> dict[str, float]:
        return {key: value for key, value in self if value is not None}  # TOML cannot hold None.


def _require_short_list(points: Any) -> Any:
    if isinstance(points, str) or not isinstance(points, Sequence):
        raise ValueError(f"it should be a list in square brackets, as in [{_EXAMPLE}]")
    if len(points) > MAX_POINTS:
        raise ValueError(f"there are {len(points):,} points, and the limit is {MAX_POINTS}. Take fewer")
    return points


def _require_all_shares_or_none(points: list[SamplePoint]) -> list[SamplePoint]:
    lacking = [number for number, point in enumerate(points, 1) if point.share is None]
    if 0 < len(lacking) < len(points):
        raise ValueError(f"point {lacking[0]} has no share. Give every point a share, or none for equal ones")
    return points


SamplePoints = Annotated[
    list[SamplePoint], BeforeValidator(_require_short_list), AfterValidator(_require_all_shares_or_none)
]
"""The type of a sample's `points`, with the checks that concern the whole list."""


class _Sample(StrictModel):
    points: SamplePoints


def sample_rows(points: Any) -> list[tuple[float, float, float, int]]:
    """Return (x, y, share, source) of each point, with shares that sum to 1 and sources counted from 0.

    `points` is a list of mappings with the keys of `SamplePoint`. Raises `InputError` if it is invalid.
    """
    checked = validate({"points": points}, _Sample, "The sample").points
    given = [point.share or 1.0 for point in checked]
    largest = max(given, default=1.0)
    weights = [share / largest for share in given]  # Their sum cannot overflow.
    defaults = (1, 2) if len(checked) == 2 else (1,) * len(checked)
    return [
        (point.x, point.y, weight / sum(weights), (point.source or default) - 1)
        for point, weight, default in zip(checked, weights, defaults, strict=True)
    ]
