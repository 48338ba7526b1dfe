"""Bins the time tags of a .ptu file into the photon counts of one scene."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from spadelab.analysis.imported.loading import ImportedScene
from spadelab.errors import InputError
from spadelab.formatting import listed
from spadelab.inference.responses.counters import Counters, Detectors
from spadelab.inference.responses.counting_detector import CountingDetector
from spadelab.inference.responses.dispersion import count_dispersion
from spadelab.tables.cell_parsing import column_key
from spadelab.tables.formats.time_tags import read_ptu

# A chosen limit. More bins would take gigabytes, and come from a bin length in the wrong unit.
MOST_BINS = 20_000_000


def load_time_tags(
    path: Path,
    modes: Sequence[str],
    channels: Mapping[str, int],
    detectors: Detectors,
    bin_s: float | None,
    warn: Callable[[str], None],
    say: Callable[[str], None],
) -> ImportedScene:
    """Return the counts (bins, modes) in a .ptu file's whole bins. `channels` has each mode's channel."""
    tags = read_ptu(path)
    if bin_s is None:
        raise InputError(
            f"{path} holds {tags.seconds:.4g} s of time tags. Give the length of a bin with --bin-s."
        )
    counters = Counters.of(modes, detectors or CountingDetector(), bin_s)
    held = listed([f"{number} ({len(times)} photons)" for number, times in tags.channels.items()] or ["none"])
    by_key = {column_key(mode): number for mode, number in channels.items()}
    if missing := [mode for mode in modes if column_key(mode) not in by_key]:
        raise InputError(
            f"{path}: give the channel of {listed(missing)}, as in --channels {missing[0]}=0, or choose "
            f"other modes with --modes. The file's channels are {held}."
        )
    numbers = [by_key[column_key(mode)] for mode in modes]
    if silent := [str(number) for number in numbers if number not in tags.channels]:
        raise InputError(
            f"{path} has no photon in channel {listed(silent)}. Its channels count from 0, and are {held}."
        )
    if not 1 <= (bins := int(tags.seconds / bin_s)) <= MOST_BINS:
        raise InputError(
            f"{path} lasts {tags.seconds:.6g} s, which is {bins} whole bins of {bin_s:g} s. Give --bin-s in "
            f"seconds, for 1 to {MOST_BINS:,} bins."
        )
    edges = np.arange(bins + 1) * bin_s
    counts = np.column_stack([np.diff(np.searchsorted(tags.channels[number], edges)) for number in numbers])
    wiring = ", ".join(f"{mode} is channel {number}" for mode, number in zip(modes, numbers, strict=True))
    say(f"{path}: {bins} whole bins of {bin_s:g} s in {tags.seconds:.6g} s; {wiring}; channels {held}.")
    for mode, number, detector, own in zip(modes, numbers, counters.detectors, counts.T, strict=True):
        if (shortest := np.diff(tags.channels[number]).min(initial=np.inf)) < detector.dead_time_s / 2:
            warn(f"{path}: two counts of {mode} are {shortest:.3g} s apart, well within its dead time.")
        if bins > 1 and (found := count_dispersion(own, detector, bin_s)).excessive:
            warn(
                f"{path}: the counts of {mode} are overdispersed, with {found.ratio:.1f} times the variance "
                "of steady light. The flux or the scene changes, or the detector's figures are wrong."
            )
    return ImportedScene(path.stem, counts.astype(float))
