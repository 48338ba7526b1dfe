"""`spadelab bounds`: the best precision that a scene allows."""

import json
import math
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from spadelab.cli.common import WAIST, given, mode_names, read_curves, warn
from spadelab.cli.counting_options import AFTERPULSE, AFTERPULSING, BIN, DARK, DEAD_TIME, counting_detectors
from spadelab.errors import InputError

if TYPE_CHECKING:
    from spadelab.inference.limits.ensemble import Band
    from spadelab.inference.responses.known import Known

KNOWN = typer.Option(
    None,
    metavar="c=0,p=0.5",
    help="Parameters that are known: names alone, values, or with a standard uncertainty, as in p=0.5+-0.01.",
)


def bounds(
    d: float | None = typer.Option(None, help="Separation in w0."),
    c: float | None = typer.Option(None, help="Centroid in w0."),
    p: float | None = typer.Option(None, help="The first source's share of the power."),
    photons: float = typer.Option(help="Photons that enter the bench in one bin, such as 1e11."),
    shift: float | None = typer.Option(
        None, help="The ideal second demultiplexer's shift, in w0. [default: 0.3]"
    ),
    modes: str | None = typer.Option(None, metavar="HG00,HG10,...", help="Use these modes."),
    demultiplexers: int = typer.Option(2, help="With 1, the first demultiplexer gets all the light."),
    calibration: Path | None = typer.Option(None, metavar="TABLE", help="Measured curves, or a run folder."),
    direct_imaging: bool = typer.Option(False, "--direct-imaging", help="Add an ideal camera's bound."),
    ensemble: bool = typer.Option(False, "--ensemble", help="Print the mean and 90% band against d, as CSV."),
    c_range: tuple[float, float] | None = typer.Option(
        None, help="The ensemble's range of c, in w0. [default: -0.15 0.15]"
    ),
    p_range: tuple[float, float] | None = typer.Option(
        None, help="The ensemble's range of p. [default: 0.5 0.5]"
    ),
    as_json: bool = typer.Option(False, "--json", help="Print JSON, in which an infinite bound is null."),
    waist: str | None = WAIST,
    known: str | None = KNOWN,
    dead_time_s: str | None = DEAD_TIME,
    afterpulsing: str | None = AFTERPULSING,
    afterpulse_s: str | None = AFTERPULSE,
    dark_hz: str | None = DARK,
    bin_s: float | None = BIN,
) -> None:
    """Print the shot-noise and quantum bounds on the standard deviations of d, c and p."""
    from spadelab.inference.limits.bounds import direct_imaging_bound, quantum_bound, shot_noise_bound
    from spadelab.inference.limits.ensemble import ensemble_band
    from spadelab.inference.limits.known_parameters import KnownParameters
    from spadelab.inference.responses.ideal import PAPER_SHIFT

    if calibration is not None and shift is not None:
        raise InputError("A calibration has its own shift. Leave --shift out, or see `spadelab design`.")
    if (c_range and (c is not None or not ensemble)) or (p_range and (p is not None or not ensemble)):
        raise InputError("--c-range and --p-range go with --ensemble, in place of --c and --p.")
    known = given(known)
    assumed = KnownParameters.of(known).model.known
    d, c, p = (_scene_value(name, value, assumed) for name, value in zip("dcp", (d, c, p), strict=True))
    detectors, bin_s = counting_detectors(dead_time_s, afterpulsing, afterpulse_s, dark_hz, bin_s)
    names = mode_names(modes)
    curves = None if calibration is None else read_curves(calibration, names, waist)
    if curves is not None and not curves.identical:
        warn("the quantum bound is for identical sources; these two can beat it.")
    kinds = {
        "shot_noise": partial(
            shot_noise_bound,
            photons=photons,
            calibration=curves,
            modes=names if curves is None else None,
            shift=PAPER_SHIFT if shift is None else shift,
            demultiplexers=demultiplexers,
            known=known,
            detectors=detectors,
            bin_s=bin_s,
        ),
        "quantum": partial(quantum_bound, photons=photons, known=known),
    }
    if direct_imaging:
        kinds["direct_imaging"] = partial(direct_imaging_bound, photons=photons, known=known)

    if ensemble:
        spans = c_range or (None if c is None else (c, c)), p_range or (None if p is None else (p, p))
        _print_bands({name: ensemble_band(bound, d, *spans) for name, bound in kinds.items()}, as_json)
    elif d is None or c is None or p is None:
        raise InputError("Give the scene with --d, --c and --p, or ask for --ensemble.")
    elif as_json:
        typer.echo(json.dumps({name: by_parameter(bound(d, c, p)) for name, bound in kinds.items()}))
    else:
        sigmas = {name: bound(d, c, p) for name, bound in kinds.items()}
        typer.echo(f"{'bound':<16}{'sigma_d (w0)':>14}{'sigma_c (w0)':>14}{'sigma_p':>14}")
        for name, values in sigmas.items():
            typer.echo(f"{name:<16}" + "".join(f"{sigma:>14.4e}" for sigma in values))


def by_parameter(values: Iterable[float], names: Iterable[str] = "dcp") -> dict[str, float | None]:
    """Return the values keyed by `names`, with None for a non-finite one, which JSON cannot hold."""
    return {name: float(v) if math.isfinite(v) else None for name, v in zip(names, values, strict=True)}


def _scene_value(name: str, value: float | None, known: "Known") -> float | None:
    """Return the value of the option `name`, or the known value in its place."""
    if value is None:
        return known[name].value if name in known else None
    if known.fixed.get(name, value) != value:
        raise InputError(f"--{name} is {value:g}, but --known has {known.fixed[name]:g}. Give one of them.")
    return value


def _print_bands(bands: "dict[str, Band]", as_json: bool) -> None:
    from spadelab.tables.csv_output import write_csv

    rows = [
        (name, round(float(d), 12), {"mean": band.mean[i], "low": band.low[i], "high": band.high[i]})
        for name, band in bands.items()
        for i, d in enumerate(band.d)
    ]
    if as_json:
        result: dict[str, list[object]] = {name: [] for name in bands}
        for name, d, columns in rows:
            result[name].append({"d": d} | {key: by_parameter(sigma) for key, sigma in columns.items()})
        typer.echo(json.dumps(result))
    else:
        header = ["bound", "d", *(f"sigma_{name}_{key}" for key in rows[0][2] for name in "dcp")]
        cells = (
            [name, d, *(float(v) for sigma in columns.values() for v in sigma)] for name, d, columns in rows
        )
        write_csv(sys.stdout, header, cells)
