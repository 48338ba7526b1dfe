"""The drift to allow for in a scene that nobody placed, which has no references to show the bench's pace."""

import copy

import numpy as np

from spadelab.analysis.model.drift import DriftModel

# For origins, gains, offsets and shapes: how many times farther than a typical bench a rough one goes.
_ROUGHER = np.array([1.0, 3.0, 3.0, 3.0])
_VISITS_THAT_HALVE_IT = 2


def with_caution(model: DriftModel) -> DriftModel:
    """The same model with faster rates. The margin shrinks as visits to the anchors measure the true ones."""
    wary = copy.copy(model)
    wary.rates = model.rates * (1 + (_ROUGHER**2 - 1) / (1 + len(model.visits) / _VISITS_THAT_HALVE_IT))
    return wary
