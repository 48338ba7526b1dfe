"""Parses the text of one cell: a number, a unit, or the name of a column."""

import math
import re
from functools import lru_cache

from spadelab.tables.units import (
    is_dimensionless,
    is_physical,
    is_unit_suffix,
    normalised_text,
    unit_in_remark,
)

_BRACKETED_UNIT = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]$")
# MATLAB and R rewrite "x (mm)" as x_mm_ and x..mm.
_UNIT_SUFFIX = re.compile(r"(?:\s+in\s+|_in_|\s*[-/,:]\s*|[_.]+|\s+|(?=%))([^-\s_/,:.%]+|%)[_.]?$")
_FORTRAN_NUMBER = re.compile(r"[-+]?\d*\.\d+[dD][-+]\d+")
# Groups of two occur in India: 12,34,567.
_GROUPED_NUMBER = re.compile(
    r"[-+−]?[1-9]\d{0,2}([,.'’ \u00a0\u2009\u202f])(?:\d{3}\1|(?<=,)\d\d,)*\d{3}(?:(?!\1)[.,]\d+)?"
)
_NUMBER_WITH_UNIT = re.compile(r"([-+−]?[\d.,]+(?:[eE][-+]?\d+)?)\s?([^\d\s]+)")
# In characters. Chosen to bound the time that the patterns take on a line that is not a header.
_LONGEST_NAME = 200


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str]:
    """Return a column's name and the unit written after it, in lower case: "x (mm)" gives ("x", "mm")."""
    text = normalised_text(name[:_LONGEST_NAME])
    # "HG10 (2nd)" is a name, not HG10 in some unit.
    if bracket := _BRACKETED_UNIT.search(text):
        unit = bracket[1].strip().removeprefix("in ")
        if not re.search(r"^\d|shift|(?<!li)second$", unit) or (unit[0] == "1" and is_physical(unit)):
            return text[: bracket.start()].rstrip(), unit_in_remark(unit)
    if (suffix := _UNIT_SUFFIX.search(text)) and suffix.start() and is_unit_suffix(suffix[1]):
        return text[: suffix.start()], suffix[1]
    return text, ""


def split_cell(cell: str) -> tuple[str, str]:
    """Return the number and the unit in a cell such as "48.2%". Any other cell gives (cell, "")."""
    match = _NUMBER_WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match and is_physical(normalised_text(match[2])) else (cell, "")


@lru_cache(maxsize=4096)
def column_key(name: str) -> str:
    """Return a column's name in the form that is compared: without unit, capitals, spaces and brackets.

    The device's name before an analog input is dropped too, so "Dev1/ai0" and "AI0" have the same key.
    """
    bare = re.sub(r"^/?[^/]+[/_](?=ai\d+$)", "", split_unit(name)[0])
    return re.sub(r"[\s_#()\[\]]+|(?<=\w)-(?=\w)", "", bare)


def parse_number(cell: str) -> float | None:
    """Return the number in a cell, which may have a decimal point or a decimal comma, or None.

    Thousands separators are removed where they cannot be a decimal mark. `DigitGrouping` decides the rest.
    """
    try:
        return None if "_" in cell else float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        if grouped := _GROUPED_NUMBER.fullmatch(cell):
            return parse_number(cell.replace(grouped[1], ""))
        if cell.endswith("∞"):
            return {"∞": math.inf, "+∞": math.inf, "-∞": -math.inf}.get(cell)
        return float(cell.lower().replace("d", "e")) if _FORTRAN_NUMBER.fullmatch(cell) else None


def natural_order(label: str) -> tuple[float, list[tuple[int, str]]]:
    """Return a sort key: numbers first, by value, and then words, with "laser 9" before "laser 10"."""
    number = parse_number(label)
    parts = [(int(digits or 0), word) for word, digits in re.findall(r"(\D+)|(\d+)", label.casefold())]
    return (number if number is not None and math.isfinite(number) else math.inf), parts


def is_unit(cell: str) -> bool:
    """Return whether a cell holds only a known unit, or means "no unit" as an empty one does."""
    unit = normalised_text(cell).strip("()[]")
    return is_physical(unit) or is_dimensionless(unit)


def is_word(cell: str) -> bool:
    """Return whether a cell starts with a letter and is not a number such as "nan" or "inf"."""
    return cell[:1].isalpha() and parse_number(cell) is None
