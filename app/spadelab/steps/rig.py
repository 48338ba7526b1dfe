"""The bench as a step sees it: every wait can be interrupted, and every reading passes the interlocks."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.calibration.geometry import Geometry
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.arguments import finite_number, whole_number
from spadelab.bench.bench import Bench
from spadelab.errors import InputError, Remedy, SpadelabError
from spadelab.records.steps import Reading
from spadelab.records.traces import TraceWriter
from spadelab.steps import interlocks, simulated_operator
from spadelab.steps.attenuation import AttenuationTest
from spadelab.steps.cabling import Cabling
from spadelab.steps.control import POLL_S, Control, NoOperator
from spadelab.steps.requests import GLANCE_BINS as GLANCE_BINS
from spadelab.steps.requests import Request, default_bins
from spadelab.steps.timetable import Timetable
from spadelab_drivers.errors import BadSignal, Cancelled
from spadelab_drivers.stream import Block

# A chosen limit, since a step's readings are held in memory until it ends.
MAX_BINS_PER_STEP = 2_000_000
DARK = "dark"
REFERENCE_TITLE = "Reference the stages"


def bin_count(bins: Any) -> int:
    """Return `bins` as a number of time bins that one reading can hold, or raise `InputError`."""
    return whole_number("bins", bins, 1, MAX_BINS_PER_STEP)


def _source_index(source: Any) -> int:
    return whole_number("Within a step, sources count from 0. The source", source, 0, 1)


class Rig:
    """A step's access to the bench: it switches and moves the sources, takes readings, and asks the operator.

    Sources count from 0. A pause or a Stop raises `Cancelled`, and a failed interlock raises `BadSignal`.
    `bench_state` is what earlier steps have established, and `log(event, **details)` writes to the journal.
    """

    def __init__(
        self,
        bench: Bench,
        control: Control,
        bench_state: BenchState,
        log: Callable[..., Any] = lambda event, **details: None,
        traces: TraceWriter | None = None,
    ) -> None:
        self.bench, self.control, self.bench_state, self.log = bench, control, bench_state, log
        self.traces = traces
        """The writer of the run's traces, or None during a manual command."""
        self.readings: list[Reading] = []
        """The readings of the current step, which are stored when it ends."""
        self.lit: tuple[int, ...] = ()
        """The sources that `light` was last asked to turn on."""
        self.expects_set_power = True
        """Whether readings are checked against the powers of the last set_p step.

        Each step starts with True.
        """
        self.unseen: set[int] = set()
        """The sources whose light the power reference may miss in this step, so that darkness is no fault.

        A source that the last set_p step left faint need not be named.
        """
        self.conditions: Mapping[str, Any] = {}
        """Inside a sweep, the swept keys' present values and `repeat`."""
        self.timetable = Timetable(bench, log)
        """Fixes when the waits of a run end."""
        self.whole_mains_periods = False
        """Whether `read` lengthens a reading to whole mains periods, if the dark reading showed hum."""
        self.on_reading: Callable[[Reading], None] = lambda reading: None
        """Called with each reading that `read` takes."""
        self.advance: Callable[[float], None] = lambda fraction: None
        """Reports the fraction of a long step that is done, from 0 to 1."""
        self._targets_mm: dict[int, float] = {}
        self._confirmed: list[bool] | None = None
        self._reads_offsets = False
        self._closed: Block | None = None
        """While the offsets are being read again, samples for which the shutters were shown to be closed."""
        self.cabling = Cabling(self.ask, AttenuationTest(bench, bench_state, control.interrupted))
        """Has the operator connect a layout's cables, and confirms the filter."""
        bench.ask_to_switch = self._ask_to_switch
        bench.protection.prepare = self.cabling.prepare_opening
        bench.protection.set_watts = lambda: self.bench_state.watts
        bench.protection.doubt()

    @property
    def findings(self) -> BenchState:
        """The earlier name of `bench_state`."""
        return self.bench_state

    @property
    def conversion(self) -> Conversion:
        """The conversion from volts to powers and mode fractions, for the current layout and its dark
        offsets.
        """
        return self.bench_state.conversion(self.bench.layout, self.bench.config.channels(self.bench.layout))

    @property
    def reads_set_power(self) -> bool:
        """Whether this layout reads the total power with the same detectors as the one in which it was set.

        Counters that stand in for a total-power detector do not, if it was set with photodiodes.
        """
        config, layout = self.bench.config, self.bench.layout
        return self.conversion.has_total or config.is_counted(layout) == config.is_counted(
            config.calibration_layout
        )

    @property
    def geometry(self) -> Geometry:
        """The relation between stage positions and w0.

        Raises `SpadelabError` if no valid scale step gave one.
        """
        if self.bench_state.geometry is None:
            raise SpadelabError(
                "The stages' scale has not been measured. Run a scale step first.", remedy=Remedy.CALIBRATE
            )
        return self.bench_state.geometry

    @property
    def default_bins(self) -> int:
        """The time bins in a reading whose length is not given. They are fewer if the bins are long."""
        return default_bins(self.bench.acquisition[0])

    def begin_step(self) -> None:
        """Clear the readings and the other state of the previous step."""
        self.readings, self._targets_mm, self.expects_set_power = [], {}, True
        self._reads_offsets, self._closed, self.unseen = False, None, set()

    @contextmanager
    def far_from_axis(self, source: int) -> Iterator[None]:
        """Allow readings in which a source misses the modes. Only a total-power detector still sees it."""
        before = self.unseen
        self.unseen = before if self.conversion.has_total else before | {source}
        try:
            yield
        finally:
            self.unseen = before

    def light(self, *sources: int, keep_darkness: bool = False) -> None:
        """Turn on exactly these sources. Without arguments, turn both off.

        To turn a source off, both are first closed and the detector must confirm darkness. With
        `keep_darkness`, that dark reading is stored with the step.
        """
        self.control.checkpoint()
        sources = tuple(map(_source_index, sources))
        bench, self.lit = self.bench, sources
        wanted = [source in sources for source in (0, 1)]
        # After a Stop or an interrupted switch, a shutter may be stuck or still on its way.
        before, self._confirmed = self._confirmed, None
        if before != bench.sources_on or any(bench.sources_on[n] and not wanted[n] for n in (0, 1)):
            self._darken(everything=before != bench.sources_on, kept=keep_darkness)
        opening = {source: True for source in sources if not bench.sources_on[source]}
        bench.switch(opening, self.control.interrupted)
        self._confirmed = wanted

    def move(self, targets_mm: Mapping[int, float]) -> None:
        """Move stages to positions in mm, given by source, and wait until they have settled."""
        self.control.checkpoint()
        targets_mm = {
            _source_index(source): finite_number("The position in mm", position_mm)
            for source, position_mm in targets_mm.items()
        }
        self.bench.move(targets_mm, self.control.interrupted)
        self._targets_mm.update(targets_mm)

    def move_if_away(self, targets_mm: Mapping[int, float]) -> None:
        """Do as `move`, but give no command to a stage that is within its tolerance of its target."""
        axes = self.bench.axes
        away = {
            source: target_mm
            for source, target_mm in targets_mm.items()
            if abs(axes[source].ready_state().position_mm - target_mm) > axes[source].settings.tolerance_mm
        }
        if away:
            self.move(away)

    def place(self, source: int, x: float) -> None:
        """Move a source to the position `x`, in w0 from the first demultiplexer's axis."""
        self.move({source: self.geometry.sources[_source_index(source)].position_mm(finite_number("x", x))})

    def glance(self, bins: int | None = None, *, checked: bool = True) -> Block:
        """Return new samples without storing them. With `checked`, they must pass the interlocks.

        By default there are `GLANCE_BINS` bins, or as many as last one second if that is fewer.
        """
        self.control.checkpoint()
        bins = min(GLANCE_BINS, math.ceil(self.bench.acquisition[0])) if bins is None else bins
        block = self.bench.record(bin_count(bins), self.control.interrupted)
        if checked:
            conversion, noise_uw = self._dark_reference()
            set_watts = self.bench_state.watts if self.expects_set_power and self.reads_set_power else None
            interlocks.require_unsaturated(block, conversion)
            sources_on = self._sources_on()
            if any(sources_on) and not any(sources_on[source] for source in self._seen_sources()):
                return block
            try:
                interlocks.require_light(
                    block, conversion, sources_on, set_watts, self.bench.config.safety, noise_uw
                )
            except BadSignal:
                # A shutter or a person may have missed the command, so the next attempt gives it again.
                self._confirmed = None
                raise
        return block

    def look(self, bins: int) -> Block:
        """Return new samples outside a run, when the powers may have changed and the shutters may be unknown.

        Only the interlocks that still apply are checked.
        """
        self.expects_set_power = False
        sources_on = self.bench.sources_on
        can_tell = None not in sources_on and (
            any(sources_on) or self.bench_state.has_dark(self.bench.layout)
        )
        block = self.glance(bins, checked=can_tell)
        interlocks.require_unsaturated(block, self.conversion)
        return block

    def read(self, label: str, bins: int | None = None, *, checked: bool = True) -> Reading:
        """Take a reading and store it with the step. With `checked`, it must pass the interlocks."""
        if not isinstance(label, str):
            raise InputError(f"A reading's label is {label!r}, but should be text: rig.read(label, bins).")
        bins = self.default_bins if bins is None else bin_count(bins)
        if self.whole_mains_periods and (hum := self.conversion.hum) is not None:
            bins = hum.whole_bins(bins, self.bench.stream.rate_hz)
        return self.keep(self.reading(label, self.glance(bins, checked=checked)))

    def keep(self, reading: Reading) -> Reading:
        """Store a reading with the step, and return it."""
        self.readings.append(reading)
        self.on_reading(reading)
        return reading

    def read_offsets(self, label: str, bins: int) -> Reading:
        """Close both sources, and store and return a dark reading.

        If the total power is not at its known offset, each source is opened once to tell an offset from a
        leak.
        """
        self._reads_offsets, self._confirmed = True, None
        self.light()
        return self.read(label, bins)

    def reading(self, label: str, block: Block) -> Reading:
        """Return samples that were just taken as a `Reading`, with the bench's present state.

        It is not stored.
        """
        truth, sample = self.bench.truth(block), self.bench.true_sample(block)
        # The positions are read afterwards, so that losing a servo during the reading raises an error.
        first, second = (
            axis.held_position_mm(self._targets_mm.get(n)) for n, axis in enumerate(self.bench.axes)
        )
        stage_mm, sources_on = (first, second), self._sources_on()
        return Reading(
            label, block.volts, block.peak_volts, block.time_s, stage_mm, sources_on, truth, sample
        )

    def ask(self, request: Request) -> None:
        """Show a request, and return once it has been done. Raises `NoOperator` if nobody can do it."""
        control, hands = self.control, self.bench.hands
        if control.interrupted() or self.bench.stopped:
            raise Cancelled
        self._require_operator(request)
        control.request = request
        self.log("request", title=request.title, instruction=request.instruction)
        try:
            delegated = self._await_answer(request)
            if hands is not None:
                simulated_operator.arrange(request, hands)
                if delegated and (goal := request.goal) is not None:
                    goal = dataclasses.replace(goal, formula=goal.watched or goal.formula)
                    simulated_operator.pursue(
                        goal, hands, lambda: goal.figure(self.glance(goal.bins).volts, self.conversion)
                    )
        finally:
            control.request = None
            self.bench.protection.doubt()
        self.log("done", title=request.title, by="simulated operator" if delegated else "operator")

    def ready_stages(self) -> bool:
        """Reference the stages and switch on their servos where needed, and return whether any needed it.

        Nothing moves before the operator has agreed.
        """
        axes = self.bench.axes
        states = [axis.state() for axis in axes]
        if all(state.referenced and state.servo_on for state in states):
            return False
        # A killed program leaves its shutters open, and somebody is about to reach into the beams.
        unsafe = self.bench.make_safe()
        if unreferenced := [source for source, state in enumerate(states) if not state.referenced]:
            names = " and ".join(axes[source].name for source in unreferenced)
            instruction = f"{names} will move to find the reference mark. Clear the way."
            self.ask(Request(REFERENCE_TITLE, " ".join([*unsafe, instruction])))
            for source in unreferenced:
                self.bench.reference(source, self.control.interrupted)
        for axis, state in zip(axes, states, strict=True):
            if state.referenced and not state.servo_on:
                instruction = (
                    f"{axis.name} has lost its servo. Free the carriage; the servo is then switched on."
                )
                self.ask(Request(f"Restore the servo of {axis.name}", " ".join([*unsafe, instruction])))
                axis.enable_servo(self.control.interrupted)
        return True

    def _darken(self, everything: bool, kept: bool) -> None:
        bench = self.bench
        closing = {
            source: False
            for source, settings in enumerate(bench.config.both_sources)
            if bench.sources_on[source] is not False or (everything and settings.switch != "prompt")
        }
        bench.switch(closing, self.control.interrupted)
        try:
            if self._reads_offsets:
                self._tell_offset_from_light()
            elif kept:
                self.read(DARK)
            else:
                self.glance()
        except BadSignal:
            bench.sources_on[:] = [None, None]  # So that the operator is asked again.
            raise

    def _tell_offset_from_light(self) -> None:
        def seen(switching: Mapping[int, bool]) -> Block:
            self.bench.switch(switching, self.control.interrupted)
            block = self.glance(checked=False)
            interlocks.require_unsaturated(block, self.conversion)
            return block

        safety, (conversion, noise_uw) = self.bench.config.safety, self._dark_reference()
        if interlocks.is_dark(seen({}), conversion, safety, noise_uw):
            return
        lit, self.lit = self.lit, (0, 1)  # If this fails, a suspended run warns that it opens them.
        for source in self._seen_sources():
            opened, closed = seen({source: True}), seen({source: False})
            interlocks.require_closing(source, opened, closed, self.conversion, safety)
        self.lit, self._closed = lit, closed

    def _seen_sources(self) -> list[int]:
        return [source for source in self.bench_state.bright_sources if source not in self.unseen]

    def _dark_reference(self) -> tuple[Conversion, float]:
        """Return the conversion whose offsets the interlocks use, and the total power's dark noise in µW."""
        conversion = self.conversion
        if self._closed is None:
            return conversion, 1e6 * self.bench_state.dark_noise_watts(self.bench.layout)
        volts = self._closed.volts
        offsets = dict(zip(conversion.signals, volts.mean(axis=0).tolist(), strict=True))
        return Conversion(conversion.channels, offsets), 1e6 * float(conversion.total_watts(volts).std())

    def _simulated_operator_acts(self) -> bool:
        return self.bench.hands is not None and self.control.simulated_operator

    def _require_operator(self, request: Request) -> None:
        if not (self.control.attended or self._simulated_operator_acts()):
            by_person = "at a terminal or in the console"
            hint = by_person if self.bench.hands is None else "with --yes for a simulated operator"
            problem = f"“{request.title}” needs an operator, and there is none."
            raise NoOperator(f"{problem} {request.instruction}\nGo on {hint}.")

    def _await_answer(self, request: Request) -> bool:
        """Wait for the answer, and return whether it is left to the simulated operator, which hardware never
        allows.
        """
        while not self._simulated_operator_acts():
            delegated = self.control.answer_to(request)
            if delegated is False or (delegated and self.bench.hands is not None):
                return delegated
            if self.control.interrupted() or self.bench.stopped:
                raise Cancelled
            self._require_operator(request)
            time.sleep(POLL_S)
        return True

    def _ask_to_switch(self, source: int, on: bool) -> None:
        title = f"{'Unblock' if on else 'Block'} source {source + 1}"
        self.ask(Request(title, "This source has no shutter, so do it by hand.", switch=(source, on)))

    def _sources_on(self) -> tuple[bool, bool]:
        if self.bench.stopped:  # A Stop closes the shutters, perhaps in the middle of the samples.
            raise Cancelled
        return bool(self.bench.sources_on[0]), bool(self.bench.sources_on[1])
