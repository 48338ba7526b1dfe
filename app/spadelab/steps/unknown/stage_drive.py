"""Moves the stages along a drive while a trace records, and notes each command with its time."""

import contextlib
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spadelab.bench.own_drivers import stage_clock
from spadelab.records.drive import Drive
from spadelab.steps.rig import Rig
from spadelab.steps.unknown.drive_limits import COMMAND_HZ, check_drive, source_shares
from spadelab_drivers.errors import Cancelled, MoveFailed
from spadelab_drivers.motion import Axis
from spadelab_drivers.stream import Block

# The watch on the counters takes a fall to a fifth for blinding. The light of HG10 goes as x², so the watch
# is told of a drive that changes x² by more than this chosen factor.
_STEADY_LIGHT_WITHIN = 4.0


@dataclass
class _StallWatch:
    """Raises `MoveFailed` for a stage that stays put while it is told to move."""

    axis: Axis
    position_mm: float
    told_s: float = math.inf
    """When it was first told to go well away from `position_mm`."""

    def check(self, target_mm: float, now_s: float) -> None:
        axis = self.axis
        position_mm = (axis.last_state or axis.ready_state()).position_mm
        if axis.has_moved(self.position_mm, position_mm):
            self.position_mm, self.told_s = position_mm, math.inf
        elif axis.has_moved(self.position_mm, (self.position_mm + target_mm) / 2):
            self.told_s = min(self.told_s, now_s)
        if now_s - self.told_s > axis.settings.timeout_s:
            raise MoveFailed(
                axis.name,
                f"it has stayed at {position_mm:.5f} mm for {axis.settings.timeout_s:g} s of the drive",
                "Check that nothing blocks the carriage and that no cable pulls on it",
            )


class StageDrive:
    """One unbroken stretch of a drive about the stage positions `scene_mm`.

    `origin_s` is the trace's time 0 on the bench's clock, or None if nothing is recorded yet. Commands are
    sent from the recording's own thread while it waits for samples, so a virtual clock serves as well.
    """

    def __init__(self, drive: Drive, rig: Rig, scene_mm: Sequence[float], origin_s: float | None) -> None:
        check_drive(drive, rig, scene_mm)
        self._drive, self._rig, self._bench, self._origin_s = drive, rig, rig.bench, origin_s
        frames, shares = rig.geometry.sources, source_shares(drive, rig.bench.config.fixed_source)
        self._scene_mm = {source: scene_mm[source] for source in shares}
        self._mm_per_offset = {source: share / frames[source].w0_per_mm for source, share in shares.items()}
        self._watches = {source: _StallWatch(rig.bench.axes[source], scene_mm[source]) for source in shares}
        offsets = drive.amplitude * np.linspace(-1, 1, 101)
        squares = sum((frames[n].x(scene_mm[n]) + shares.get(n, 0.0) * offsets) ** 2 for n in rig.lit)
        self._changes_light = bool(np.max(squares) > _STEADY_LIGHT_WITHIN * np.min(squares))
        # An even number in each period, so that steps fall on them.
        self._interval_s = 1 / (2 * drive.hz * math.floor(COMMAND_HZ / (2 * drive.hz)))
        self._due_s, self._warned = -math.inf, False
        self._received_s: float | None = None
        self._sent: deque[tuple[float, float]] = deque()
        """The time on the bench's clock and the offset of each command that a piece may still need."""

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Put the scene back at the end, and at a pause.

        After a Stop or a fault nothing moves, and the step puts the scene back when it is taken up again.
        """
        bench, control = self._bench, self._rig.control
        try:
            yield
        except Cancelled:
            if not (control.aborted or bench.stopped):
                bench.move(self._scene_mm)
            raise
        bench.move(self._scene_mm)

    def note(self, block: Block) -> None:
        """Take note of a block of samples that has arrived."""
        if self._origin_s is None:
            self._origin_s = block.start_s
        self._received_s = block.end_s

    def keep_up(self) -> bool:
        """Send the commands that are due before the next block is, and return whether to cancel the wait."""
        bench, clock = self._bench, self._bench.clock
        if (origin_s := self._origin_s) is None or self._received_s is None:
            return self._rig.control.interrupted()  # The first block shows when the samples begin.
        # A thread hands a block over some time after its end.
        until_s = max(self._received_s + (1 + bench.live) * bench.stream.block_s, clock.now())
        while self._due_s <= until_s:
            self._sleep(self._due_s - clock.now())
            bench.protection.raise_if_tripped()
            if self._rig.control.interrupted() or bench.stopped:
                return True
            self._warn_if_late()
            tick = round((clock.now() - origin_s) / self._interval_s)
            self._command(self._drive.offset((tick + 1e-6) * self._interval_s))
            self._due_s = origin_s + (tick + 1) * self._interval_s
            if clock.now() >= until_s:
                break
        return self._rig.control.interrupted()

    def commands_in(self, piece: Block) -> dict[str, list[float]]:
        """Return the commands in force during a piece, with times from its start, and forget earlier ones."""
        while len(self._sent) > 1 and self._sent[1][0] <= piece.start_s:
            self._sent.popleft()
        sent = [(at_s - piece.start_s, offset) for at_s, offset in self._sent if at_s < piece.end_s]
        return {"time_s": [round(at_s, 7) for at_s, _ in sent], "offset": [round(x, 9) for _, x in sent]}

    def _warn_if_late(self) -> None:
        late_s = self._bench.clock.now() - self._due_s
        if self._sent and not self._warned and late_s * self._drive.hz > 0.25:
            self._warned = True
            problem = f"A command of the drive came {late_s:.2g} s late, which distorts the motion."
            self._rig.log("warning", message=f"{problem} Close other programs, or lower drive_hz.")

    def _sleep(self, seconds: float) -> None:
        bench = self._bench
        if seconds > 0:
            bench.clock.sleep(seconds)
            clocks = (stage_clock(bench.axes[source].stage, bench.clock) for source in self._scene_mm)
            # On a simulated bench that does not run in real time, a lab's own stage still does.
            if not bench.live and (own := next((each for each in clocks if each is not bench.clock), None)):
                own.sleep(seconds)

    def _command(self, offset: float) -> None:
        bench, times_s = self._bench, []
        is_new = not self._sent or offset != self._sent[-1][1]
        changing = is_new and self._changes_light
        with bench.protection.changing() if changing else contextlib.nullcontext():
            for source, centre_mm in self._scene_mm.items():
                target_mm = centre_mm + offset * self._mm_per_offset[source]
                if is_new:
                    bench.axes[source].start_move(target_mm, self._rig.control.interrupted)
                else:
                    bench.axes[source].ready_state()
                times_s.append(bench.clock.now())
                self._watches[source].check(target_mm, times_s[-1])
        if is_new:
            self._sent.append((sum(times_s) / len(times_s), offset))
