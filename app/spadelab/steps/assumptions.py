"""The keys with which a plan says what is assumed of a scene: `model`, `known` and `height`."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator
from pymeasure.experiment import ListParameter, Parameter

from spadelab.analysis.scene.assumptions import AUTOMATIC, UNPLACED_HEIGHT, Assumptions
from spadelab.bench.config import MEASUREMENT
from spadelab.bench.signals import is_vertical, on_second_demultiplexer
from spadelab.errors import InputError
from spadelab.formatting import listed
from spadelab.inference.fit.any_model import require_enough_modes
from spadelab.inference.limits.design import IDEAL_MODES, left_open
from spadelab.inference.responses.ideal import PAPER_SHIFT
from spadelab.inference.responses.known import Known
from spadelab.inference.responses.scene_models import MODELS, PAIR
from spadelab.steps.base import Outlook
from spadelab.steps.rig import Rig

KEYS = ("model", "known", "height")
# Of a scene's mean fraction between visits to the anchors, at the paper's power.
_TYPICAL_UNCERTAINTY = 1e-5


def _checked_height(given: Any) -> float | str:
    if given in (AUTOMATIC, "", None):
        return AUTOMATIC
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise InputError(f'it is {given!r}, but should be a number in w0, or "{AUTOMATIC}"')
    return Assumptions().changed(height=given).height


class KnownParameter(Parameter):  # type: ignore[misc]
    """A table of known parameters, as `Known.of` takes it."""

    annotation = Annotated[Any, AfterValidator(lambda given: Known.of(given).as_json())]

    def __init__(self) -> None:
        super().__init__("Known parameters", default={}, description="Such as c = 0, p = 0.5 ± 0.01")


class HeightParameter(Parameter):  # type: ignore[misc]
    """The most by which a sample may sit off the horizontal axis, in w0, or `AUTOMATIC`."""

    annotation = Annotated[Any, AfterValidator(_checked_height)]

    def __init__(self) -> None:
        meaning = f"In w0. {AUTOMATIC} is 0 for a scene that the bench placed, and else {UNPLACED_HEIGHT}"
        super().__init__("Most height off the axis", default=AUTOMATIC, description=meaning)
        self.units = "w0"


def model_parameter() -> Any:
    """Return the PyMeasure parameter for the scene model's name."""
    return ListParameter("Scene model", choices=list(MODELS), default=PAIR.name)


def require_determinable(keys: Mapping[str, Any], outlook: Outlook) -> None:
    """Raise `InputError` if the measured modes are too few for the scene that a step's `keys` describe.

    Modes that are enough in number, but hardly see some parameter, give a warning.
    """
    config = outlook.config
    try:
        model = Assumptions.of(keys).with_flux(config.has_total).model
    except InputError as error:
        raise InputError(f"{outlook.where}: {error}") from None
    try:
        require_enough_modes(tuple(mode for mode in config.modes if not is_vertical(mode)), model)
    except InputError as error:
        raise InputError(
            f"{outlook.where}: {error} The modes are in layouts.{MEASUREMENT}; see spadelab design."
        ) from None
    fixed, half_range = model.known.fixed, outlook.standing["calibrate"]["half_range"]
    lengths = [fixed.get(name, 0.0) for name in model.names[: model.count]]
    if (farthest := abs(model.positions_from_lengths @ lengths).max()) > half_range + 1e-9:
        raise InputError(
            f"{outlook.where}: with {model.known.words}, a source is {farthest:.3g} w0 from the axis, "
            f"beyond the calibrated {half_range:g} w0. Give lengths in w0, or widen half_range."
        )
    # Whether a pair is determined with few modes turns on the aberrations of its two beams.
    if model.count != PAIR.count and set(config.modes) <= set(IDEAL_MODES):
        shift = outlook.standing.get("shift", {}).get("shift", PAPER_SHIFT)
        if open_ := left_open(config.modes, model, shift, _TYPICAL_UNCERTAINTY):
            outlook.warnings.append(
                f"{outlook.where} will probably leave {listed(open_)} undetermined: the modes "
                f"{', '.join(config.modes)} hardly tell {model.words} from fewer. Give known parameters, or "
                f"record the modes that spadelab design --model {model.name} --noise 1e-5 chooses."
            )


def warn_of_mirror_images(keys: Mapping[str, Any], rig: Rig) -> None:
    """At a run's first scene, warn if one demultiplexer is to fit a pair whose centroid is unknown."""
    model = Assumptions.of(keys).model
    one_demultiplexer = not any(map(on_second_demultiplexer, rig.bench.config.modes))
    if keys["index"] == 0 and one_demultiplexer and model.name == PAIR.name and "c" not in model.known:
        rig.log(
            "warning",
            message="One demultiplexer hardly tells a source at x from one at −x, so most scenes will be "
            "flagged rival_minimum. Give a known c with its uncertainty, or add the mode HG10_2nd.",
        )
