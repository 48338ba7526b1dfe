"""`spadelab estimate`: d, c and p for every time bin of a file recorded elsewhere."""

import sys
from pathlib import Path

import typer


def estimate(
    samples: Path = typer.Argument(
        metavar="SAMPLES",
        help="A table scene,<modes> of fractions; with --bench, raw volts as a table or TDMS.",
    ),
    calibration: Path = typer.Option(metavar="TABLE", help="A table source,x,<modes>, with x in w0."),
    modes: str | None = typer.Option(None, metavar="HG00,HG10,...", help="Use only these modes."),
    bench: str | None = typer.Option(None, metavar="B", help="The bench that names and scales raw volts."),
    dark: Path | None = typer.Option(None, metavar="FILE", help="Raw volts recorded with both sources off."),
) -> None:
    """Estimate d, c and p for every time bin of a file, and print them as CSV."""
    from spadelab.analysis import outside
    from spadelab.bench.config import load_bench
    from spadelab.records.csv_output import write_csv

    names = None if modes is None else [name.strip() for name in modes.split(",") if name.strip()]
    curves = outside.load_curves(calibration, names, _warn)
    scenes = outside.load_scenes(samples, curves.modes, load_bench(bench) if bench else None, dark, _warn)
    results = outside.estimate_scenes(curves, scenes, samples)
    write_csv(sys.stdout, outside.HEADER, outside.result_rows(results))
    outside.warn_of_flags(results, _warn)


def _warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)
