"""The live view at one instant. The parts of the console all show the same one, so that they agree."""

from dataclasses import dataclass

from spadelab.formatting import duration
from spadelab.live.readout import Readout
from spadelab.live.signals import Levels

# The chosen ages from which samples and estimates are marked as delayed. A slow scene model is renewed only
# every 3 s, even on an idle computer.
_SAMPLES_LATE_S, _ESTIMATE_LATE_S = 2.0, 4.0


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The estimate, the signal levels and the shutters' states, taken together."""

    readout: Readout
    levels: Levels | None = None
    """The latest levels, or None if no samples are arriving."""
    sources_on: tuple[bool | None, ...] = (None, None)
    """For each source, whether it was last switched on, or None if that is not known."""
    samples_age_s: float = 0.0
    """How long ago the samples of `levels` were taken."""
    estimate_age_s: float = 0.0
    """How long ago the last samples of `readout` were taken. It is 0 unless they were fitted live."""

    @property
    def samples_delay(self) -> str:
        """The samples' age as text, such as "3 s", or "" if they are not late."""
        return duration(self.samples_age_s) if self.samples_age_s >= _SAMPLES_LATE_S else ""

    @property
    def estimate_delay(self) -> str:
        """The same for the estimate."""
        return duration(self.estimate_age_s) if self.estimate_age_s >= _ESTIMATE_LATE_S else ""

    @property
    def shutter_words(self) -> str:
        """Which source is off, if only one is, or else "". It takes the place of the count of sources.

        With one source off, a test that rejects one source shows a misfit or stray light, not that source.
        """
        count, readout = self.readout.sources, self.readout
        if readout.scene is not None or self.sources_on.count(True) != 1:
            return ""
        other = 1 - self.sources_on.index(True)
        state = f"Source {other + 1} {'is off' if self.sources_on[other] is False else 'is taken to be off'}"
        if count is None or count.sources in (None, 1):
            return state
        return f"{state}; one point fits poorly ({count.chance})"
