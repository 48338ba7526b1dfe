"""`Lab`, the bench as a script or a notebook uses it."""

import atexit
import contextlib
import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from spadelab.analysis.results.rows import ReportedScene
from spadelab.analysis.run import Run
from spadelab.arguments import finite_number, whole_number
from spadelab.bench.bench import Bench
from spadelab.errors import InputError, SpadelabError, Stopped
from spadelab.lab import manual
from spadelab.lab.connection import Connection
from spadelab.lab.console.controller import Controller
from spadelab.lab.prompts import ScriptTerminal
from spadelab.lab.samples import Samples
from spadelab.lab.session import LabSession
from spadelab.lab.terminal import ManualCommand
from spadelab.lab.workspace.folders import Workspace
from spadelab.printing import printable
from spadelab.sequencer.engine import Engine
from spadelab.sequencer.plan import Plan, load_plan, make_plan
from spadelab.steps.control import Control, State
from spadelab.steps.rig import Rig, bin_count
from spadelab.textfiles import expand_home
from spadelab_drivers.errors import Cancelled
from spadelab_drivers.stream import Block

if TYPE_CHECKING:
    from spadelab.analysis.traces.trace import Trace
    from spadelab.live.readout import Readout

T = TypeVar("T")
EngineOrNone = TypeVar("EngineOrNone", bound=Engine | None)


