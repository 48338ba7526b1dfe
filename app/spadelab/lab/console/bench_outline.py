"""The parts of the connected bench and their present readings, as its diagram shows them."""

import math
from typing import TYPE_CHECKING, NamedTuple

from spadelab.bench.signals import TOTAL, has_quadrant, is_mode, on_second_demultiplexer
from spadelab.formatting import fixed
from spadelab.lab.console.device_status import statuses

if TYPE_CHECKING:
    from spadelab.live.monitor import Live
    from spadelab.live.snapshot import Snapshot

# A bar spans this many decades of a mode's share of the total power, as in the Signals column.
_DECADES = 6


class Source(NamedTuple):
    """One source: whether it is on (None if unknown), and its stage's state (None without a stage)."""

    on: bool | None
    stage: str | None


class Output(NamedTuple):
    """One mode of a demultiplexer, with its detector."""

    mode: str
    detector: str
    reading: str
    """Its power or count rate as text, or "" without light."""
    filled: float
    """Its share of the total power on a logarithmic scale, from 0 to 1."""
    saturated: bool


class BenchOutline(NamedTuple):
    """What the diagram of a bench shows, for the cable layout that is being read."""

    sources: tuple[Source, ...]
    monitors: tuple[tuple[str, str], ...]
    """The name and the reading of each detector that sees the beam before the demultiplexers."""
    filter_db: float | None
    """The attenuation of the filter, or None if this layout is read without one."""
    demultiplexers: tuple[tuple[str, tuple[Output, ...]], ...]
    """The name and the outputs of each demultiplexer that has a detector."""
    lit: bool


def outline_of(live: "Live", snapshot: "Snapshot") -> BenchOutline:
    """Return the connected bench's parts, with the readings of this snapshot."""
    config, layout, levels = live.bench.config, live.signals.layout, snapshot.levels
    inputs, states = config.layouts[layout], statuses(live, snapshot)
    if levels is not None and (levels.total_uw < live.dark_uw or {*levels.conversion.signals} != {*inputs}):
        levels = None

    def output(mode: str) -> Output:
        counted = inputs[mode].counter is not None
        detector = inputs[mode].detector or ("counter" if counted else "photodiode")
        if levels is None:
            return Output(mode, detector, "", 0.0, False)
        column = levels.conversion.column(mode)
        power_uw = 1e6 * float(levels.conversion.watts(levels.volts)[column])
        reading = f"{levels.volts[column]:,.0f} /s" if counted else f"{fixed(power_uw, 3)} µW"
        filled = 1 + math.log10(power_uw / levels.total_uw) / _DECADES if power_uw > 0 else 0.0
        return Output(mode, detector, reading, min(max(filled, 0.0), 1.0), mode in levels.saturated)

    monitors = []
    if TOTAL in inputs:
        monitors.append(("Total power", "no light" if levels is None else f"{fixed(levels.total_uw, 1)} µW"))
    if has_quadrant(inputs):
        spot = None if levels is None else levels.spot(live.bench_state.quadrant)
        monitors.append(("Quadrant", "no beam" if spot is None else f"x {fixed(spot[0], 3)} radii"))
    demultiplexers = [
        (
            name,
            tuple(
                output(each) for each in filter(is_mode, inputs) if on_second_demultiplexer(each) == second
            ),
        )
        for name, second in (("Demultiplexer 1", False), ("Demultiplexer 2", True))
    ]
    sources = [
        Source(on, states[f"Stage {n + 1}"].text if source.movable else None)
        for n, (on, source) in enumerate(zip(snapshot.sources_on, config.both_sources, strict=True))
    ]
    return BenchOutline(
        tuple(sources),
        tuple(monitors),
        config.filter.attenuation_db if config.filter is not None and config.is_counted(layout) else None,
        tuple(each for each in demultiplexers if each[1]),
        levels is not None,
    )
