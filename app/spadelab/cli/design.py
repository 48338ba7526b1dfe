"""`spadelab design`: the shift and the modes with the best bound."""

import json
from pathlib import Path

import typer

from spadelab.cli.bounds import by_parameter
from spadelab.cli.common import WAIST, listed, read_curves, warn


def design(
    noise: str = typer.Option(
        "0", metavar="N,...", help="Electronic noise in a bin, over the total power: one, or one per mode."
    ),
    photons: float | None = typer.Option(None, help="Photons in a bin, for shot noise."),
    calibration: Path | None = typer.Option(None, metavar="TABLE", help="Measured curves, or a run folder."),
    shift: float = typer.Option(0.3, help="The second demultiplexer's present shift, in w0."),
    d_range: tuple[float, float] = typer.Option((-0.15, 0.15), help="The scenes' separations, in w0."),
    c_range: tuple[float, float] = typer.Option((-0.07, 0.07), help="The scenes' centroids, in w0."),
    p_range: tuple[float, float] = typer.Option((0.1, 0.5), help="The scenes' imbalances."),
    count: int | None = typer.Option(None, help="How many modes can be recorded. [default: 5]"),
    parameter: str = typer.Option("d", help="The parameter to improve: d, c or p."),
    as_json: bool = typer.Option(False, "--json", help="Print JSON, in which an infinite bound is null."),
    waist: str | None = WAIST,
) -> None:
    """Find the shift and the modes with the best bound, and the gain over the paper's choice."""
    from spadelab.inference.limits.design import best_design

    found = best_design(
        None if calibration is None else read_curves(calibration, None, waist),
        noise=listed(noise, float, "--noise"),
        photons=photons,
        d=d_range,
        c=c_range,
        p=p_range,
        count=count,
        parameter=parameter,
        shift=shift,
    )
    choices = {"paper": found.paper, "best_shift": found.best_shift, "best": found.best}
    if found.best_with_scale is not None and found.best_with_scale is not found.best:
        choices["with_scale"] = found.best_with_scale
    if as_json:
        result = {
            name: {
                "shift": choice.shift,
                "modes": choice.modes,
                "sigma": by_parameter(choice.sigma),
                "gain": by_parameter(found.gain(choice)),
            }
            for name, choice in choices.items()
        }
        typer.echo(json.dumps(result | {"shift_limits": found.shift_limits}))
    else:
        typer.echo(f"design       shift    sigma_d    sigma_c    sigma_p  gain in {parameter}  modes")
        for name, choice in choices.items():
            sigma = "".join(f"{value:>11.3e}" for value in choice.sigma)
            gain = found.gain(choice)["dcp".index(parameter)]
            typer.echo(f"{name:<12}{choice.shift:>6.2f}{sigma}{gain:>11.2f}  {','.join(choice.modes)}")
    if found.best_with_scale is not found.best:
        remedy = "raise --count" if found.best_with_scale is None else "take the design with_scale"
        warn(
            "the best modes cannot measure the stages' scale, which needs HG00, HG10, and HG20 or HG30 of "
            f"the first demultiplexer. To run them, record the missing ones too, or {remedy}."
        )
    if {found.best.shift, found.best_shift.shift} & set(found.shift_limits):
        low, high = found.shift_limits
        remedy = " Calibrate further out to search further." if calibration else ""
        warn(f"a best shift is at the end of those tried, {low:g} to {high:g}.{remedy}")