class Lab(LabSession):
    """A connected bench. Sources count from 1, and lengths are in w0.

    `bench`, `simulate`, `wire`, `seed` and `yes` are as on the command line. Runs are stored in the folder
    `workspace`, by default the console's. Use it in a `with` block, or call `close`.
    """

    def __init__(
        self,
        bench: str | Path = "sim",
        *,
        simulate: bool = False,
        wire: bool = False,
        seed: int | None = None,
        yes: bool = False,
        workspace: str | Path | None = None,
    ) -> None:
        super().__init__(Workspace(None if workspace is None else expand_home(workspace).absolute()))
        if seed is not None:
            seed = whole_number("seed", seed, 0, 2**63 - 1)
        self.yes, self.say = yes, _say
        self._sources: tuple[bool, bool] | None = None
        """The sources that `sources` last switched on. A Stop keeps this choice, and running a plan clears
        it.
        """
        self._console: Controller | None = None
        self._window: Any = None
        self.connect(bench, simulate, seed, wire)
        for warning in self.idle_options(yes, seed):
            self.say(warning, logging.WARNING)
        self._closing = contextlib.ExitStack()
        atexit.register(self.close)
        self._closing.callback(atexit.unregister, self.close)
        if (shell := _ipython()) is not None:
            shell.events.register("post_run_cell", self._after_cell)
            self._closing.callback(shell.events.unregister, "post_run_cell", self._after_cell)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is not None:
                self.stop()
        finally:
            self.close()

    def __repr__(self) -> str:
        if (connection := self.connection) is None:
            return "Lab: closed"
        bench, bench_state = connection.bench, connection.analysis.bench_state
        stale = bench_state.last_calibration is not None and bench_state.calibration is None
        state = (
            "calibrated" if bench_state.calibration else "calibration stale" if stale else "not calibrated"
        )
        return printable(f"Lab: {bench.config.name} ({bench.origin}), {state}, runs in {self.workspace.runs}")

    @property
    def bench(self) -> Bench:
        """The connected bench, for direct access to its devices."""
        return self.connected().bench

    def connected(self) -> Connection:
        """Return the connection. Raise SpadelabError if this Lab is closed."""
        if self.connection is None:
            raise SpadelabError("This Lab is closed. Make a new one.")
        return self.connection

    def run(
        self,
        plan: str | Path | Plan | Mapping[str, Any] | Sequence[Mapping[str, Any]],
        out: str | Path | None = None,
    ) -> Run:
        """Carry out a preset, a plan file, a step or a list of steps, and return the stored run.

        A whole plan may also be given as a dict with the keys of a plan file.
        It uses the scale and calibration of the earlier runs. `out` defaults to a new folder in the
        workspace.
        """
        control = self._new_control()
        if isinstance(plan, str | Path):
            plan = load_plan(plan)
        elif isinstance(plan, Mapping) and "kind" not in plan and "steps" in plan and "over" not in plan:
            plan = make_plan(plan, beside=Path.cwd())
        elif not isinstance(plan, Plan):
            plan = self.plan_of([plan] if isinstance(plan, Mapping) else plan)
        folder = None if out is None else expand_home(out)
        engine = self._record(f"Running {plan.name}", control, lambda: self.begin(plan, control, folder))
        return Run(engine.folder)

    def resume(self, run: str | Path) -> Run:
        """Continue an unfinished run from its first unfinished step, and return it."""
        control, path = self._new_control(), expand_home(run)
        self._record(f"Resuming {path.name}", control, lambda: self.take_up(path, control))
        return Run(path)

    def start_from(self, run: str | Path | Run) -> Run:
        """Take over an earlier run's scale and calibration, and return the short run that checks them.

        Raise SpadelabError if the anchors (single sources at known positions) no longer agree with them.
        """
        control = self._new_control()
        path = run.path if isinstance(run, Run) else expand_home(run)
        title = f"Starting from {path.name}"
        return Run(self._record(title, control, lambda: self.begin(None, control, start_from=path)).folder)

    def measure(self, label: str = "", bins: int = 1000, prompt: str = "", **keys: Any) -> ReportedScene:
        """Store `bins` time bins of whatever is in the beam as one scene, and return its results.

        They are those that `spadelab analyze` gives for the new run folder. `keys` are those of a plan's
        measure step, such as `model`, `known` and `height`.
        """
        step = {"kind": "measure", "label": label, "bins": bins, "prompt": prompt, **keys}
        engine = self._record_the_beam(step)
        if engine.analysis.is_final and (scene := engine.analysis.last) is not None:
            return ReportedScene.of(scene, engine.started_s)
        run = Run(engine.folder)
        return ReportedScene.of(run.analyse().scenes[-1], run.started_s)

    def trace(self, seconds: float, label: str = "", **keys: Any) -> "Trace":
        """Store `seconds` of whatever is in the beam without a gap, and return the trace.

        `keys` are those of a plan's trace step.
        """
        engine = self._record_the_beam({"kind": "trace", "label": label, "seconds": seconds, **keys})
        return Run(engine.folder).traces[-1]

    def place(self, d: float, c: float = 0.0) -> None:
        """Put source 1 at c − d/2 and source 2 at c + d/2, in w0. With only one stage, c follows from d."""
        control = self._new_control()
        scene = finite_number("d", d), finite_number("c", c)
        self._move(control, manual.require_geometry(self.connected().live).scene_mm(*scene))

    def move(self, source: int, x: float | None = None, *, mm: float | None = None) -> None:
        """Put one source at `x`, in w0, or its stage at `mm`, which needs no scale."""
        control = self._new_control()
        index = whole_number("source", source, 1, 2) - 1
        if (x is None) == (mm is None):
            raise InputError("Give either x, in w0, or mm, the stage's own position.")
        if index == self.bench.config.fixed_source:
            raise InputError(f"Source {source} has no stage in the bench file. Move the other source.")
        if x is not None:
            mm = (
                manual.require_geometry(self.connected().live)
                .sources[index]
                .position_mm(finite_number("x", x))
            )
        self._move(control, {index: finite_number("mm", mm)})

    def sample(self, points: Sequence[Mapping[str, float]]) -> None:
        """Put a sample, such as `[{"x": 0.1, "y": 0, "share": 0.7}, ...]`, into a simulated bench's beam.

        The keys are those of a plan's sample step. It stays until the next `sample`, `place` or `move`, and
        an empty list removes it.
        """
        control, live = self._new_control(), self.connected().live
        self._command("Changing the sample", control, lambda rig: manual.set_sample(rig, live, points))

    def sources(self, first: bool, second: bool) -> None:
        """Switch each source on or off."""
        control = self._new_control()
        if first not in (True, False) or second not in (True, False):
            raise InputError(f"Each source is True or False, not {first!r} and {second!r}.")
        self._sources = bool(first), bool(second)
        self._switch(control, self._sources)

    def read(self, bins: int = 100) -> Samples:
        """Return `bins` fresh samples, which are not stored."""
        control = self._new_control()
        bench, bench_state = self.bench, self.connected().analysis.bench_state
        conversion = bench_state.conversion(bench.layout, bench.config.channels(bench.layout))
        block = self._read_block(control, bin_count(bins))
        return Samples.of(block, conversion, 1e-6 * bench.config.safety.dark_below_uw)

    def estimate(
        self, bins: int = 100, *, model: str | None = None, known: Any = None, height: float | None = None
    ) -> "Readout":
        """Return the live view's estimate of the scene, from fresh samples that are not stored.

        If the dark reading shows hum, `bins` is raised to whole periods of the mains. `model`, `known` and
        `height` are as in `measure`. Those that are not given are the console's, or else the defaults.
        """
        control, live = self._new_control(), self.connected().live
        return live.estimate(
            self._read_block(control, live.whole_bins(bin_count(bins))), model, known, height
        )

    def stop(self) -> None:
        """Halt the stages, close the sources and end what is under way. Any thread may call it."""
        self.cancel()
        for problem in [] if (connection := self.connection) is None else connection.bench.stop():
            self.say(problem, logging.ERROR)

    def show(self) -> Any:
        """Open the console on this bench. In a plain script this returns when the window is closed."""
        self.connected()
        if (controller := self._console) is None or controller.closed:
            self._close_console()
            controller = self._console = Controller(self.workspace, self.speed or 1, session=self)
            controller.simulated_operator = self.yes
        try:
            # The console lies above this layer, and a script that never shows it must not load Qt.
            self._window = import_module("spadelab.gui.application").show(controller)
        except BaseException:
            self._close_console()
            raise
        return self._window

    def close(self) -> None:
        """Leave the bench safe, and release every device."""
        with self._closing:
            try:
                self._close_console()
            finally:
                self.disconnect()

    def _close_console(self) -> None:
        if (controller := self._console) is not None:
            window, self._console, self._window = self._window, None, None
            if window is not None and not controller.closed:
                window.close_without_asking()
            controller.close()
            controller.join()

    def _after_cell(self, result: Any) -> None:
        """Stop the bench if Ctrl-C ended a notebook's cell, since it may have come between two commands."""
        if isinstance(getattr(result, "error_in_exec", None), KeyboardInterrupt):
            self.stop()

    def _new_control(self) -> Control:
        """Return a command's `Control`. Each command calls this first, so that any later Stop ends it."""
        control = Control()
        control.simulated_operator = self.bench.hands is not None and self.yes
        control.attended = not control.simulated_operator
        return control

    @contextlib.contextmanager
    def _using_bench(self, title: str, control: Control) -> Iterator[None]:
        with self.occupied(title, control):
            try:
                control.checkpoint()
                yield
            except Cancelled:
                raise Stopped from None
            except (KeyboardInterrupt, SystemExit):
                self.stop()
                raise

    def _record(
        self, title: str, control: Control, begin: Callable[[], EngineOrNone], *, keep_sources: bool = False
    ) -> EngineOrNone:
        """Run the engine that `begin` returns, if any, and return it. Raise unless its run finishes."""
        with self._using_bench(title, control):
            if (engine := begin()) is not None:
                path, self._sources = engine.folder, self._sources if keep_sources else None
                advice = f"Every finished step is kept. Go on with: lab.resume({str(path)!r})"
                try:
                    ending = ScriptTerminal(engine).run()
                except KeyboardInterrupt:
                    self.say(f"Stopped. {advice}", headline=True)
                    raise
                if ending is State.ABORTED:
                    raise Stopped(f"The run was stopped.\n{advice}")
                if ending is not State.FINISHED:
                    raise SpadelabError(engine.message if engine.refused else f"{engine.message}\n{advice}")
        return engine

    def _record_the_beam(self, step: dict[str, Any]) -> Engine:
        """Record one step with the chosen sources, and reopen them afterwards, since a run ends closed."""
        control, wanted = self._new_control(), self._sources
        if wanted is not None and not any(wanted):
            raise SpadelabError("There is no light: both sources are off. Switch on with lab.sources.")
        were_open = wanted == tuple(self.bench.sources_on)
        alone = {} if wanted is None or all(wanted) else {"source": wanted.index(True) + 1}
        plan = self.plan_of([alone | step])
        engine = self._record(
            f"Running {plan.name}", control, lambda: self.begin(plan, control), keep_sources=True
        )
        if wanted is not None and were_open:
            with contextlib.suppress(Stopped):  # The run is complete, and the sources stay closed.
                self._switch(control, wanted)
        return engine

    def _command(self, title: str, control: Control, action: Callable[[Rig], T]) -> T:
        with self._using_bench(title, control):
            command = ManualCommand(self.rig(control), action)
            ScriptTerminal(command).run()
            return command.outcome()

    def _switch(self, control: Control, wanted: Sequence[bool]) -> None:
        self._command("Switching the sources", control, lambda rig: manual.set_sources(rig, wanted))

    def _move(self, control: Control, targets_mm: Mapping[int, float]) -> None:
        self._command("Moving", control, lambda rig: manual.move(rig, targets_mm))

    def _read_block(self, control: Control, bins: int) -> Block:
        return self._command("Reading", control, lambda rig: rig.look(bins))


def _say(text: str, level: int = logging.INFO, *, headline: bool = False, **_: object) -> None:
    if headline or level >= logging.WARNING:
        print(printable(f"Warning: {text}" if level >= logging.WARNING else text), file=sys.stderr)


def _ipython() -> Any:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
