"""The loss of one time bin of a solved scene, as an image."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from spadelab.analysis.scene.data import PARAMETERS, SceneData, SceneResult
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.landscape import Landscape, loss_landscape

Scene = TypeVar("Scene", SceneData, SceneResult)


def scene_numbered(scenes: Sequence[Scene], index: int) -> Scene:
    """Return the scene with this index. Raise InputError if there is none."""
    for scene in scenes:
        if (scene if isinstance(scene, SceneData) else scene.data).index == index:
            return scene
    raise InputError(f"The run has no scene {index}. It has {len(scenes)} scenes, counted from 0.")


def with_landscape(scenes: Sequence[SceneResult]) -> list[SceneResult]:
    """Return the scenes that were fitted as a pair, since only they have a d and a c to map."""
    return [scene for scene in scenes if scene.model.names == PARAMETERS]


def bin_landscape(
    scene: SceneResult,
    time_bin: int,
    p: float | None = None,
    d: Floats | None = None,
    c: Floats | None = None,
) -> Landscape:
    """Return the loss of one bin over the grid of `d` and `c`, at a fixed `p` or else at the best p.

    A known p, and a flux that is fitted, are held at this bin's estimate.
    """
    data, model = scene.data, scene.model
    if not with_landscape([scene]):
        raise InputError(
            f"Scene {data.index} is fitted as {model.words}, and a landscape maps the d and c of a pair. "
            "Choose another scene, or analyse this one with the model pair."
        )
    if not 0 <= time_bin < len(data.fractions):
        raise InputError(f"Scene {data.index} has no bin {time_bin}. Choose 0 to {len(data.fractions) - 1}.")
    if scene.curves is None or scene.covariance is None:
        raise InputError(f"Scene {data.index} has no landscape. {scene.flags[-1].explanation}")
    y = data.fractions[time_bin, data.columns(scene.curves.modes)]
    found = scene.bins[time_bin]
    if p is None and "p" in model.known:
        p = float(found[2])
    brightness = 1.0
    if model.free_brightness:
        signal = model.signal(scene.curves, found)
        weighted = np.linalg.solve(scene.covariance, signal)
        brightness = float(weighted @ y / (weighted @ signal))
    return loss_landscape(scene.curves, y / brightness, scene.covariance / brightness**2, p, d, c)


class LandscapeImage(NamedTuple):
    """A loss landscape, prepared for drawing."""

    decades: Floats
    """The base-10 logarithm of the loss, clipped below at 0."""
    d: tuple[float, float]
    c: tuple[float, float]
    """`d` and `c` are the outer edges of the pixels, in w0."""

    @classmethod
    def of(cls, landscape: Landscape) -> "LandscapeImage":
        """Return the image of a landscape."""
        return cls(np.log10(np.maximum(landscape.loss, 1.0)), _edges(landscape.d), _edges(landscape.c))


def _edges(centres: Floats) -> tuple[float, float]:
    half_pixel = (centres[1] - centres[0]) / 2
    return float(centres[0] - half_pixel), float(centres[-1] + half_pixel)
