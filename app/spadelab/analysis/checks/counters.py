"""What the checks say of photon counters: their dark rates, their dead time and their scatter."""

import math
from collections.abc import Iterator, Sequence

from spadelab.analysis.checks.figure import SIGNIFICANT, Figure
from spadelab.analysis.scene.data import SceneResult
from spadelab.bench.signals import Channel
from spadelab.errors import Remedy
from spadelab.formatting import counted, percent, rounded
from spadelab.inference.fit.flags import Flag

DARK_LIMIT = 3.0
"""A dark rate over the stated one. A data sheet's figure is seldom off by so much."""
LOSS_LIMIT = 0.4
"""The share of time that a detector is dead. Beyond it, more light adds little."""
# In counts/s. A stated dark rate below this is no measure of stray light.
_LEAST_STATED_HZ = 30.0


def dark_rate(channel: Channel, dark_hz: float, variance: float) -> Figure:
    """Return the figure of a counter's measured dark rate, whose variance is in (counts/s)²."""
    stated_hz = max(channel.dark_volts, _LEAST_STATED_HZ)
    finding = (
        f"{channel.signal} counts {rounded(dark_hz)} a second with both sources off, where "
        f"{channel.dark_volts:g} are stated."
    )
    advice = (
        "Likely causes: room light in a fibre's jacket or past the filter, a shutter that leaks, or a warm "
        "detector. If the rate is the detector's own, give it as dark_hz in the bench file."
    )
    doubt = "" if dark_hz - stated_hz > SIGNIFICANT * math.sqrt(variance) else "So few counts may be chance."
    size = dark_hz / stated_hz
    return Figure(size, DARK_LIMIT, "times the stated rate", finding, advice, doubt, Remedy.READ_DARK)


def dead_time_losses(scenes: Sequence[SceneResult]) -> Iterator[Figure]:
    """Yield the figure of the largest share of time that a detector was dead in any scene."""
    if losses := [(loss, signal) for scene in scenes for signal, loss in scene.data.losses.items()]:
        loss, signal = max(losses)
        finding = f"{signal} loses up to {percent(loss)} of its photons to dead time, which is corrected."
        advice = "Add attenuation, or set a shorter dead time, and measure it with a detectors step."
        yield Figure(loss, LOSS_LIMIT, "of the time", finding, advice, remedy=Remedy.ADJUST_CHANNELS)


def overdispersion(scenes: Sequence[SceneResult]) -> Iterator[Figure]:
    """Yield a failing figure if the counts of any scene scatter more than their detector's model allows."""
    if flagged := sum(Flag.OVERDISPERSED in scene.flags for scene in scenes):
        finding = f"In {counted(flagged, 'scene')}, the counts scatter more than the detectors' model allows."
        advice = (
            "Likely causes: light that flickers or moves, ringing on a cable that counts twice, or more "
            "afterpulsing than stated, which a detectors step measures."
        )
        yield Figure(math.nan, 0.0, "", finding, advice)
