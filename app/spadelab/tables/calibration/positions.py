"""Converts a calibration's positions to w0, and checks their scale and sign against the measured curves."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.polynomials import SourceCurves
from spadelab.tables.cell_parsing import column_key, parse_number, split_unit
from spadelab.tables.document import Document
from spadelab.tables.hints import WaistNeeded
from spadelab.tables.table import Table
from spadelab.tables.units import INSTRUMENT_UNITS, METRES, is_length, is_waist_unit, normalised_text

# In w0, a chosen value. At this distance the low modes receive practically no light.
_FARTHEST_POSITION = 5.0
# The vector of mode amplitudes changes by at most 1 per w0, or √2 if each demultiplexer has its own total.
_STEEPEST_AMPLITUDE_SLOPE = 1.5
# A chosen value. Crosstalk and mode mismatch change the apparent waist by far less than this factor.
_WRONG_WAIST_RATIO = 1.6
# A chosen value. An apparent waist that is off by this factor is mentioned in the summary, without a warning.
_UNUSUAL_WAIST_RATIO = 1.15
# A chosen value, per w0. An ideal demultiplexer has an amplitude slope of 1, so curves this flat are suspect.
_FLATTEST_RELATIVE_SLOPE = 0.3
_WAIST_KEYS = ("waist", "w0", "beamwaist", "waistw0", "beamwaistw0")
_REMEDY = (
    "Give positions in units of the waist w0: divide by the waist (320 µm on the paper's bench). "
    'Or write the unit in the header, as "x (mm)", and give --waist.'
)


def waists_per_unit(document: Document, table: Table, column: int) -> tuple[float, str]:
    """Return the factor that converts a column of positions to w0, and the conversion in words.

    The waist comes from the hints, or else from the file's remarks. Raises WaistNeeded if it is needed, but
    absent or in a unit that does not match.
    """
    unit, written = table.units[column], table.unit_as_written([column])
    if is_waist_unit(unit):
        if document.hints.waist is not None:
            document.notes.append(
                f"{table.origin}: x has no unit, so it is taken as w0 and the waist is not used. "
                'If it has one, write it in the header, as "x (mm)".'
            )
        elif document.length_unit_mention and not unit:
            document.notes.append(
                f"{table.origin}: {document.length_unit_mention}, but x has no unit, so it is taken as w0. "
                'Write its unit in the header, as "x (mm)" or "x (w0)".'
            )
        return 1.0, "in w0"
    if not is_length(unit):
        raise table.header_error(f"x is in {written}, which cannot be converted. {_REMEDY}")
    waist = document.hints.waist or _stated_waist(document.remarks)
    if waist is None:
        example = "320um" if unit in METRES else f"12.5{INSTRUMENT_UNITS[unit]}"
        message = (
            f"x is in {unit}, and nothing states the waist. Give it as measured in the plane of x, as in "
            f'--waist {example} or a line "# waist: {example}" above the header. Or give x in w0.'
        )
        raise WaistNeeded(str(table.header_error(message)))
    size, own = _parse_length(waist)
    if unit in METRES and own in METRES:
        size *= METRES[own] / METRES[unit]
    elif INSTRUMENT_UNITS.get(unit) != INSTRUMENT_UNITS.get(own):
        raise WaistNeeded(
            str(table.header_error(f"x is in {written}, but the waist is {waist}. Give it in {written}."))
        )
    return 1 / size, f"converted from {written} with a waist of {_parse_length(waist)[0]:g} {own}"


def _stated_waist(remarks: Mapping[str, str]) -> str | None:
    for key, value in remarks.items():
        if column_key(key) in _WAIST_KEYS:
            waist = f"{value} {split_unit(key)[1]}" if parse_number(value) is not None else value
            # In a file, a bare number could be in any unit.
            if (
                match := re.match(r"\d[\d.,]*(e[-+]?\d+)?[\s,;]*([^\W\d]+)", normalised_text(waist))
            ) and is_length(match[2]):
                return match[0]
    return None


def _parse_length(text: str) -> tuple[float, str]:
    """Return the size and the unit of a waist such as "0.8 mm". A bare number is in µm."""
    match = re.fullmatch(r"([\d.,]*\d\.?(?:e[-+]?\d+)?)[\s,;]*(\w*)", normalised_text(text))
    size, unit = (parse_number(match[1]), match[2] or "μm") if match else (None, "")
    if not size or not np.isfinite(size) or not is_length(unit):
        raise InputError(f"The waist is {text!r}. Give a length, such as 800um, 0.8mm or 12.5px.")
    return size, unit


def scale_error(x: Floats, fractions: Floats) -> tuple[int, str] | None:
    """Check that x[points] can be in w0, given fractions[points, modes], and return None if so.

    Otherwise return the index of the point to name, and the message that follows the word "x".
    """
    farthest = int(np.argmax(np.abs(x)))
    if abs(x[farthest]) > _FARTHEST_POSITION:
        return (
            farthest,
            f"is {x[farthest]:g}, far outside the beam, so the positions look like µm or mm. {_REMEDY}",
        )
    if (slope := _amplitude_slope(x, fractions)) > _STEEPEST_AMPLITUDE_SLOPE:
        return 0, (
            f"spans only {x.min():g} to {x.max():g}, and the modes change {slope:.2g} times faster than "
            f"a beam of waist 1 allows, so the positions look like mm or m. {_REMEDY}"
        )
    return None


def scale_warning(modes: Sequence[str], x: Floats, fractions: Floats) -> str | None:
    """Return a warning if the curves are those of a beam much wider or narrower than 1 in x, or None."""
    keys = list(map(column_key, modes))
    width = _apparent_waist(modes, x, fractions)
    if width is None:
        # Without HG00 the modes do not show how much light there is, so half of it is assumed.
        light = 0.5 if "hg10" in keys and "hg00" not in keys else np.abs(fractions.sum(axis=1)).max()
        slope = _amplitude_slope(x, fractions) / np.sqrt(light)
        if slope >= _FLATTEST_RELATIVE_SLOPE or np.ptp(x) < 0.5:
            return None
        finding = "so flat"
    elif 1 / _WRONG_WAIST_RATIO < width < _WRONG_WAIST_RATIO:
        return None
    else:
        finding = f"so {'flat' if width > 1 else 'steep'}: HG00 is that of a waist of {width:.2g}"
    return (
        f"no beam of waist 1 has curves {finding}. x is probably not in w0, and then d and c are wrong by "
        f"the same factor. {_REMEDY}"
    )


def describe_apparent_waists(modes: Sequence[str], series: Sequence[tuple[Floats, Floats]]) -> str:
    """Return a phrase for the summary if the apparent waist of any source is unusual, or else "".

    This is how millimetres taken for w0 show, when the waist is too near 1 mm for a warning.
    """
    widths = [width for x, fractions in series if (width := _apparent_waist(modes, x, fractions))]
    if all(1 / _UNUSUAL_WAIST_RATIO < width < _UNUSUAL_WAIST_RATIO for width in widths):
        return ""
    return f"HG00 has the curvature of a waist of {' and '.join(f'{width:.2f}' for width in widths)} w0"


def seems_mirrored(first: SourceCurves, second: SourceCurves) -> bool:
    """Return whether the second source's curves match the first's only when the sign of its x is reversed."""
    low, high = first.x.min(), first.x.max()

    def least_miss(sign: int) -> float:
        misses = [np.inf]
        for shift in np.linspace(-0.25, 0.25, 51) * (high - low):
            x = sign * second.x + shift
            if (shared := (x >= low) & (x <= high)).mean() > 0.5:
                misses.append(float(np.abs(first.response(x[shared]) - second.fractions[shared]).mean()))
        return min(misses)

    swing = np.ptp(first.fractions, axis=0).mean()
    return bool(max(2 * least_miss(-1), 0.1 * swing) < least_miss(1) < np.inf)


def _apparent_waist(modes: Sequence[str], x: Floats, fractions: Floats) -> float | None:
    """Return the w for which exp(−x²/w²) has the curvature of HG00, in the unit of x.

    Returns None if there is no HG00, or if the data do not determine its curvature.
    """
    if "hg00" not in (keys := list(map(column_key, modes))):
        return None
    fundamental = fractions[:, keys.index("hg00")]
    bright = fundamental > 0.3 * fundamental.max()
    if np.unique(x[bright]).size < 5:
        return None
    (bend, _, _), covariance = np.polyfit(x[bright] - x.mean(), np.log(fundamental[bright]), 2, cov=True)
    return float((-bend) ** -0.5) if -bend > 8 * np.sqrt(covariance[0, 0]) else None


def _amplitude_slope(x: Floats, fractions: Floats) -> float:
    """Return the largest rate of change of the vector of amplitudes √fractions, per unit of x."""
    # Four blocks of positions average the noise away and still resolve the dip of HG10.
    blocks = [np.isin(x, block) for block in np.array_split(np.unique(x), 4) if block.size]
    centres = np.array([x[block].mean() for block in blocks])
    amplitudes = np.sqrt(np.array([fractions[block].mean(axis=0) for block in blocks]).clip(0))
    return float(np.max(np.linalg.norm(np.diff(amplitudes, axis=0), axis=1) / np.diff(centres)))
