"""The operator's manual commands, each queued as a job of a `Controller`. Sources count from 0.

The controller's argument is named `station`, as it was released, since programs may pass it by keyword.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from spadelab.lab.manual import move, require_geometry, set_sources
from spadelab.steps.requests import Request

if TYPE_CHECKING:
    from spadelab.lab.console.controller import Controller
    from spadelab.steps.rig import Rig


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
