"""The conditions under which a scene or a trace was recorded, and the run and set-up that it came from."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from spadelab.analysis.bench_state import BenchState
from spadelab.records.steps import Step

POWER, REPEAT = "total_uw", "repeat"
STANDARD_KEYS = (POWER, "p", "shift", "bin_s")
"""The conditions that every scene of a run has, with `REPEAT`. Any other key was swept."""
# In w0. A chosen limit, well beyond the shift step's tolerance: further off, the mount has been moved since.
_SHIFT_AS_SET_WITHIN = 0.05


class Conditions(dict[str, Any]):
    """`total_uw`, `p`, `shift` in w0, `bin_s`, every swept key, and `repeat`. An unknown value is None."""

    def __init__(self, values: Mapping[str, Any] | None = None, measured: Iterable[str] = ()) -> None:
        super().__init__(values or {})
        self.measured = frozenset(measured)
        """The keys whose values were not set, and so vary a little between like scenes."""


class Origin(NamedTuple):
    """The run that a scene belongs to."""

    path: str = ""
    bench: str = ""
    simulated: bool = False
    oversampling: int = 1
    waist_um: float = math.nan
    started_s: float = math.nan
    """When the run began, on the bench's clock."""
    created: str = ""
    """When the run was created, in ISO 8601."""


def bench_conditions(state: BenchState) -> Conditions:
    """Return the power, the imbalance and the second demultiplexer's shift, as the steps so far left them."""
    found = None if state.geometry is None else state.geometry.shift
    as_set = found and state.shift and abs(found - state.shift) <= _SHIFT_AS_SET_WITHIN
    shift = state.shift if as_set else found and round(found, 2)
    values = {POWER: (state.power_setting or {}).get(POWER), "p": state.p, "shift": shift}
    plain = {key: None if value is None else float(value) for key, value in values.items()}
    return Conditions(plain, [] if as_set else ["shift"])


def conditions_of(step: Step, bench: Conditions, watts: float, bin_s: float) -> Conditions:
    """Return the conditions of a step that recorded a total power of `watts`, in bins of `bin_s` seconds."""
    swept = {key: value for key, value in step.conditions.items() if key != REPEAT}
    values = dict.fromkeys(STANDARD_KEYS) | bench | {"bin_s": bin_s} | swept
    measured = set(bench.measured - swept.keys())
    if bench.get("p") is not None:
        values["p"] = bench["p"]
    if isinstance(swept.get(POWER), int | float) and bench.get(POWER):
        # They differ if a lab's own step sets the power, or if the scene comes before its sweep's set_p step.
        values[POWER] = min(float(swept[POWER]), bench[POWER], key=lambda uw: abs(uw - 1e6 * watts))
    if values[POWER] is None and math.isfinite(watts):
        values[POWER] = float(f"{1e6 * watts:.2g}")
        measured.add(POWER)
    if any(channel.counted for channel in step.channels):
        measured.add("bin_s")  # Counted bins are joined until each has enough counts.
    return Conditions(values | {REPEAT: step.conditions.get(REPEAT, 1)}, measured)
