"""Keeps bright light from the single-photon detectors: decides when a shutter may open, and closes them all.

It is software, and no interlock. docs/safety.md says what it cannot do.
"""

import contextlib
import logging
import math
import threading
from collections.abc import Callable, Iterator, Sequence

from spadelab.bench.config import BenchConfig
from spadelab.bench.count_watch import CountWatch
from spadelab.errors import Remedy
from spadelab_drivers.errors import Refused
from spadelab_drivers.protocols import Clock
from spadelab_drivers.stream import Block

log = logging.getLogger(__name__)

# After the sources have been closed for this chosen time, somebody may have had the filter out.
_TEST_AGAIN_AFTER_S = 10.0
FILTER_REMEDY = "Check that the filter is in and that the detectors are on, or lower the power"


class DetectorsAtRisk(Refused):
    """The sources were closed, or kept closed, to protect the single-photon detectors.

    A run does not try again by itself, since each try would be another exposure.
    """

    remedy = Remedy.NONE

    def __init__(self, problem: str, cure: str = FILTER_REMEDY) -> None:
        super().__init__("Single-photon detectors", problem, cure)


class Protection:
    """The permission to open a shutter, and the watch that withdraws it. Without counters it does nothing.

    `close_sources` closes both, from any thread, and returns what failed.
    """

    def __init__(self, config: BenchConfig, clock: Clock, close_sources: Callable[[], list[str]]) -> None:
        self._config, self._clock, self._close_sources = config, clock, close_sources
        self.cleared: str | None = None
        """The layout for which the cables and the filter have been confirmed, if any."""
        self.prepare: Callable[[Sequence[int]], None] = lambda sources: None
        """Called with the sources that are about to open, if the bench must first be confirmed or tested."""
        self.set_watts: Callable[[], Sequence[float] | None] = lambda: None
        """Returns each source's power as it was last set, or None if that is unknown."""
        self.on_trip: Callable[[DetectorsAtRisk], None] = lambda error: log.error("%s", error)
        """Called on the reading thread, after the watch has closed the sources."""
        self._watches = {name: CountWatch(config, name) for name in config.layouts if config.is_counted(name)}
        self._lock = threading.RLock()
        self._tripped: DetectorsAtRisk | None = None
        self._flash: list[Block] | None = None
        self._trusted_until_s = -math.inf
        self._at_rest_since_s = -math.inf

    @property
    def flashing(self) -> bool:
        """Whether a test flash is under way."""
        return self._flash is not None

    def is_cleared(self, layout: str) -> bool:
        """Return whether the sources may be opened in this layout."""
        return not self._watches or self.cleared == layout

    def watch_of(self, layout: str) -> CountWatch:
        """Return the tests of a counted layout."""
        return self._watches[layout]

    def learn_dark(self, layout: str, dark: Block) -> None:
        """Take a counted layout's dark rates from this recording, so that blinding can be recognised."""
        self._watches[layout] = CountWatch(self._config, layout, dark)

    def clear(self, layout: str) -> None:
        """Allow light in this layout, whose cables and filter have just been confirmed."""
        with self._lock:
            self.raise_if_tripped()
            self.cleared = layout
            self.note_light()

    def withdraw(self) -> DetectorsAtRisk | None:
        """Allow no light until `clear`. Return the reason of a closing that has not been raised yet."""
        with self._lock:
            self.cleared, tripped, self._tripped = None, self._tripped, None
            self._watches = {name: CountWatch(self._config, name) for name in self._watches}
            return tripped

    def doubt(self) -> None:
        """Require a test flash before the next opening, since somebody may have touched the filter."""
        self._trusted_until_s = -math.inf

    def note_light(self) -> None:
        """Record that the detectors have just had light without harm."""
        self._trusted_until_s = self._clock.now() + _TEST_AGAIN_AFTER_S

    def before_opening(self, layout: str, sources: Sequence[int], dark_now: bool) -> None:
        """Have the bench confirmed or tested, if it must be before these sources open."""
        untested = layout in self._watches and dark_now and self._clock.now() > self._trusted_until_s
        if untested or not self.is_cleared(layout):
            self.prepare(sources)

    @contextlib.contextmanager
    def opening(self, layout: str) -> Iterator[None]:
        """Raise `DetectorsAtRisk` unless a shutter may open. Every command that opens one is sent inside."""
        with self._lock:
            self.raise_if_tripped()
            if not (self.is_cleared(layout) or self.flashing):
                raise DetectorsAtRisk(
                    f"the cables and the filter have not been confirmed for the layout {layout}",
                    "Patch that layout first",
                )
            watch = self._watches.get(layout)
            if watch is not None and (problem := watch.power_problem(sum(self.set_watts() or ()))):
                raise DetectorsAtRisk(
                    f"the set power of {problem}", "Lower the power, or use a denser filter"
                )
            yield

    @contextlib.contextmanager
    def test_flash(self) -> Iterator[list[Block]]:
        """Let a shutter open without confirmation, and yield a list that collects the samples meanwhile."""
        self._flash = []
        try:
            yield self._flash
        finally:
            self._flash = None

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """Mark a time in which the bench is moved or switched, so that the counts may well fall."""
        self._at_rest_since_s = math.inf
        try:
            yield
        finally:
            self._at_rest_since_s = self._clock.now()

    def inspect(self, layout: str, block: Block, maybe_lit: bool) -> None:
        """Test a block on the thread that read it, and close the sources if the detectors are at risk."""
        if (flash := self._flash) is not None:
            flash.append(block)
        watch = self._watches.get(layout)
        if watch is None or not (maybe_lit or self.flashing or self.cleared == layout):
            return
        at_rest = block.start_s - block.doubt_s > self._at_rest_since_s
        if (problem := watch.problem_in(block, at_rest)) is not None:
            self._trip(problem)

    def raise_if_tripped(self) -> None:
        """Raise the reason for which the watch closed the sources, once."""
        if self._tripped is not None:
            with self._lock:
                tripped, self._tripped = self._tripped, None
            if tripped is not None:
                raise tripped

    def _trip(self, problem: str) -> None:
        with self._lock:
            earlier, failures = self.withdraw(), self._close_sources()
            outcome = "Block the beams by hand now" if failures else "The sources were closed"
            cure = " ".join([*failures, f"{outcome}. {FILTER_REMEDY}"])
            self._tripped = earlier or DetectorsAtRisk(problem, cure)
            if earlier is None:
                self.on_trip(self._tripped)
