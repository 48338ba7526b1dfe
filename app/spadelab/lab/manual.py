"""Manual commands on a `Rig`, shared by scripts and the console. Sources count from 0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from spadelab.analysis.calibration.truth import TruthFrame
from spadelab.errors import Remedy, SpadelabError

if TYPE_CHECKING:
    from spadelab.analysis.calibration.geometry import Geometry
    from spadelab.bench.bench import Bench
    from spadelab.live.monitor import Live
    from spadelab.steps.rig import Rig

NO_SCALE = "The stages' scale is not known. Run a scale step, or use the calibration of an earlier run."
NO_SCALE_REMEDY = Remedy.CALIBRATE | Remedy.USE_SAVED_CALIBRATION


def known_geometry(live: Live) -> Geometry | None:
    """Return the stages' scale and origins from this session or the calibration in use, or None."""
    measured = live.measured
    return live.bench_state.geometry or (None if measured is None else measured.geometry)


def require_geometry(live: Live) -> Geometry:
    """Return `known_geometry`. Raise SpadelabError if there is none."""
    if (geometry := known_geometry(live)) is None:
        raise SpadelabError(NO_SCALE, remedy=NO_SCALE_REMEDY)
    return geometry


def move(rig: Rig, targets_mm: Mapping[int, float]) -> None:
    """Get the stages ready, move them to these positions, by source, and remove any simulated sample."""
    rig.ready_stages()
    move_ready_stages(rig, targets_mm)


def move_ready_stages(rig: Rig, targets_mm: Mapping[int, float]) -> None:
    """Do as `move`, but raise if a stage is not ready."""
    rig.move(targets_mm)
    rig.bench.remove_sample()
    rig.bench_state.placed = True


def set_sample(rig: Rig, live: Live, points: Sequence[Mapping[str, float]]) -> None:
    """Put a sample into the beam of a simulated bench, in the frame of the scale that is in use."""
    from spadelab.steps.sample import put_sample  # It loads PyMeasure, which is slow.

    put_sample(rig.bench, _truth_frame(live), points)
    rig.bench_state.placed = False


def _truth_frame(live: Live) -> TruthFrame | None:
    """Return the simulator's frame for the scale step behind `known_geometry`, or None."""
    if live.bench_state.geometry is not None:
        return live.bench_state.truth_frame
    if (saved := live.saved) is None or saved.measured is None:
        return None
    scale = next((step for step in saved.basis if step.kind == "scale"), None)
    return None if scale is None else TruthFrame.from_scale(scale, saved.measured.geometry.shift is not None)


def set_sources(rig: Rig, wanted: Sequence[bool]) -> None:
    """Switch each source on or off, unless it is known to be in that state already."""
    changes = {source: on for source, on in enumerate(wanted) if rig.bench.sources_on[source] is not on}
    rig.bench.switch(changes, rig.control.interrupted)


class Pose(NamedTuple):
    """The stages' positions and the sources' states, as far as they are known."""

    positions_mm: dict[int, float]
    sources_on: list[bool]

    @classmethod
    def of(cls, bench: Bench) -> Pose:
        """Return a bench's last known pose, without calling a device. Unreferenced stages are left out."""
        states = enumerate(axis.last_state for axis in bench.axes)
        positions_mm = {source: state.position_mm for source, state in states if state and state.referenced}
        return cls(positions_mm, list(map(bool, bench.sources_on)))

    def restore(self, rig: Rig) -> None:
        """Move back any stage that has left its place, and switch the sources as they were."""
        rig.move_if_away(self.positions_mm)
        set_sources(rig, self.sources_on)
