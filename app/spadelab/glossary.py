"""The terms of the console and the manual. docs/glossary.md has the same text."""

import re
from typing import NamedTuple


class Term(NamedTuple):
    """A term and its meaning, in one or two sentences."""

    name: str
    meaning: str
    pattern: str = ""
    """A regular expression for the words that stand for it in a label. By default its name or the plural."""

    def is_in(self, label: str) -> bool:
        """Return whether the label uses this term, as a whole word or as a part of a name like d_best."""
        words = self.pattern or f"(?i:{self.name}s?)"
        return re.search(rf"(?<![^\W_])(?<!['’])(?:{words})(?![^\W_])", label) is not None


TERMS = (
    Term(
        "anchor",
        "One of three fixed positions at which each source is read alone, before and between scenes, to "
        "measure the drift since the calibration. The stages move to visit them.",
    ),
    Term(
        "best estimate",
        "The result to report, such as d_best. It is fitted to the mean of a scene's bins, and allows for "
        "drift and for the errors of the calibration.",
        "(?i:best estimate)|(?<=_)best",
    ),
    Term(
        "bias",
        "The distance of a scene's estimate from its reference, averaged over the scenes without its sign.",
    ),
    Term(
        "bin",
        "The shortest stretch of time that gets an estimate of its own: 0.1 ms at 10,000 bins per second. "
        "It is one sample of each signal, or the mean of several.",
    ),
    Term(
        "bound",
        "The Cramér-Rao bound: the least scatter that an unbiased estimate from one bin can have, given the "
        "calibration and the noise. That noise is the dark reading's and the light's shot noise, not the "
        "scene's own, so a scatter above the bound shows some other noise, such as vibration.",
    ),
    Term(
        "budget",
        "A result's uncertainty, split by cause into parts that add in quadrature. The noise budget splits "
        "the scatter in the same way.",
    ),
    Term("c", "The centroid: the point midway between the two sources, in w0.", "c|(?i:centroid)"),
    Term(
        "calibration",
        "Each mode's fraction of the power against position, measured with each source alone. Every "
        "estimate is a fit to these curves.",
    ),
    Term(
        "check",
        "A test of the bench, such as for hum or linearity, made from readings that a run takes anyway. It "
        "passes, fails, or has no evidence.",
        "(?i:checks)|^Check$",
    ),
    Term(
        "condition",
        "A setting under which a scene was recorded: the power, p, the shift, the length of a bin, or a "
        "swept key. Results of unlike conditions are not pooled.",
    ),
    Term(
        "d",
        "The separation: the position of source 2 minus that of source 1, in w0. It may be negative.",
        "d|(?i:separation)",
    ),
    Term(
        "dark reading",
        "A reading with both sources closed. It gives each detector's offset, which is subtracted from "
        "later readings.",
        "(?i:dark (reading|offset)s?)",
    ),
    Term(
        "demultiplexer",
        "The device that sorts the light into Hermite-Gauss modes, each with an output of its own. The "
        "second one is shifted sideways, and the names of its modes end in _2nd.",
    ),
    Term(
        "drift",
        "The slow change of the bench after its calibration: of positions, gains and offsets. Averaging "
        "does not lower it, but visits to the anchors correct it.",
    ),
    Term(
        "flag",
        "A warning on one scene or bin, such as a saturated detector or a poor fit. Read it before you use "
        "that result.",
        "(?i:flag(s|ged)?)",
    ),
    Term("fraction", "The power in one mode divided by the total power."),
    Term(
        "interval",
        "The range that covers the true value with 95% confidence, such as from d_low to d_high. It belongs "
        "to the best estimate, and includes noise, calibration and drift.",
        "(?i:intervals?)|(?<=[dcpx123…]_)(low|high)",
    ),
    Term(
        "landscape",
        "A map of how badly each d and c fit one bin's fractions. The estimate is its lowest point, and a "
        "second minimum is a scene that looks alike.",
    ),
    Term(
        "layout",
        "One way of cabling the detectors to the DAQ, which has too few inputs for all of them. To patch is "
        "to move the cables to another layout.",
        "(?i:layouts?|patch)",
    ),
    Term(
        "p",
        "The imbalance: source 1's share of the total power, from 0 to 1. Equal sources have p = 0.5.",
        "p(?!-value)|(?i:imbalance)",
    ),
    Term("plan", "A list of steps for the bench to carry out, such as align, calibrate and scan."),
    Term(
        "provisional",
        "Computed during a run, from the readings so far. The final value also uses the anchors read "
        "afterwards, and may differ.",
    ),
    Term(
        "reference",
        "A scan's independent value of d, c and p, from reading each source alone. To reference a stage is "
        "another thing: the stage seeks its zero mark.",
    ),
    Term(
        "run",
        "One execution of a plan, and the folder that stores its readings.",
        "^Runs?$|(?<=a )run",
    ),
    Term("scan", "A step that places the sources on a grid of d and c, and records a scene at each point."),
    Term(
        "scatter",
        "The standard deviation σ of the estimates from single bins, which the paper calls the sensitivity. "
        "It shows the noise alone, and is not the uncertainty of the result.",
    ),
    Term(
        "scene",
        "One arrangement of the sources, recorded for a number of bins. It gives one result with its "
        "interval.",
    ),
    Term("shift", "The sideways displacement of the second demultiplexer from the first, in w0."),
    Term(
        "sweep",
        "A step that repeats its inner steps for each value of a key, such as the power. A stage is also "
        "said to sweep when it moves a source across a range.",
    ),
    Term("trace", "A recording without gaps, which gives an estimate for every bin against time."),
    Term(
        "w0",
        "The beam's waist at the demultiplexers, and the unit of length. The bench file's waist_um converts "
        "it to µm.",
        "w[0₀]",
    ),
)


def explain(label: str) -> str:
    """Return a line with the meaning of each term that a label uses, or "" if it uses none."""
    return "\n".join(f"{term.name}: {term.meaning}" for term in TERMS if term.is_in(label))
