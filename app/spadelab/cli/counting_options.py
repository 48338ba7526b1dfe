"""The options that describe counting detectors, which `estimate`, `bounds` and `design` share."""

from typing import TYPE_CHECKING

import typer

from spadelab.cli.common import given, listed
from spadelab.errors import InputError

if TYPE_CHECKING:
    from spadelab.inference.responses.counting_detector import CountingDetector

_PANEL = "Counting detectors: one value, or one per mode"
DEAD_TIME = typer.Option(None, metavar="S,...", help="The dead time in seconds.", rich_help_panel=_PANEL)
AFTERPULSING = typer.Option(
    None, metavar="A,...", help="The chance of an afterpulse, such as 0.05.", rich_help_panel=_PANEL
)
AFTERPULSE = typer.Option(
    None, metavar="S,...", help="An afterpulse's mean delay in seconds.", rich_help_panel=_PANEL
)
DARK = typer.Option(None, metavar="HZ,...", help="Dark counts per second.", rich_help_panel=_PANEL)
BIN = typer.Option(None, help="The length of a bin in seconds, for counting detectors and time tags.")


def counting_detectors(
    dead_time_s: object, afterpulsing: object, afterpulse_s: object, dark_hz: object, bin_s: object
) -> "tuple[list[CountingDetector] | None, float | None]":
    """Return the detectors that the options describe and the length of a bin, each None if not given."""
    from spadelab.inference.responses.counting_detector import CountingDetector

    options = {
        "--dead-time-s": dead_time_s,
        "--afterpulsing": afterpulsing,
        "--afterpulse-s": afterpulse_s,
        "--dark-hz": dark_hz,
    }
    seconds = float(bin_s) if isinstance(bin_s, int | float) else None
    if not any(map(given, options.values())):
        return None, seconds
    if seconds is None:
        raise InputError("Dead time and dark counts depend on the length of a bin. Give --bin-s too.")
    values = {name: listed(given(text) or "0", float, name) for name, text in options.items()}
    count = max(map(len, values.values()))
    if uneven := [name for name, each in values.items() if len(each) not in {1, count} - {0}]:
        raise InputError(f"Give {uneven[0]} one value, or one for each mode, with a decimal point.")
    rows = zip(*(each * (count // len(each)) for each in values.values()), strict=True)
    return [CountingDetector(*row) for row in rows], seconds


def channels_by_mode(option: str | None, modes: tuple[str, ...]) -> dict[str, int]:
    """Return each mode's channel, from a list such as "HG00=0,HG10=1", or "0,1" in the order of `modes`."""
    items = [item.rpartition("=") for item in listed(option or "", str, "--channels")]
    names = [name.strip() for name, _, _ in items]
    if items and not any(names) and len(items) == len(modes):
        names = list(modes)
    if not all(names) or not all(number.strip().removeprefix("-").isdecimal() for _, _, number in items):
        raise InputError(f"Give --channels as {modes[0]}=0,..., or a number for each of {', '.join(modes)}.")
    channels = {name: int(number) for name, (_, _, number) in zip(names, items, strict=True)}
    if len(set(channels.values())) < len(items):
        raise InputError("--channels names a mode or a channel twice. Give each mode a channel of its own.")
    return channels
