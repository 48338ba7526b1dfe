"""Tests with short flashes of light that the filter is in, before a shutter may stay open."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.calibration.geometry import SOURCE_LABELS
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.arrays import Floats
from spadelab.bench.bench import Bench, Flash
from spadelab.bench.protection import FILTER_REMEDY, DetectorsAtRisk
from spadelab.bench.signals import LOSSLESS_SHARE, TOTAL, is_mode
from spadelab_drivers.protocols import CancelCheck

# The first flash is shorter than one read of the DAQ, with a margin for a slow command to close. Where no
# total-power detector shows when it is lit, it must outlast a shutter's default `switch_s`.
_FLASH_S, _UNMONITORED_FLASH_S = 0.02, 0.035
# Chosen values. A flash is doubled this often at most, a dark reading lasts this long, and the bins are
# at least this frequent, so that they resolve a flash.
_DOUBLINGS, _DARK_S, _LEAST_RATE_HZ = 6, 1.0, 1000.0
# Counts are taken as light, or as too few, if chance would give them less often than this.
_CHANCE = 1e-5
# An attenuator is opened in this many equal steps of voltage, while no rate exceeds this share of its limit.
_RAMP_STEPS, _RAMP_ENDS_AT = 10, 0.25
# Behind a filter this dense, even 1 W leaves less than a photodiode's usual threshold of darkness.
_DARK_TO_PHOTODIODES = 1e-6
_BOTH = (0, 1)
_SILENT = "they count less in a flash than in the dark, as when they are blinded"


class _Lit(NamedTuple):
    """The counts of each detector in the part of a flash that is known to have been lit, and its length."""

    counts: Floats
    seconds: float


class AttenuationTest:
    """The tests of one bench's filter. Each raises `DetectorsAtRisk` if it fails, with the sources closed."""

    def __init__(self, bench: Bench, bench_state: BenchState, cancelled: CancelCheck) -> None:
        self.bench, self._bench_state, self._cancelled = bench, bench_state, cancelled

    def on_photodiodes(self, layout: str) -> None:
        """Test that the modes are dark while the photodiodes of `layout` are still on them.

        This finds a missing filter without exposing a counter. It cannot show that one is dense enough.
        """
        bench, config = self.bench, self.bench.config
        if config.filter_transmission > _DARK_TO_PHOTODIODES:
            return
        channels = config.channels(layout)
        with self._acquiring(layout):
            flash = bench.flash(_BOTH, _FLASH_S + self._switch_s(), self._cancelled)
        # A stored dark reading is preferred, since it also shows a shutter that is stuck open.
        conversion = self._bench_state.conversion(layout, channels)
        if not self._bench_state.has_dark(layout):
            before = flash.volts[flash.times_s < flash.opened_s].mean(axis=0)
            conversion = Conversion(channels, dict(zip(conversion.signals, before.tolist(), strict=True)))
        if not (lit := self._certainly_lit(flash)).any():
            return  # The samples were lost. The test on the counters follows.
        watts = conversion.watts(flash.volts[lit].mean(axis=0))[list(map(is_mode, conversion.signals))]
        if (seen_uw := 1e6 * float(watts.max(initial=0)) / LOSSLESS_SHARE) > config.safety.dark_below_uw:
            raise DetectorsAtRisk(
                f"the filter is not in, since the photodiodes still see {seen_uw:.0f} µW",
                "Leave the fibres where they are, put the filter in, and try again",
            )

    def confirm(self, layout: str) -> None:
        """Test that the counters see both sources' light, below their limits.

        A low rate alone proves nothing, since a blinded detector may count nothing.
        """
        bench = self.bench
        with self._acquiring(layout):
            bench.wait(self._switch_s(), self._cancelled)
            dark = self._read_dark(layout)
            self._raise_from_below(layout)
            for seconds in self._flashes_s(layout):
                lit = self._flash(layout, _BOTH, seconds)
                if _shows_light(lit, dark):
                    return
                if lit.seconds and not lit.counts.any():  # Only counts show that a longer flash is safe.
                    raise DetectorsAtRisk(_SILENT)
        raise DetectorsAtRisk(
            "they show no light above their dark rate, so the attenuation cannot be confirmed",
            "Check the lasers, the fibres and switch_s, and move the beams onto the axis",
        )

    def repeat(self, layout: str, sources: Sequence[int]) -> None:
        """Flash these sources once, to find a filter that was taken out since `confirm`."""
        with self._acquiring(layout):
            for seconds in self._flashes_s(layout):
                if self._flash(layout, sources, seconds).seconds:
                    break
        self.bench.protection.note_light()

    @contextlib.contextmanager
    def _acquiring(self, layout: str) -> Iterator[None]:
        bench = self.bench
        before = (bench.layout, *bench.acquisition)
        if bench.layout == layout and bench.acquisition[0] >= _LEAST_RATE_HZ:
            yield
            return
        try:
            bench.acquire(layout, _LEAST_RATE_HZ, 1)
            yield
        finally:
            bench.acquire(*before)

    def _read_dark(self, layout: str) -> _Lit:
        bench, channels = self.bench, self.bench.config.channels(layout)
        block = bench.record(round(_DARK_S * bench.stream.rate_hz), self._cancelled)
        counted = [each.counted for each in channels]
        dark = _Lit(block.volts[:, counted].sum(axis=0) / block.rate_hz, len(block.volts) / block.rate_hz)
        for channel, counts in zip((each for each in channels if each.counted), dark.counts, strict=True):
            if not counts and math.exp(-channel.dark_volts * dark.seconds) < _CHANCE:
                raise DetectorsAtRisk(
                    f"{channel.signal} has no dark counts, so it is off, unplugged or blinded",
                    f"{FILTER_REMEDY}. Check its cable and the shutters, or correct its dark_hz",
                )
        if problem := bench.protection.watch_of(layout).problem_in(block, at_rest=False):
            raise DetectorsAtRisk(
                f"with the sources closed, {problem}",
                "Check the shutters and their on_is_high, and for stray light",
            )
        bench.protection.learn_dark(layout, block)
        return dark

    def _raise_from_below(self, layout: str) -> None:
        """Close the voltage-controlled attenuators, and open them in steps with a flash at each.

        Each returns to its set voltage. One that was never set opens only as far as the rates allow.
        """
        bench, config = self.bench, self.bench.config
        known = self._set_volts()
        spans = {
            source: (each.attenuator_darkest_first[0], known.get(source, each.attenuator_darkest_first[1]))
            for source, each in enumerate(config.both_sources)
            if each.attenuator_output is not None
        }
        limits_hz = np.array([each.saturation_volts for each in config.channels(layout) if each.counted])
        for step in range(_RAMP_STEPS + 1 if spans else 0):
            for source, (darkest, wanted) in spans.items():
                volts = float(np.linspace(darkest, wanted, _RAMP_STEPS + 1)[step])
                bench.attenuate(source, volts, self._cancelled, passing=True)
            if step < _RAMP_STEPS:
                lit = self._flash(layout, _BOTH, self._flashes_s(layout)[0])
                if (lit.counts > _RAMP_ENDS_AT * limits_hz * lit.seconds).any():
                    spans = {source: span for source, span in spans.items() if source in known}

    def _set_volts(self) -> Mapping[int, float]:
        """Return each attenuator's set voltage: from this connection, or from the last set_p step."""
        stored = next((step.results for step in self._bench_state.standing if step.kind == "set_p"), {})
        volts = {
            n: stored[label]["volts"]
            for n, label in enumerate(SOURCE_LABELS)
            if "volts" in stored.get(label, ())
        }
        return volts | self.bench.attenuator_volts

    def _flashes_s(self, layout: str) -> list[float]:
        """Return the lengths of ever longer flashes."""
        first_s = _FLASH_S if TOTAL in self.bench.config.layouts[layout] else _UNMONITORED_FLASH_S
        return [first_s * 2**doubling for doubling in range(_DOUBLINGS + 1)]

    def _flash(self, layout: str, sources: Sequence[int], seconds: float) -> _Lit:
        from scipy.special import pdtr

        bench, config, watch = self.bench, self.bench.config, self.bench.protection.watch_of(layout)
        flash = bench.flash(sources, seconds, self._cancelled)
        lit = 1e6 * watch.total_watts(flash.volts) > config.safety.dark_below_uw
        lit &= flash.times_s >= flash.opened_s  # Samples of earlier light may have arrived late.
        lit = lit if lit.any() else self._certainly_lit(flash)
        counted, rate_hz = [each.counted for each in config.channels(layout)], bench.stream.rate_hz
        found = _Lit(flash.volts[lit][:, counted].sum(axis=0) / rate_hz, int(lit.sum()) / rate_hz)
        if pdtr(round(found.counts.sum()), watch.least_dark_hz[-1] * found.seconds) < _CHANCE:
            bench.protection.withdraw()
            raise DetectorsAtRisk(_SILENT)
        return found

    def _certainly_lit(self, flash: Flash) -> np.typing.NDArray[np.bool_]:
        """Return the bins in which the shutters were open, if they move within `switch_s`."""
        return (flash.times_s >= flash.opened_s + self._switch_s()) & (flash.times_s < flash.closed_s)

    def _switch_s(self) -> float:
        return max(source.switch_s for source in self.bench.config.both_sources)


def _shows_light(lit: _Lit, dark: _Lit) -> bool:
    """Return whether the detectors together counted significantly faster in the flash than in the dark.

    At equal rates, the flash's share of all the counts is binomial, with its share of the time.
    """
    from scipy.special import bdtrc

    in_flash, in_dark = round(lit.counts.sum()), round(dark.counts.sum())
    share = lit.seconds / (lit.seconds + dark.seconds)
    return in_flash > 0 and bool(bdtrc(in_flash - 1, in_flash + in_dark, share) < _CHANCE)
