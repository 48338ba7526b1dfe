"""Formats numbers, durations and lists for people to read, in plain Unicode."""

import math
from collections.abc import Sequence
from datetime import datetime

SIMULATED_MARK = "SIMULATED DATA"
"""The words on every picture of simulated data."""
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_of_ten(exponent: int) -> str:
    """Return a power of ten with a superscript exponent, as in 10⁻³."""
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def scientific(value: float) -> str:
    """Return the value in scientific notation with two significant digits, as in 1.3×10⁻³. NaN is a dash."""
    if math.isnan(value):
        return "–"
    if math.isinf(value) or value == 0:
        return "∞" if value else "0"
    digits, exponent = f"{value:.1e}".split("e")
    return f"{digits.replace('-', '−')}×{power_of_ten(int(exponent))}"


def rounded(value: float) -> str:
    """Return the value with two significant digits, as in 0.031 or 830."""
    return f"{float(f'{value:.2g}'):,g}" if math.isfinite(value) else scientific(value)


def fixed(value: float, decimals: int = 4, sign: str = "") -> str:
    """Return the value with a fixed number of decimals and a typographic minus sign. NaN is a dash.

    With `sign` set to "+", a positive number shows its sign too.
    """
    if math.isnan(value):
        return "–"
    return f"{value:{sign}z.{decimals}f}".replace("-", "−").replace("inf", "∞")


def never_zero(value: float, decimals: int = 4, sign: str = "") -> str:
    """Return the value as `fixed` does, but with two significant digits at least, as a bias or scatter needs.

    A value too small for seven decimals is given in scientific notation.
    """
    if value == 0 or not math.isfinite(value):
        return fixed(value, decimals, sign)
    needed = 1 - int(f"{value:.1e}".partition("e")[2])
    return scientific(value) if needed > max(decimals, 7) else fixed(value, max(decimals, needed), sign)


def duration(seconds: float) -> str:
    """Return a duration such as "45 s", "2 min 05 s" or "1 h 30 min"."""
    whole = round(seconds)
    if whole >= 3600:
        return f"{whole // 3600} h {whole % 3600 // 60:02d} min"
    return f"{whole // 60} min {whole % 60:02d} s" if whole >= 60 else f"{whole} s"


def local_time(stamp: str, like: str, with_zone: bool = False) -> str:
    """Return the ISO 8601 time `stamp` in the time zone of the time `like`, or unchanged if either is
    invalid.
    """
    try:
        moment = datetime.fromisoformat(stamp).astimezone(datetime.fromisoformat(like).tzinfo)
    except (ValueError, OverflowError, OSError):
        return stamp
    return (moment if with_zone else moment.replace(tzinfo=None)).isoformat(" ", "seconds")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 scene" or "1,200 scenes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """Return the names as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def millivolts(volts: float) -> str:
    """Return a voltage in mV, with two significant digits."""
    return f"{rounded(1e3 * volts)} mV"


def percent(share: float) -> str:
    """Return a fraction as a percentage, with two significant digits."""
    return f"{rounded(100 * share)}%"
