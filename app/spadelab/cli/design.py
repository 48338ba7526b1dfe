"""`spadelab design`: the shift and the modes with the best bound."""

import json
from pathlib import Path

import typer

from spadelab.cli.bounds import KNOWN, by_parameter
from spadelab.cli.common import WAIST, given, listed, read_curves, say_read, warn
from spadelab.cli.counting_options import AFTERPULSE, AFTERPULSING, BIN, DARK, DEAD_TIME, counting_detectors

# The USB-6366 has so many counters.
DAQ_COUNTERS = 4


def design(
    noise: str = typer.Option(
        "0", metavar="N,...", help="Electronic noise in a bin, over the total power: one, or one per mode."
    ),
    photons: float | None = typer.Option(None, help="Photons in a bin, for shot noise."),
    calibration: Path | None = typer.Option(None, metavar="TABLE", help="Measured curves, or a run folder."),
    shift: float | None = typer.Option(
        None, help="The second demultiplexer's present shift, in w0. [default: the calibration's, or 0.3]"
    ),
    d_range: tuple[float, float] | None = typer.Option(
        None, help="The separations of neighbouring sources, in w0. [default: -0.15 0.15; a triple's 0.4 0.4]"
    ),
    c_range: tuple[float, float] | None = typer.Option(
        None, help="The positions of the scenes' middle, in w0. [default: -0.07 0.07]"
    ),
    p_range: tuple[float, float] | None = typer.Option(
        None, help="The shares of a pair's first source or a triple's middle one. [default: 0.1 0.5; a third]"
    ),
    count: int | None = typer.Option(None, help="How many modes can be recorded. [default: 5; a triple's 7]"),
    parameter: str | None = typer.Option(None, help="The parameter to improve. [default: d, x or x2]"),
    as_json: bool = typer.Option(False, "--json", help="Print JSON, in which an infinite bound is null."),
    waist: str | None = WAIST,
    known: str | None = KNOWN,
    model: str = typer.Option("pair", help="The scene: single, pair or triple."),
    dead_time_s: str | None = DEAD_TIME,
    afterpulsing: str | None = AFTERPULSING,
    afterpulse_s: str | None = AFTERPULSE,
    dark_hz: str | None = DARK,
    bin_s: float | None = BIN,
    counters: int | None = typer.Option(
        None, help="How many modes can be counted. [default: 4 with counting detectors]"
    ),
) -> None:
    """Find the shift and the modes with the best bound, and the gain over the paper's choice."""
    from spadelab.inference.limits.design import best_design

    detectors, bin_s = counting_detectors(dead_time_s, afterpulsing, afterpulse_s, dark_hz, bin_s)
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
        known=given(known),
        model=given(model) or "pair",
        detectors=detectors,
        bin_s=bin_s,
        counters=counters if isinstance(counters, int) else DAQ_COUNTERS if detectors else None,
    )
    if calibration is not None and shift is None:
        say_read(f"the calibration's shift as {found.paper.shift:.2f} w0. If that is wrong, give --shift.")
    choices = {"paper": found.paper, "best_shift": found.best_shift, "best": found.best}
    if found.best_with_scale is not None and found.best_with_scale is not found.best:
        choices["with_scale"] = found.best_with_scale
    counting = detectors is not None or isinstance(counters, int)
    if as_json:
        result = {
            name: {
                "shift": choice.shift,
                "modes": choice.modes,
                "sigma": by_parameter(choice.sigma, found.parameters),
                "gain": by_parameter(found.gain(choice), found.parameters),
            }
            | ({"counted": choice.counted} if counting else {})
            for name, choice in choices.items()
        }
        typer.echo(json.dumps(result | {"shift_limits": found.shift_limits}))
    else:
        heads = [*(f"sigma_{name}" for name in found.parameters), f"gain in {found.parameter}"]
        typer.echo("design       shift" + "".join(f"{head:>11}" for head in heads) + "  modes")
        for name, choice in choices.items():
            sigma = "".join(f"{value:>11.3e}" for value in choice.sigma)
            gain = found.gain(choice)[found.parameters.index(found.parameter)]
            wiring = ",".join(choice.modes) + f"; counted: {','.join(choice.counted) or 'none'}" * counting
            typer.echo(f"{name:<12}{choice.shift:>6.2f}{sigma}{gain:>11.2f}  {wiring}")
    if vague := found.undetermined(found.best):
        warn(
            f"even the best design does not fix {', '.join(vague)}. It takes more modes, light or knowledge."
        )
    elif vague := found.undetermined(found.paper):
        warn(f"the present modes and shift (paper) do not fix {', '.join(vague)} at this noise.")
    if len(found.best.modes) == found.unknowns:
        warn(
            "with as many modes as unknowns, none is left to test the fit, and a second scene may fit as "
            "well. Record one more if you can."
        )
    if found.best_with_scale is not found.best:
        remedy = (
            "raise --count" + " or --counters" * counting
            if found.best_with_scale is None
            else "take the design with_scale"
        )
        warn(
            "the best modes cannot measure the stages' scale, which needs HG00, HG10, and HG20 or HG30 of "
            f"the first demultiplexer. To run them, record the missing ones too, or {remedy}."
        )
    if {found.best.shift, found.best_shift.shift} & set(found.shift_limits):
        low, high = found.shift_limits
        remedy = " Calibrate further out to search further." if calibration else ""
        warn(f"a best shift is at the end of those tried, {low:g} to {high:g}.{remedy}")
