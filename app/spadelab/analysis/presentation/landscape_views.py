"""Three views of one bin's loss: at the reference p as in the paper, at the best p, and near the minimum."""

from dataclasses import dataclass

import numpy as np

from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.scene.landscape import bin_landscape, scene_numbered
from spadelab.analysis.study import Study
from spadelab.inference.fit.landscape import POINTS, Landscape

_CLOSE_UP_SIGMAS = 6
_WIDEST_CLOSE_UP = 0.1


@dataclass(frozen=True, eq=False)
class LandscapeViews:
    """Three loss landscapes of one bin of a scene."""

    scene: SceneResult
    time_bin: int
    at_reference_p: Landscape
    at_best_p: Landscape
    close_up: Landscape


def landscape_views(study: Study, index: int | None = None, time_bin: int = 0) -> LandscapeViews | None:
    """Return the views of scene `index`, by default of a typical scene. None if no pair has an estimate."""
    if index is None:
        if (typical := study.typical_scene) is None:
            return None
        index = typical.data.index
    scene = scene_numbered(study.main.scenes, index)
    at_best_p = bin_landscape(scene, time_bin)
    # A scene that was measured as it was found has no reference, so its own estimate is used.
    centre = scene.data.reference if scene.data.label is None else scene.mean
    found = scene.bins[time_bin]
    half = np.fmin(np.fmax(_CLOSE_UP_SIGMAS * scene.crb, 1.3 * np.abs(centre - found)), _WIDEST_CLOSE_UP)
    # A fixed parameter has no scatter, so it gets the width of the other axis.
    half = np.where(scene.crb > 0, half, np.fmax(half, half[:2].max() or _WIDEST_CLOSE_UP))
    d, c, _ = np.linspace(found - half, found + half, POINTS).T
    at_p = bin_landscape(scene, time_bin, float(np.clip(centre[2], 0, 1)))
    return LandscapeViews(scene, time_bin, at_p, at_best_p, bin_landscape(scene, time_bin, None, d, c))
