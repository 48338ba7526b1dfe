"""`spadelab estimate`: the scene in every time bin of a file recorded elsewhere."""

import sys
import time
from pathlib import Path

import typer

from spadelab.cli.common import (
    KNOWN,
    WAIST,
    given,
    listed,
    mode_names,
    names_of_columns,
    read_curves,
    say_read,
    warn,
)
from spadelab.cli.counting_options import (
    AFTERPULSE,
    AFTERPULSING,
    BIN,
    DARK,
    DEAD_TIME,
    channels_by_mode,
    counting_detectors,
)
from spadelab.errors import InputError
from spadelab.tables.hints import Hints

_PROGRESS_S = 1.0


def estimate(
    samples: Path = typer.Argument(
        metavar="SAMPLES",
        help="A table scene,<modes> of fractions or counts; with --bench, raw volts. "
        "Text, LVM, TDMS, Excel, MATLAB, NumPy, HDF5 or netCDF. Or PicoQuant time tags.",
    ),
    calibration: Path = typer.Option(
        metavar="TABLE", help="A table source,x,<modes> with x in w0, or a run folder."
    ),
    modes: str | None = typer.Option(None, metavar="HG00,HG10,...", help="Use only these modes."),
    bench: str | None = typer.Option(None, metavar="B", help="The bench that names and scales raw volts."),
    dark: Path | None = typer.Option(None, metavar="FILE", help="Raw volts recorded with both sources off."),
    sources: int = typer.Option(2, metavar="N", help="How many sources the scene has."),
    likelihood: str | None = typer.Option(
        None,
        help="gaussian for fractions, poisson for photon counts. "
        "[default: poisson for time tags or with detectors]",
    ),
    photons: float | None = typer.Option(None, help="Photons that enter in a bin. [default: fitted]"),
    background: str = typer.Option("0", metavar="B,...", help="Dark counts in a bin: one, or one per mode."),
    responses: str | None = typer.Option(
        None, metavar="1,2,...", help="For each source, the calibrated source that it behaves like."
    ),
    columns: str | None = typer.Option(
        None, metavar="NAME,...", help='Name the samples\' columns: all in order, or some as "CH1=HG00 (mV)".'
    ),
    calibration_columns: str | None = typer.Option(
        None, metavar="NAME,...", help="As --columns, for the calibration."
    ),
    sheet: str | None = typer.Option(
        None, metavar="NAME", help="The sheet, group or variable of the samples."
    ),
    calibration_sheet: str | None = typer.Option(
        None, metavar="NAME", help="As --sheet, for the calibration."
    ),
    waist: str | None = WAIST,
    decimal: str | None = typer.Option(
        None, metavar="point|comma", help="The samples' decimal mark, if 95,838 or 95.838 is ambiguous."
    ),
    known: str | None = KNOWN,
    dead_time_s: str | None = DEAD_TIME,
    afterpulsing: str | None = AFTERPULSING,
    afterpulse_s: str | None = AFTERPULSE,
    dark_hz: str | None = DARK,
    bin_s: float | None = BIN,
    channels: str | None = typer.Option(
        None, metavar="HG00=0,...", help="For time tags, each mode's channel, counted from 0."
    ),
) -> None:
    """Estimate d, c and p, or another scene, for every time bin of a file, and print them as CSV."""
    from spadelab.analysis.imported import estimates
    from spadelab.analysis.imported.models import ImportedModel
    from spadelab.analysis.imported.time_tags import load_time_tags
    from spadelab.bench.config import load_bench
    from spadelab.inference.responses.known import Known
    from spadelab.tables.formats.time_tags import is_ptu

    detectors, bin_s = counting_detectors(dead_time_s, afterpulsing, afterpulse_s, dark_hz, bin_s)
    tagged = is_ptu(samples)
    model = ImportedModel(
        sources,
        (given(likelihood) or ("poisson" if tagged or detectors else "gaussian")).lower(),
        photons,
        listed(background, float, "--background"),
        None if responses is None else [number - 1 for number in listed(responses, int, "--responses")],
        Known.of(given(known)),
        detectors,
        bin_s,
    )
    curves = read_curves(calibration, mode_names(modes), waist, calibration_columns, calibration_sheet)
    config = load_bench(bench) if bench else None
    hints = Hints(
        names_of_columns(given(columns)), given(sheet), progress=_Progress("Reading"), decimal=given(decimal)
    )
    if tagged:
        if not model.takes_counts or config or isinstance(dark, Path) or hints.columns or hints.sheet:
            raise InputError(
                f"{samples} holds time tags, which take the Poisson likelihood and --channels, and no "
                "--bench, --dark, --columns or --sheet."
            )
        wiring = channels_by_mode(given(channels), curves.modes)
        scenes = [load_time_tags(samples, curves.modes, wiring, detectors, bin_s, warn, say_read)]
    else:
        scenes = estimates.load_scenes(
            samples, curves.modes, config, dark, warn, model.takes_counts, hints, say_read
        )
        if given(channels) or (bin_s is not None and detectors is None):
            raise InputError(
                f"{samples} is a table, whose rows are its bins. --channels is for time tags, and --bin-s "
                "for those or for detectors, as with --dead-time-s."
            )
    results = estimates.estimate_scenes(curves, scenes, samples, model, _Progress("Estimating"))
    del scenes
    estimates.write_results(sys.stdout, results, None if sys.stdout.isatty() else _Progress("Writing"))
    if model.known:
        print(f"Assumed: {model.known.words}.", file=sys.stderr)
    estimates.warn_of_flags(results, warn)


class _Progress:
    """Prints the fraction done to standard error once a second, starting after the first second."""

    def __init__(self, doing: str) -> None:
        self._doing = doing
        self._due: float | None = None

    def __call__(self, share: float) -> None:
        now = time.monotonic()
        if self._due is not None and now >= self._due and share < 1:
            print(f"{self._doing}: {share:.0%}", file=sys.stderr)
        if self._due is None or now >= self._due:
            self._due = now + _PROGRESS_S
