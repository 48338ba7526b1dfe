"""Commands given by hand. Sources count from 0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from spadelab.errors import SpadelabError
from spadelab.steps.requests import Request

if TYPE_CHECKING:
    from spadelab.analysis.calibration.geometry import Geometry
    from spadelab.bench.bench import Bench
    from spadelab.lab.console.controller import Controller
    from spadelab.live.monitor import Live
    from spadelab.steps.rig import Rig

NO_SCALE = "The stages' scale is not known. Run a scale step, or use the calibration of an earlier run."


def known_geometry(live: Live) -> Geometry | None:
    measured = live.measured
    return live.bench_state.geometry or (None if measured is None else measured.geometry)


def require_geometry(live: Live) -> Geometry:
    if (geometry := known_geometry(live)) is None:
        raise SpadelabError(NO_SCALE)
    return geometry


def move(rig: Rig, targets_mm: Mapping[int, float]) -> None:
    rig.ready_stages()
    rig.move(targets_mm)


def set_sources(rig: Rig, wanted: Sequence[bool]) -> None:
    changes = {source: on for source, on in enumerate(wanted) if rig.bench.sources_on[source] is not on}
    rig.bench.switch(changes, rig.control.interrupted)


class Pose(NamedTuple):
    """Where the stages are and which sources are on, as far as that is known."""

    positions_mm: dict[int, float]
    sources_on: list[bool]

    @classmethod
    def of(cls, bench: Bench) -> Pose:
        states = enumerate(axis.last_state for axis in bench.axes)
        positions_mm = {source: state.position_mm for source, state in states if state and state.referenced}
        return cls(positions_mm, list(map(bool, bench.sources_on)))

    def restore(self, rig: Rig) -> None:
        rig.move(self.positions_mm)
        set_sources(rig, self.sources_on)


def jog(station: Controller, source: int, distance_mm: float) -> None:
    def action(rig: Rig) -> None:
        rig.move({source: rig.bench.axes[source].ready_state().position_mm + distance_mm})

    station.command(f"Moving stage {source + 1} by {distance_mm:+g} mm", action)


def go_to(station: Controller, source: int, position_mm: float) -> None:
    title = f"Moving stage {source + 1} to {position_mm:g} mm"
    station.command(title, lambda rig: rig.move({source: position_mm}))


def reference(station: Controller, source: int) -> None:
    def action(rig: Rig) -> None:
        instruction = "It will move to find its reference mark. Clear the way."
        rig.ask(Request(f"Reference stage {source + 1}", instruction))
        rig.bench.reference(source, rig.control.interrupted)

    station.command(f"Referencing stage {source + 1}", action)


def switch(station: Controller, source: int, on: bool) -> None:
    title = f"Switching source {source + 1} {'on' if on else 'off'}"
    station.command(title, lambda rig: rig.bench.switch({source: on}, rig.control.interrupted))


def patch(station: Controller, layout: str) -> None:
    def action(rig: Rig) -> None:
        from spadelab.steps.verification import Patch

        rig.bench.patched = None
        rig.bench.acquire(layout, *rig.bench.acquisition)
        procedure = Patch({"layout": layout})
        procedure.rig = rig
        procedure.execute()

    station.command(f"Patching the layout {layout}", action)


def go_to_scene(station: Controller, d: float, c: float) -> None:
    """Place both sources, and switch them on."""
    targets_mm = require_geometry(station.connected()).scene_mm(d, c)

    def action(rig: Rig) -> None:
        move(rig, targets_mm)
        set_sources(rig, (True, True))

    station.command(f"Going to d = {d:+g}, c = {c:+g} w0", action)
