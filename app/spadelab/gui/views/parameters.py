"""The names, colours and units of a scene's parameters in the console."""

from spadelab.analysis.presentation.text_table import is_share
from spadelab.gui.session import Lengths
from spadelab.gui.theme import SERIES
from spadelab.inference.responses.scene_models import MODELS, PAIR

PARAMETER_NAMES = ("Separation d", "Centroid c", "Imbalance p")
PARAMETER_COLOURS = SERIES[2], SERIES[3], SERIES[5]


def parameter_title(name: str) -> str:
    """Return a parameter's name with its meaning, such as "Separation d" or "Position x1"."""
    if name in PAIR.names:
        return PARAMETER_NAMES[PAIR.names.index(name)]
    return f"{'Share' if is_share(name) else 'Position'} {name}"


def parameter_colour(name: str) -> str:
    """Return the colour in which a parameter is drawn."""
    place = next(model.names.index(name) for model in MODELS.values() if name in model.names)
    return PARAMETER_COLOURS[place % len(PARAMETER_COLOURS)]


def parameter_scale(name: str, lengths: Lengths) -> tuple[float, str]:
    """Return the factor that converts a parameter for display, and its unit on an axis."""
    return (1.0, "share") if is_share(name) else (lengths.factor, lengths.unit)
