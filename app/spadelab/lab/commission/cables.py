"""Finds which signal is on which input from the shape of each along a sweep, independently of the gains."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from spadelab.analysis.calibration.geometry import lowest_point
from spadelab.arrays import Floats
from spadelab.bench.doctor import Severity
from spadelab.bench.signals import QUADRANT_SUM, QUADRANT_X, SECOND_SUFFIX, TOTAL, on_second_demultiplexer
from spadelab.lab.commission.outcome import CommissioningResult
from spadelab.lab.commission.sweeps import ModeSweep

# A cost is the squared logarithm of a ratio of second moments. The values below are chosen: for comparison,
# HG20 and HG30 in each other's place cost about 0.2.
_COST_OF_MOVING = 0.01
"""The cost of placing a signal on another input than the file's, so that the file wins a tie."""
_COST_OF_A_MISFIT = 2.0
"""The cost of an input that has the wrong `Shape` for a signal."""
_WORST_FIT = 0.5
"""A signal whose assigned input costs this much or more counts as missing."""
_DECISIVE_SHIFT = 0.05
"""The least offset of an HG10 null from the axis, in w0, that marks the second demultiplexer."""
_DECISIVE_DIP = 0.02
"""The least relative dip near the axis that tells the quadrant's sum from the total power."""


class Shape(StrEnum):
    """The kind of curve that an input shows along a sweep. The values are used in messages."""

    NONE = "no light"
    FLAT = "a steady level"
    ODD = "a change of sign"
    PEAKED = "a mode's peaks"


@dataclass(frozen=True)
class Cabling:
    """The assignment of signals to inputs that the sweeps imply."""

    columns: dict[str, int]
    """The column in which each signal was found."""
    missing: dict[str, str]
    """For each signal that was not found, the shape that its configured input shows instead."""
    reversed: tuple[str, ...]
    """The signals that go negative with light."""
    alike: tuple[tuple[str, str], ...]
    """The pairs of signals that the sweeps could not tell apart."""
    unjudged: tuple[str, ...]
    """The signals that have no characteristic shape along a horizontal sweep, such as HG01."""


def order_of(signal: str) -> int | None:
    """Return n for the mode HGn0 of either demultiplexer, and None for any other signal."""
    match = re.fullmatch(rf"HG(\d)0({SECOND_SUFFIX})?", signal)
    return None if match is None else int(match[1])


def ideal_mode(order: int, squared: Floats) -> Floats:
    """Return the fraction exp(−q)·qⁿ/n! of a Gaussian beam's power in HGn0, for n = `order`.

    q = `squared` is the beam's offset squared plus its tilt squared, in w0 and in units of the divergence.
    """
    return np.asarray(np.exp(-squared) * squared**order / math.factorial(order))


def identify(signals: Sequence[str], sweeps: Sequence[ModeSweep], threshold_volts: Floats) -> Cabling:
    """Return the assignment of signals to inputs that fits the sweeps best.

    `signals` names the columns as the bench file does, and that order is kept where the sweeps are ambiguous.
    `threshold_volts` (inputs,) is the smallest signal that counts as light.
    """
    from scipy.optimize import linear_sum_assignment

    count, home = len(signals), {signal: column for column, signal in enumerate(signals)}
    shapes = [[_shape(s.x, s.volts[:, n], threshold_volts[n]) for s in sweeps] for n in range(count)]
    unjudged = tuple(signal for signal in signals if _expected(signal) is None)
    misfits = np.array(
        [
            [
                min(_misfit(signal, sweep, n, shape) for sweep, shape in zip(sweeps, shapes[n], strict=True))
                if signal in unjudged or len(set(shapes[n])) > 1
                else np.mean([_misfit(signal, sweep, n, shapes[n][0]) for sweep in sweeps])
                for n in range(count)
            ]
            for signal in signals
        ]
    )
    moving = np.where(np.isin(signals, unjudged), _WORST_FIT, _COST_OF_MOVING)[:, None] * (1 - np.eye(count))
    placed = dict(zip(signals, linear_sum_assignment(misfits + moving)[1].tolist(), strict=True))
    columns = {signal: n for signal, n in placed.items() if misfits[home[signal], n] < _WORST_FIT}

    alike = []
    for pair in [(TOTAL, QUADRANT_SUM), *((signal, signal + SECOND_SUFFIX) for signal in signals)]:
        if not set(pair) <= set(home) or not (present := [each for each in pair if each in columns]):
            continue
        both = placed[pair[0]], placed[pair[1]]
        if len(present) < 2 or (first := _first_of(pair[0], both, sweeps)) is None:
            first = max(both, key=lambda n: (n == home[pair[0]]) + (sum(both) - n == home[pair[1]]))
            alike += [pair] * (len(present) == 2)
        found = [columns.pop(each) for each in present]
        columns |= {each: n for each, n in zip(pair, (first, sum(both) - first), strict=True) if n in found}

    def negative(signal: str) -> bool:
        one_sided = _expected(signal) in (Shape.FLAT, Shape.PEAKED)
        return one_sided and sum(sweep.volts[:, columns[signal]].sum() for sweep in sweeps) < 0

    columns = {signal: columns[signal] for signal in signals if signal in columns}
    missing = {signal: shapes[home[signal]][0].value for signal in signals if signal not in columns}
    return Cabling(columns, missing, tuple(filter(negative, columns)), tuple(alike), unjudged)


