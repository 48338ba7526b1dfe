"""Does the operator's tasks on a simulated bench.

Like a person, it sees only the signals, never the truth.
"""

from collections.abc import Callable

from spadelab.bench.devices import ManualControls
from spadelab.steps.requests import Goal, Request

# Chosen turns, in knob positions, which run from −1 to 1. The probing turns are a coarse and a fine pass.
_PROBING_TURNS = (0.2, 0.06)
_FIRST_TURN = 0.2
_LARGEST_TURN = 0.5
_MAX_TRIES = 15


def arrange(request: Request, controls: ManualControls) -> None:
    """Do what needs no knob in a request: the filter, the cables, a manual shutter, and the enclosure."""
    if request.filter_in is not None:
        controls.set_filter(request.filter_in)
    if request.layout is not None:
        controls.plug(request.layout)
    if request.switch is not None:
        controls.set_shutter(*request.switch)
    if request.opens_enclosure:
        controls.open_enclosure()


def pursue(goal: Goal, controls: ManualControls, look: Callable[[], float]) -> None:
    """Turn the goal's knobs towards the goal, calling `look` for the figure after each turn.

    To minimise or maximise, each knob in turn moves to the vertex of a parabola through three positions.
    """

    def figure_at(knob: str, position: float) -> float:
        controls.turn(knob, position)
        return look()

    if goal.aim == "reach":
        _reach(goal, controls, figure_at)
        return
    for turn in _PROBING_TURNS:
        for knob in goal.knobs:
            middle = _clip(controls.knob(knob), 1 - turn)
            below, here, above = (goal.cost(figure_at(knob, middle + side * turn)) for side in (-1, 0, 1))
            curvature = below - 2 * here + above
            move = (
                turn * (below - above) / (2 * curvature)
                if curvature > 0
                else 2 * turn * (1 if above < below else -1)
            )
            controls.turn(knob, middle + _clip(move, _LARGEST_TURN))


def _reach(goal: Goal, controls: ManualControls, figure_at: Callable[[str, float], float]) -> None:
    """Reach the target by the secant method, for a figure that increases with its one knob."""
    (knob,) = goal.knobs
    position = controls.knob(knob)
    miss = figure_at(knob, position) - goal.target
    move = _FIRST_TURN if miss < 0 else -_FIRST_TURN
    for _ in range(_MAX_TRIES):
        if abs(miss) <= goal.tolerance / 4:
            return
        # At most half way to the stop, so that an attenuator is never turned fully dark.
        moved = min(max(position + move, (position - 1) / 2), 1.0)
        new_miss = figure_at(knob, moved) - goal.target
        if new_miss == miss or moved == position:
            return
        move = _clip(-new_miss * abs((moved - position) / (new_miss - miss)), _LARGEST_TURN)
        position, miss = moved, new_miss


def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
