"""The names and colours of d, c and p in the console."""

from spadelab.gui.theme import SERIES

PARAMETER_NAMES = ("Separation d", "Centroid c", "Imbalance p")
PARAMETER_COLOURS = SERIES[2], SERIES[3], SERIES[5]
