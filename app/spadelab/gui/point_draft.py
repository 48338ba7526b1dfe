"""The points of a simulated sample while they are being edited. Each number is kept as it was typed."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from spadelab.bench.sample import MAX_OFFSET
from spadelab.gui.fields import parse_number

NUMBERS = {"x": (-MAX_OFFSET, MAX_OFFSET), "y": (-MAX_OFFSET, MAX_OFFSET), "share": (0.0, float("inf"))}
"""The lowest and highest value of each number of a point."""


class PointDraft(NamedTuple):
    """One point. An empty `y` or `share`, and a `source` of None, take their defaults."""

    x: str = "0"
    y: str = "0"
    share: str = ""
    source: int | None = None


PointDrafts = tuple[PointDraft, ...]
EXAMPLE_PAIR = (PointDraft("-0.1"), PointDraft("0.1"))
"""What a new sample starts as."""


def draft_points(points: Iterable[Mapping[str, Any]]) -> PointDrafts:
    """Return the drafts of a plan's points."""

    def text(point: Mapping[str, Any], key: str) -> str:
        return repr(point[key]).removesuffix(".0") if key in point else ""

    return tuple(PointDraft(text(p, "x"), text(p, "y"), text(p, "share"), p.get("source")) for p in points)


def read_points(drafts: PointDrafts, where: str = "") -> list[dict[str, float]]:
    """Return the points as a plan holds them, or raise `InputError` with `where` before its message."""
    return [
        {
            key: parse_number(text, f"{where}Point {number}, {key}", *limits)
            for key, limits in NUMBERS.items()
            if (text := getattr(draft, key)).strip() or key == "x"
        }
        | ({} if draft.source is None else {"source": draft.source})
        for number, draft in enumerate(drafts, 1)
    ]