def _expected(signal: str) -> Shape | None:
    if order_of(signal) is not None:
        return Shape.PEAKED
    return {TOTAL: Shape.FLAT, QUADRANT_SUM: Shape.FLAT, QUADRANT_X: Shape.ODD}.get(signal)


def _shape(x: Floats, volts: Floats, threshold_volts: float) -> Shape:
    if (top := float(np.abs(volts).max())) < threshold_volts:
        return Shape.NONE
    if volts.min() < -top / 4 and volts.max() > top / 4:
        return Shape.ODD
    return Shape.FLAT if np.abs(volts[np.abs(x) <= 2]).min() > top / 2 else Shape.PEAKED


def _misfit(signal: str, sweep: ModeSweep, column: int, shape: Shape) -> float:
    """Return the cost of assigning `signal` to `column`.

    For a mode it compares the curve's second moment with the ideal one. A higher mode takes its light from
    further off the axis, whatever the beam's aberrations.
    """
    if (expected := _expected(signal)) is None:
        return 0.0
    if shape is not expected:
        return _COST_OF_A_MISFIT
    if (order := order_of(signal)) is None:
        return 0.0
    x, light = sweep.x, np.abs(sweep.volts[:, column])
    if on_second_demultiplexer(signal):
        x = x - np.average(x, weights=light)
    spread, ideal = (np.average(x**2, weights=each) for each in (light, ideal_mode(order, x**2)))
    return math.log(spread / ideal) ** 2


def _first_of(signal: str, columns: tuple[int, int], sweeps: Sequence[ModeSweep]) -> int | None:
    """Return which of two similar columns holds `signal`, or None unless every sweep agrees."""
    votes = set()
    for sweep in sweeps:
        near = np.abs(sweep.x) < 0.9
        x, curves = sweep.x[near], np.abs(sweep.volts[near][:, list(columns)].T)
        if signal == TOTAL:
            # The quadrant loses light in its gap, as the beam crosses it.
            marks, decisive = np.ptp(curves, axis=1) / curves.max(axis=1), _DECISIVE_DIP
        elif signal == "HG10":
            # The first demultiplexer's HG10 is darkest where its HG00 is brightest.
            marks, decisive = np.abs([lowest_point(x, each, 0.4) for each in curves]), _DECISIVE_SHIFT
        else:
            return None
        clear = marks.max() > max(decisive, 2 * marks.min())
        votes.add(columns[int(marks.argmin())] if clear else None)
    return votes.pop() if len(votes) == 1 else None


def describe_cables(outcome: CommissioningResult, cabling: Cabling) -> None:
    """Report the analog cabling. If every signal was found, change the file's inputs to match the cables."""
    channels = outcome.config.channels(outcome.layout)
    configured = {each.signal: each.input for each in channels if not each.counted}
    inputs = list(configured.values())
    moved = {
        signal: inputs[column]
        for signal, column in cabling.columns.items()
        if inputs[column] != configured[signal]
    }
    for signal, shown in cabling.missing.items():
        text = (
            f"No input shows {signal}, and ai{configured[signal]} shows {shown}. "
            "Check its cable, its detector's power, and that light reaches it."
        )
        outcome.report("Cables", text, Severity.FAILED)
    for signal in cabling.reversed:
        text = f"{signal} goes negative with light. Exchange the + and − wires of its input."
        outcome.report("Cables", text, Severity.FAILED)
    if moved and cabling.missing:
        outcome.report("Cables", f"{_moves(moved, configured)} Correct that too.", Severity.FAILED)
    elif moved:
        # In every layout, so that a cable which stays put between two layouts still does.
        becomes = {configured[signal]: index for signal, index in moved.items()}
        for name, layout in outcome.config.layouts.items():
            for signal, each in layout.items():
                if each.input is not None:
                    outcome.values["layouts", name, signal, "input"] = becomes.get(each.input, each.input)
        text = "The new file follows the cables as they are: leave them, and correct their labels."
        outcome.report("Cables", f"{_moves(moved, configured)} {text}", Severity.NOTE)
    describe_matches(outcome, cabling, moved, "Cables")


def describe_matches(
    outcome: CommissioningResult, cabling: Cabling, moved: Iterable[str], subject: str
) -> None:
    """Report the signals that are where the file says, and those that the sweeps leave in doubt."""
    doubted = {
        *cabling.unjudged,
        *cabling.reversed,
        *moved,
        *(each for pair in cabling.alike for each in pair),
    }
    if right := [signal for signal in cabling.columns if signal not in doubted]:
        outcome.report(subject, f"On the inputs that the file names: {', '.join(right)}.")
    doubts = [f"tell {first} from {second}" for first, second in cabling.alike]
    doubts += [f"recognise {signal}" for signal in cabling.unjudged]
    if doubts:
        text = f"The sweeps could not {', or '.join(doubts)}. Block each of those detectors in turn, and see "
        text += "which input goes dark."
        outcome.report(subject, text, Severity.NOTE)


def _moves(moved: Mapping[str, int], configured: Mapping[str, int]) -> str:
    places = "; ".join(f"{each} is on ai{index}, not ai{configured[each]}" for each, index in moved.items())
    if len(moved) == 2 and set(moved.values()) == {configured[each] for each in moved}:
        return f"{' and '.join(moved)} are swapped: {places}."
    return f"Cables are swapped: {places}."
