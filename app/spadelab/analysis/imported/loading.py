"""Loads the scenes of an imported file as fractions or photon counts, and warns of suspect bins."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.analysis.imported import quality
from spadelab.arrays import Floats
from spadelab.bench.config import MEASUREMENT, BenchConfig
from spadelab.bench.signals import TOTAL, Channel
from spadelab.errors import InputError
from spadelab.inference.responses.validation import MIN_BINS_PER_MODE
from spadelab.tables.cell_parsing import column_key
from spadelab.tables.fractions import cannot_be_fractions, read_counts, read_samples
from spadelab.tables.hints import NO_HINTS, Hints
from spadelab.tables.phrases import numbered
from spadelab.tables.samples.scenes import RowOrigin, SampleRows
from spadelab.tables.samples.volts import read_voltages
from spadelab.tables.table import Indices, Mask

Warn = Callable[[str], None]

_MAX_SCENES_EXPLAINED = 10


@dataclass(frozen=True)
class ImportedScene:
    """The bins of one scene from a file that spadelab did not record."""

    label: str
    values: Floats
    """The fractions or photon counts, (bins, modes)."""
    saturated: tuple[str, ...] = ()
    """The signals that saturated in any bin. This is known only for raw volts."""
    missing: Mask | None = None
    """A mask, (bins,), of the bins without data, or None if there are none."""
    rounded: str = ""
    """A warning if the file has too few digits to show the noise, or else ""."""
    place: RowOrigin | None = None
    """Where the bins are in the file."""


def load_scenes(
    path: Path,
    modes: Sequence[str],
    bench: BenchConfig | None,
    dark: Path | None,
    warn: Warn,
    counts: bool,
    hints: Hints = NO_HINTS,
    say: Warn | None = None,
) -> list[ImportedScene]:
    """Read and check the scenes of a file, with their columns in the order of `modes`.

    With a `bench` the file holds raw volts, and `dark` may name a recording of the dark offsets. Without one
    it holds fractions, or photon counts if `counts` is set. `warn` is called with each warning, and `say`
    with one line for each file that says what was read from it.
    """
    if counts and (bench is not None or dark is not None):
        raise InputError("The Poisson likelihood takes a table of photon counts, not volts or --bench.")
    if bench is None and dark is not None:
        raise InputError(f"{dark} holds raw volts. Name the bench that scales them with --bench.")
    volts = None if bench is None else _VoltsConverter(bench, modes, dark, hints, warn, say)
    if volts is None:
        samples = (read_counts if counts else read_samples)(path, modes, hints, gaps=True)
    else:
        samples = read_voltages(path, volts.channels, hints, gaps=True)
    _report_reading(samples, warn, say)
    if samples.ignored and volts is None and say is None:
        warn(f"{path}: columns not used: {', '.join(samples.ignored)}.")
    notes: list[str] = []
    scenes = [
        _checked_scene(label, values, samples.places[label], modes, volts, counts, notes)
        for label, values in samples.scenes.items()
    ]
    if all(scene.missing is not None and scene.missing.all() for scene in scenes):
        raise InputError(f"{notes[0]} No bin is left to estimate.")
    if (
        samples.cut_short
        and scenes[1:]
        and not counts
        and len(scenes[-1].values) < MIN_BINS_PER_MODE * len(modes)
    ):
        last = scenes.pop()
        warn(
            f"{path}: the scene {last.label} is left out, since only {len(last.values)} of its bins are "
            "complete."
        )
    for note in notes[:_MAX_SCENES_EXPLAINED]:
        warn(note)
    if further := notes[_MAX_SCENES_EXPLAINED:]:
        warn(f"{path}: and {len(further)} more such warnings.")
    return scenes


def _report_reading(samples: SampleRows, warn: Warn, say: Warn | None) -> None:
    if say is not None:
        say(samples.summary)
    for note in samples.notes:
        warn(note)


def _checked_scene(
    label: str,
    raw: Floats,
    place: RowOrigin,
    modes: Sequence[str],
    volts: "_VoltsConverter | None",
    counts: bool,
    notes: list[str],
) -> ImportedScene:
    def where(bins: Indices) -> str:
        return f"{place.of(bins)} (scene {label}, {numbered('bin', bins)})"

    names = [*modes, TOTAL]
    missing = quality.holds_no_data(raw, zeros_too=not counts)
    if missing.any():
        first = raw[missing.argmax()]
        at = int(np.isfinite(first).argmin())
        finding = "over range" if np.isinf(first[at]) else "not a number"
        cause = "all zeros" if np.isfinite(first).all() else f"{names[at]} is {finding} ({first[at]})"
        notes.append(f"{where(np.flatnonzero(missing))}: {cause}, so there is no estimate.")
    if (held := quality.repeated_at_an_end(raw, counts) & ~missing).any():
        notes.append(
            f"{where(np.flatnonzero(held))}: the same values in every bin, as if the recording had stopped. "
            "They are used. Delete them if they are not measurements."
        )
    values = raw
    saturated: tuple[str, ...] = ()
    if volts is not None:
        values, saturated = volts.fractions(raw, missing, where, notes)
    if counts or missing.all():
        return ImportedScene(label, values, saturated, missing if missing.any() else None, place=place)
    good, as_read = (values[~missing], raw[~missing]) if missing.any() else (values, raw)
    if rounded := quality.describe_rounding(as_read[:, : len(modes)], names):
        notes.append(f"{place.origin}, scene {label}: {rounded}")
    if (far := quality.outlier_bins(good)).size:
        far = np.flatnonzero(~missing)[far]
        notes.append(
            f"{where(far)}: far from the scene's other bins, which inflates its noise and bounds. "
            "Delete any rows that are not measurements of this scene."
        )
    elif (steps := quality.jump_bins(good)).size:
        notes.append(
            f"{where(np.flatnonzero(~missing)[steps])}: the values jump, and the jump is taken for noise. "
            "If another scene starts there, tell them apart in a column called scene (--columns OLD=scene)."
        )
    return ImportedScene(label, values, saturated, missing if missing.any() else None, rounded, place)


class _VoltsConverter:
    """Converts a bench's raw volts to fractions, with the dark offsets from a file or from the bench."""

    def __init__(
        self,
        bench: BenchConfig,
        modes: Sequence[str],
        dark: Path | None,
        hints: Hints,
        warn: Warn,
        say: Warn | None,
    ) -> None:
        self.bench, self.modes, self.channels = bench, modes, _channels(bench, [*modes, TOTAL])
        offsets = None
        if dark is not None:
            samples = read_voltages(
                dark, self.channels, Hints(hints.columns, decimal=hints.decimal), gaps=True
            )
            _report_reading(samples, warn, say)
            volts = np.concatenate(list(samples.scenes.values()))
            missing = quality.holds_no_data(volts, zeros_too=bool(np.nanstd(volts, axis=0).all()))
            if missing.all():
                raise InputError(f"{dark}: no row has a number for every channel. Record the dark again.")
            if missing.any():
                warn(f"{dark}: {missing.sum()} rows of zeros or NaN are left out of the dark offsets.")
            means = volts[~missing].mean(axis=0).tolist()
            offsets = {channel.signal: mean for channel, mean in zip(self.channels, means, strict=True)}
        elif not any(channel.dark_volts for channel in self.channels):
            warn("no dark offsets are subtracted. Give --dark FILE, or dark_volts in the bench file.")
        self.conversion = Conversion(self.channels, offsets)

    def fractions(
        self, volts: Floats, missing: Mask, where: Callable[[Indices], str], notes: list[str]
    ) -> tuple[Floats, tuple[str, ...]]:
        """Return fractions[bins, modes] for volts[bins, channels], and the signals that saturated.

        Bins without light are marked in `missing`, in place, and named in `notes`.
        """
        total_uw = np.where(missing, np.nan, self.conversion.total_watts(volts) * 1e6)
        usual = np.quantile(total_uw[~missing], 0.9) if not missing.all() else 0.0
        lit = usual >= self.bench.safety.dark_below_uw
        dark = ~missing & ((total_uw < min(self.bench.safety.dark_below_uw, 0.1 * usual)) | (not lit))
        if dark.any():
            notes.append(
                f"{where(np.flatnonzero(dark))}: total power is {total_uw[dark].max():.3g} µW at most, so "
                "there is no estimate. If there was light, check the total's input, gain and dark offset."
            )
            missing |= dark
        fractions = self.conversion.fractions(np.where(missing[:, None], np.nan, volts))
        saturated = tuple(self.conversion.saturated(np.abs(volts[~missing]).max(axis=0, initial=0)))
        if not saturated and (outside := np.argwhere(cannot_be_fractions(fractions))).size:
            number, column = outside[0]
            raise InputError(
                f"{where(outside[0, :1])}: {self.modes[column]} is {fractions[number, column]:.3g} of the "
                f"total power, which is impossible. Check the inputs and gains of the bench "
                f"{self.bench.name}."
            )
        return fractions, saturated


def _channels(bench: BenchConfig, signals: Sequence[str]) -> list[Channel]:
    wired = {column_key(channel.signal): channel for channel in bench.channels(MEASUREMENT)}
    for signal in signals:
        if column_key(signal) not in wired:
            raise InputError(
                f"The bench {bench.name} has no {signal} in [layouts.{MEASUREMENT}]. "
                "Add it there, or leave that mode out with --modes."
            )
    return [wired[column_key(signal)] for signal in signals]
