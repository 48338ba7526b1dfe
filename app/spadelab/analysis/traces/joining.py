"""Joins the bins of a counted trace until each has enough counts to be fitted."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.detectors.counted_bins import bins_to_join
from spadelab.arrays import Floats
from spadelab.records.traces import TracePiece

# However faint a trace is, it keeps this chosen number of bins.
_FEWEST_BINS = 4


def joined_bins(samples: Sequence[TracePiece], seconds: float) -> int:
    """Return how many recorded bins make one, for a trace of `seconds` with these pieces among its own.

    The brightest piece decides, since others may be dark.
    """
    conversion, rate_hz = Conversion(samples[0].step.channels), samples[0].step.rate_hz
    return min(
        bins_to_join(conversion, each.step.readings[0].volts, rate_hz, seconds / _FEWEST_BINS)
        for each in samples
    )


def in_whole_bins(pieces: Iterable[TracePiece], joined: int) -> Iterator[TracePiece]:
    """Yield the pieces, cut anew so that each has a multiple of `joined` recorded bins.

    What is left before a gap, a new calibration or the end makes no whole bin, and is dropped.
    """
    rest: TracePiece | None = None
    for piece in pieces:
        own_peaks = piece.step.readings[0].peak_volts
        if rest is not None and not piece.after_gap:
            same = rest.calibration_s == piece.calibration_s
            piece = _joined(rest, piece) if same else replace(piece, after_gap=True)
        whole = piece.bins // joined * joined
        peaks = piece.step.readings[0].peak_volts
        # A piece's peak goes with its remainder into the next bin, and no further.
        rest = _part(piece, whole, piece.bins, own_peaks if whole else peaks) if whole < piece.bins else None
        if whole:
            yield piece if rest is None else _part(piece, 0, whole, peaks)


def _joined(first: TracePiece, later: TracePiece) -> TracePiece:
    (one,), (other,) = first.step.readings, later.step.readings
    peaks = np.maximum(one.peak_volts, other.peak_volts)
    reading = replace(one, volts=np.vstack([one.volts, other.volts]), peak_volts=peaks)
    return replace(first, step=replace(first.step, readings=[reading], finished_s=later.step.finished_s))


def _part(piece: TracePiece, first: int, end: int, peaks: Floats) -> TracePiece:
    step, (reading,) = piece.step, piece.step.readings
    started_s, finished_s = (step.started_s + each / step.rate_hz for each in (first, end))
    readings = [replace(reading, volts=reading.volts[first:end], peak_volts=peaks)]
    return replace(
        piece,
        step=replace(step, readings=readings, started_s=started_s, finished_s=finished_s),
        first_bin=piece.first_bin + first,
        start_s=piece.start_s + first / step.rate_hz,
        after_gap=piece.after_gap and not first,
    )
