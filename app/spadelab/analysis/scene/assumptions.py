"""What a scene's result assumes: its model, what is known of it, and how near the horizontal axis it lies."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from spadelab.arguments import finite_number
from spadelab.errors import InputError
from spadelab.inference.responses.known import Known
from spadelab.inference.responses.scene_models import MODELS, PAIR, SINGLE, SceneModel, model_named

UNPLACED_HEIGHT = 0.03
"""In w0: the `height` of a scene that the bench did not place. That is 10 µm, as a mount is set by hand."""
AUTOMATIC = "auto"
"""The `height` that is 0 for a scene that the bench placed, and else `UNPLACED_HEIGHT`."""
MAX_HEIGHT = 0.2
"""In w0. Further off the axis, the effect on the modes is no small correction."""


def default_height(placed: bool) -> float:
    """Return the height that is assumed where none is stated. `placed` is as in `BenchState`."""
    return 0.0 if placed else UNPLACED_HEIGHT


@dataclass(frozen=True)
class Assumptions:
    """What is assumed of a scene. The default is the paper's: a pair on the axis, with nothing known."""

    model: SceneModel = PAIR
    height: float = 0.0
    """The most by which the sample may sit off the horizontal axis, in w0."""
    source: int | None = None
    """The source, 0 or 1, that is on alone. None if both are on."""

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Self:
        """Return the assumptions in a step's keys `model`, `known`, `height` and `source`, if it has them."""
        height = keys.get("height")
        return cls(source=keys["source"] - 1 if keys.get("source") else None).changed(
            keys.get("model"), keys.get("known"), None if isinstance(height, str) else height
        )

    def changed(self, model: str | None = None, known: Any = None, height: float | None = None) -> Self:
        """Return a copy with whichever of these is not None. Another model starts with nothing known."""
        kind = self.model if model in (None, self.model.name) else model_named(model)
        if kind.count != PAIR.count:
            kind = replace(kind, responses=(self.source or 0,) * kind.count)
        kind = replace(kind, free_brightness=self.model.free_brightness)
        kind = kind if known is None else kind.knowing(Known.of(known))
        if height is not None and not 0 <= finite_number("height", height) <= MAX_HEIGHT:
            raise InputError(
                f"height is {height:g}, but should be from 0 to {MAX_HEIGHT:g}. It is in w0, and has no sign."
            )
        return replace(self, model=kind, height=self.height if height is None else float(height))

    def revised(self, model: str | None = None, known: Any = None, height: float | None = None) -> Self:
        """As `changed`, for one of a run's many scenes: `known` is passed over if it is of another model."""
        known = None if known is None else Known.of(known)
        owner = next(
            (each.name for each in MODELS.values() if known and known.keys() <= set(each.names)), None
        )
        foreign = model is None and owner not in (None, self.model.name)
        return self.changed(model, None if foreign else known, height)

    def with_flux(self, known: bool) -> Self:
        """Return a copy for a bench that measures the flux, or for one on which it must be fitted."""
        if known != self.model.free_brightness:
            return self
        return replace(self, model=replace(self.model, free_brightness=not known))

    def alternatives(self) -> list[Self]:
        """Return the assumptions among which the data decide: a single source may have either beam."""
        if self.model.name != SINGLE.name or self.source is not None:
            return [self]
        return [replace(self, model=replace(self.model, responses=(each,))) for each in (0, 1)]

    @property
    def words(self) -> str:
        """The assumptions as a sentence."""
        model = self.model
        place = f"within {self.height:g} w0 of" if self.height else "on"
        beams = f", all with the beam of source {model.responses[0] + 1}" if model.count > PAIR.count else ""
        known = f", and that {model.known.words}" if model.known else ""
        flux = " The flux is fitted." * model.free_brightness
        return f"It assumes {model.words} {place} the horizontal axis{beams}{known}.{flux}"
