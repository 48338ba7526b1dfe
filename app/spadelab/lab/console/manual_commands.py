"""The operator's manual commands, each queued as a job of a `Controller`. Sources count from 0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from spadelab.bench.sample import sample_rows
from spadelab.lab.manual import move, move_ready_stages, require_geometry, set_sample, set_sources
from spadelab.steps.requests import Request

if TYPE_CHECKING:
    from spadelab.lab.console.controller import Controller
    from spadelab.steps.rig import Rig


def jog(controller: Controller, source: int, distance_mm: float) -> None:
    """Move a stage by `distance_mm` from where it is when the command runs."""

    def action(rig: Rig) -> None:
        move_ready_stages(rig, {source: rig.bench.axes[source].ready_state().position_mm + distance_mm})

    controller.command(f"Moving stage {source + 1} by {distance_mm:+g} mm", action)


def go_to(controller: Controller, source: int, position_mm: float) -> None:
    """Move a stage to `position_mm`."""
    title = f"Moving stage {source + 1} to {position_mm:g} mm"
    controller.command(title, lambda rig: move_ready_stages(rig, {source: position_mm}))


def reference(controller: Controller, source: int) -> None:
    """Send a stage to its reference mark, once the operator confirms that the way is clear."""

    def action(rig: Rig) -> None:
        instruction = "It will move to find its reference mark. Clear the way."
        rig.ask(Request(f"Reference stage {source + 1}", instruction))
        rig.bench.reference(source, rig.control.interrupted)
        rig.bench.remove_sample()

    controller.command(f"Referencing stage {source + 1}", action)


def switch(controller: Controller, source: int, on: bool) -> None:
    """Switch a source on or off."""
    title = f"Switching source {source + 1} {'on' if on else 'off'}"
    controller.command(title, lambda rig: rig.bench.switch({source: on}, rig.control.interrupted))


def patch(controller: Controller, layout: str) -> None:
    """Switch the acquisition to a cable layout, and ask the operator to patch the cables accordingly."""

    def action(rig: Rig) -> None:
        bench = rig.bench
        rate_hz, samples = bench.acquisition
        bench.acquire(
            layout, rate_hz, max(min(samples, int(bench.config.max_sample_rate_hz(layout) // rate_hz)), 1)
        )
        rig.cabling.patch(layout)

    controller.command(f"Patching the layout {layout}", action)


def go_to_scene(controller: Controller, d: float, c: float) -> None:
    """Place the sources at separation `d` and centroid `c`, in w0, and switch both on."""
    targets_mm = require_geometry(controller.connected()).scene_mm(d, c)

    def action(rig: Rig) -> None:
        move(rig, targets_mm)
        set_sources(rig, (True, True))

    controller.command(f"Going to d = {d:+g}, c = {c:+g} w0", action)


def change_sample(controller: Controller, points: Sequence[Mapping[str, float]]) -> None:
    """Put a sample into a simulated bench's beam and switch both sources on, or with no points remove it."""
    live, has_points = controller.connected(), bool(sample_rows(points))

    def action(rig: Rig) -> None:
        set_sample(rig, live, points)
        if has_points:
            set_sources(rig, (True, True))

    controller.command("Putting in the sample" if has_points else "Removing the sample", action)
