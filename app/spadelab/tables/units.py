"""Recognises units as files spell them, and converts between them.

All units here are in lower case, as `normalised_text` gives them, so mV and MV are both millivolts.
"""

import re
import unicodedata

_PREFIXES = {
    ("k", "kilo"): 1e3,
    ("", ""): 1.0,
    ("c", "centi"): 1e-2,
    ("m", "milli"): 1e-3,
    ("μ", "micro"): 1e-6,
    ("u", "micro"): 1e-6,
    ("n", "nano"): 1e-9,
    ("p", "pico"): 1e-12,
}


def _with_prefixes(symbol: str, *words: str) -> dict[str, float]:
    return {
        name: size
        for (short, long), size in _PREFIXES.items()
        for name in (
            short + symbol,
            *(prefix + word + end for prefix in (short, long) for word in words for end in ("", "s")),
        )
    }


# Each of these four dictionaries maps the spelling of a unit to its size: in V, in W, in m, and as a ratio.
VOLTS = _with_prefixes("v", "volt") | {"vdc": 1.0, "mvdc": 1e-3}
WATTS = _with_prefixes("w", "watt")
METRES = _with_prefixes("m", "meter", "metre") | {"micron": 1e-6, "microns": 1e-6}
METRES |= dict.fromkeys(["in", "inch", "inches"], 0.0254)
RATIO_UNITS = dict.fromkeys(["%", "percent", "per cent", "pct", "percentage"], 1e-2)
RATIO_UNITS |= {"‰": 1e-3, "permille": 1e-3, "per mille": 1e-3, "per mil": 1e-3, "ppm": 1e-6}
# Units of position that only a waist in the same unit can convert, each with its usual spelling.
INSTRUMENT_UNITS = dict.fromkeys(["px", "pix", "pixel", "pixels"], "px") | dict.fromkeys(
    ["step", "steps"], "steps"
)
COUNTS = {"count", "counts", "cts", "photon", "photons"}

_WAISTS = re.compile(
    r"(units? of |/ ?)?(the )?(beam )?(w_?0?0|waists?( w_?0)?)( units?)?|norm(ali[sz]ed|\.)?"
)
_NO_UNIT = re.compile(r"[-–—]*|1|id|#|none|n/a|(unit|dimension)less")
_RELATIVE = re.compile(r"a\.? ?u\.?|arb\.?( units?)?|frac(tions?)?\.?|rel(ative)?\.?|ratio|[vw]/[vw]")
_OTHER_PHYSICAL = re.compile(
    r"[mμunp]?(a|amps?|amperes?|s|sec|rad)|(milli|micro)?seconds|[km]?(hz|cps)|(counts?|cts|photons)/\w+"
    r"|db[mvw]?|adu|lsb|codes?|div|deg(rees?)?|°c?|[mμu]?v(pp|rms)"
    # A power of ten, which some multiply by and others divide by.
    r"|([x×*] ?)?(10\^?[-−]\d+|10\^\d+|1e[-+]?\d+)( \w+)?|[x×*] ?10+( \w+)?"
)


def normalised_text(text: str) -> str:
    """Return `text` stripped, in lower case and in Unicode form NFKC, which makes µ and μ equal."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


def with_capitals(unit: str) -> str:
    """Return a lower-case unit with its usual capitals: "mv" gives "mV"."""
    return re.sub(
        r"^(k|c|m|μ|u|n|p|db)?([vwa])$", lambda match: (match[1] or "") + match[2].upper(), unit
    ).replace("db", "dB")


def is_physical(unit: str) -> bool:
    """Return whether `unit` is a known unit, other than that of a plain fraction or of a position in w0."""
    return any(
        unit in kind for kind in (VOLTS, WATTS, METRES, RATIO_UNITS, INSTRUMENT_UNITS, COUNTS)
    ) or bool(_OTHER_PHYSICAL.fullmatch(unit))


def conversion_factor(unit: str, target: str) -> float | None:
    """Return the factor that takes a number from `unit` to `target`, or None if there is none."""
    if unit == target:
        return 1.0
    kinds = (kind for kind in (VOLTS, WATTS, METRES, RATIO_UNITS) if unit in kind and target in kind)
    return next((kind[unit] / kind[target] for kind in kinds), None)


def is_length(unit: str) -> bool:
    """Return whether `unit` is a length, pixels or motor steps."""
    return unit in METRES or unit in INSTRUMENT_UNITS


def unit_in_remark(text: str) -> str:
    """Return the one unit in a remark such as "mV, raw" or "% of total", or else the whole remark."""
    words = re.split(r"[\s,;]+", text)
    units = {word for word in words if is_unit_suffix(word)}
    # A number beside it is a factor or a setting, and "per" makes another unit.
    is_bare = not any(re.search(r"\d|^per$", word) for word in words if word != "w0")
    return units.pop() if len(units) == 1 and is_bare and not is_dimensionless(text) else text


def is_dimensionless(unit: str) -> bool:
    """Return whether `unit` means no unit, units of w0, a ratio or arbitrary units."""
    return is_waist_unit(unit) or bool(_RELATIVE.fullmatch(unit))


def means_no_unit(unit: str) -> bool:
    """Return whether `unit` is empty or a placeholder such as "-" or "none"."""
    return bool(_NO_UNIT.fullmatch(unit))


def is_waist_unit(unit: str) -> bool:
    """Return whether positions in `unit` are taken to be in w0: it says so, or means no unit."""
    return means_no_unit(unit) or bool(_WAISTS.fullmatch(unit))


def is_unit_suffix(unit: str) -> bool:
    """Return whether `unit` counts as one at the end of a name, without brackets.

    "x_mm" has a unit, but "mode_a" and "HG10_in" have none.
    """
    return unit == "w0" or (is_physical(unit) and unit not in ("a", "s", "in", "step", "code", "count"))
