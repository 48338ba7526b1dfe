"""The session: connects a bench, keeps what is known about it, and starts runs and manual commands on it."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spadelab.analysis.bench_state import CHANNELS
from spadelab.analysis.running import RunningAnalysis
from spadelab.analysis.saved.calibration import SavedCalibration, is_run
from spadelab.bench import doctor
from spadelab.bench.bench import Backend, Bench
from spadelab.bench.config import BenchConfig, load_bench
from spadelab.bench.connect import choose_backend, connect
from spadelab.bench.editing import only_channels_differ
from spadelab.bench.stop_latch import next_sequence_number
from spadelab.errors import InputError, Remedy, SpadelabError
from spadelab.lab.connection import Connection
from spadelab.lab.workspace.folders import Workspace
from spadelab.lab.workspace.logfile import BENCH_FILE, note_use
from spadelab.presets import locate
from spadelab.records.folder import RunFolder
from spadelab.records.steps import Step
from spadelab.steps.control import Control
from spadelab.steps.rig import Rig
from spadelab.tomlfiles import validate

if TYPE_CHECKING:  # The sequencer loads PyMeasure, which takes longer than connecting a bench.
    from spadelab.sequencer.engine import Engine
    from spadelab.sequencer.plan import Acquisition, Plan
    from spadelab.sequencer.resuming import UnfinishedRun

log = logging.getLogger(__name__)

# A chosen wait, far longer than the console's polling of the stages between commands.
_BUSY_AFTER_S = 1.0


class LabSession:
    """The one interface to a bench for scripts, the terminal and the console. Its methods block."""

    def __init__(self, workspace: Workspace, speed: float | None = None) -> None:
        self.workspace = workspace
        self.speed = speed
        """A simulated bench's speed, as a multiple of real time. With None it runs as fast as possible."""
        self.connection: Connection | None = None
        self.say: Callable[..., None] = lambda text, level=logging.INFO, **_: log.log(level, "%s", text)
        """Called with each message for the user, and its logging level. By default it logs the message."""
        self.on_connect: Callable[[Connection], None] = lambda connection: None
        """Called with each new connection, before it becomes `connection`."""
        self.on_run: Callable[[Engine], None] = lambda engine: None
        """Called with the engine of each run, before the run starts."""
        self._turn = threading.Lock()
        self._doing: tuple[str, Control] | None = None
        self._cancelled_at = 0

    def connected(self) -> Connection:
        """Return the connection. Raise SpadelabError if no bench is connected."""
        if (connection := self.connection) is None:
            raise SpadelabError("No bench is connected. Connect one first.", remedy=Remedy.SET_UP_BENCH)
        return connection

    def connect(
        self, bench: str | Path, simulate: bool = False, seed: int | None = None, wire: bool = False
    ) -> None:
        """Connect a preset or a bench file, in place of the present bench.

        If that fails, nothing is connected: hardware never falls back to the simulator.
        """
        self.disconnect()
        file = locate("benches", bench).absolute()
        note_use(BENCH_FILE, file)
        config = load_bench(file)
        self._connect(config, choose_backend(config, simulate, wire), file, seed)

    def disconnect(self) -> None:
        """Leave the bench in its state for exit, and release its devices. It need not be connected."""
        if (connection := self.connection) is None:
            return
        try:
            connection.bench.close()
        finally:
            self.connection = None
            if (live := connection.watched) is not None:
                live.close()
        self.say(f"Disconnected {connection.bench.config.name}.")

    @contextlib.contextmanager
    def occupied(self, title: str, control: Control) -> Iterator[None]:
        """Reserve the bench for one command, since a script and a console may share it.

        Raise SpadelabError if another command keeps it for more than a second.
        """
        if not self._turn.acquire(timeout=_BUSY_AFTER_S):
            doing = "another command" if (held := self._doing) is None else f"“{held[0]}”"
            raise SpadelabError(f"The bench is busy with {doing}. Let it finish, or stop it.")
        try:
            self._doing = title, control
            if control.asked_at < self._cancelled_at:
                control.aborted = True
            yield
        finally:
            self._doing = None
            self._turn.release()

    @property
    def busy(self) -> bool:
        """Whether a command has reserved the bench."""
        return self._turn.locked()

    def cancel(self) -> None:
        """Abort every command given so far, from any thread. This does not halt the devices: `Bench.stop`
        does.
        """
        self._cancelled_at = next_sequence_number()
        if (doing := self._doing) is not None:
            doing[1].aborted = True

    def rig(self, control: Control) -> Rig:
        """Return a rig for a manual command, after lifting any Stop from before that command was given."""
        connection = self.connected()
        connection.bench.rearm(control.asked_at)
        control.checkpoint()
        return Rig(connection.bench, control, connection.analysis.bench_state)

    def plan_of(self, steps: Sequence[Mapping[str, Any]], acquisition: Acquisition | None = None) -> Plan:
        """Return a plan of these steps, by default with the last run's acquisition settings.

        The modules of a lab's own steps are looked for in the working folder.
        """
        from spadelab.sequencer.plan import Acquisition, make_plan

        acquisition = acquisition or self.connected().acquisition or Acquisition()
        head = {"acquisition": acquisition.model_dump(), "steps": steps}
        plan = make_plan(head, "The list of steps", Path.cwd())
        return plan.model_copy(update={"name": plan.steps[-1]["kind"][-100:]})

    def begin(
        self,
        plan: Plan | None,
        control: Control,
        out: Path | None = None,
        start_from: Path | None = None,
        inherited: Sequence[Step] | None = None,
    ) -> Engine:
        """Prepare a run and return its engine. Nothing moves until the engine is run.

        The run uses the scale and calibration of the session's earlier runs, or those of the run
        `start_from`. `plan` may be None only with `start_from`. `out` defaults to a new folder in the
        workspace. A simulated `start_from` run's bench replaces the connected one. Or it uses the steps
        `inherited`, from `return_to`.
        """
        from spadelab.sequencer.resuming import last_state
        from spadelab.sequencer.starting import start_run, take_over_plan

        connection = self.connected()
        from_this_session = start_from is None and inherited is None
        if start_from is None:
            assert plan is not None
            inherited = connection.analysis.bench_state.standing if inherited is None else inherited
        else:
            earlier = RunFolder(start_from)
            self._require_same_kind(earlier)
            saved = SavedCalibration.from_run(earlier).fitted_to(connection.bench.config)
            for note in saved.notes:
                self.say(note, logging.WARNING)
            inherited = list(saved.basis)
            plan = take_over_plan(plan, inherited)
            if not self._is_connected_to(earlier):
                bench, state = connection.bench, last_state(earlier)
                self._connect(bench.config, bench.backend, connection.file, earlier.manifest.seed, state)
                connection = self.connected()
        out = out or self.workspace.new_run_folder(plan.name)
        engine = start_run(
            plan,
            connection.bench,
            out,
            control,
            inherited=inherited,
            bench_file=connection.file,
            inheritance=connection.inheritance,
        )
        engine.analysis.bench_state.placed = connection.analysis.bench_state.placed
        connection.follow(engine, at_once=from_this_session)
        self.on_run(engine)
        return engine

    def take_up(self, path: Path, control: Control) -> Engine | None:
        """Prepare to resume a run, connecting its bench if need be. Return None if no step is left to do."""
        from spadelab.sequencer.resuming import UnfinishedRun
        from spadelab.sequencer.starting import resume_run

        with contextlib.ExitStack() as unless_taken_over:
            unfinished = UnfinishedRun(path)
            unless_taken_over.callback(unfinished.close)
            for damage in unfinished.damaged:
                self.say(damage, logging.WARNING)
            if not unfinished.pending:
                return None
            connection = self._connect_bench_of(unfinished)
            changed = [kind for kind, at_s in connection.outdated_s.items() if at_s >= unfinished.reached_s]
            unfinished.analysis.outdate(*changed)
            engine = resume_run(unfinished, connection.bench, control)
            unless_taken_over.pop_all()
        connection.follow(engine, at_once=False)
        self.on_run(engine)
        return engine

    def return_to(self, path: Path) -> list[Step]:
        """Connect a run's bench as a resume does, and return the set-up steps that the run left valid.

        A run that inherits them verifies the bench before it relies on them, as every run does. Raises
        `InputError` if the run cannot be read, or if the bench's settings or devices have changed since.
        """
        from spadelab.sequencer.resuming import UnfinishedRun

        with contextlib.closing(UnfinishedRun(path)) as earlier:
            earlier.require_same(self._connect_bench_of(earlier).bench)
            return earlier.analysis.bench_state.standing

    def _connect_bench_of(self, run: UnfinishedRun) -> Connection:
        if not self._is_connected_to(run.writer.folder):
            run.bench_config()  # A bad file is refused before the present bench is disconnected.
            self.disconnect()
            self._adopt(run.connect(self.speed), run.bench_file)
        return self.connected()

    def use_calibration(self, source: Path | SavedCalibration) -> None:
        """Use a run's last calibration, or a table, for the live estimates.

        If the run is not of the connected bench, and was simulated, its simulated bench replaces the
        connected one. With hardware connected, that raises `InputError`.
        """
        if isinstance(source, SavedCalibration):
            saved = source
        elif is_run(source):
            folder = RunFolder(source)
            saved, manifest = SavedCalibration.from_run(folder), folder.manifest
            if not self._is_connected_to(folder) and saved.simulator_state is not None:
                # Opening a run must not import the drivers that it names.
                config = validate(manifest.bench, BenchConfig, str(source)).without_own_drivers()
                self._connect(config, Backend.SIMULATED, None, manifest.seed, saved.simulator_state)
        else:
            saved = SavedCalibration.from_table(source)
        live = self.connected().live
        live.saved = saved.fitted_to(live.bench.config)
        self.say(f"Estimating with the calibration of {saved.name}.", headline=True)

    def reconfigure(self, file: Path) -> None:
        """Reconnect the bench with a file that differs only in its channels, such as gains and ranges.

        The alignment stays valid, and the calibration becomes stale.
        """
        before, config = self.connected(), load_bench(file)
        bench = before.bench
        if not only_channels_differ(bench.config, config):
            raise InputError(
                f"{file.name} differs in more than its channels. Connect it as a new bench.",
                remedy=Remedy.SET_UP_BENCH,
            )
        self._connect(config, bench.backend, file.absolute(), bench.seed, bench.snapshot())
        self.connected().take_over(before)
        if config.layouts != bench.config.layouts:
            self.connected().outdate(CHANNELS)

    def examine(self, bench: str | Path | None, simulate: bool) -> Iterator[doctor.Finding]:
        """Yield the findings of `spadelab doctor`. The connected bench is checked without reconnecting."""
        connection = self.connection
        if bench is None:
            return doctor.examine_connected(self.connected().bench)
        file = locate("benches", bench)
        config = load_bench(file)
        backend = choose_backend(config, simulate)
        if connection is not None and (config, backend) == (
            connection.bench.config,
            connection.bench.backend,
        ):
            return doctor.examine_connected(connection.bench)
        if connection is not None and backend is connection.bench.backend is Backend.HARDWARE:
            raise SpadelabError(
                "The check needs the devices to itself. Disconnect the bench first.",
                remedy=Remedy.SET_UP_BENCH,
            )
        return doctor.examine(config, backend, beside=file.parent)

    def idle_options(self, yes: bool, seed: int | None) -> list[str]:
        """Return a warning for each of --yes and --seed that was given but has no effect on this bench."""
        bench, warnings = self.connected().bench, []
        if yes and bench.hands is None:
            warnings.append("--yes does nothing on hardware. Every manual step still needs a person.")
        if seed is not None and bench.seed is None:
            warnings.append("--seed does nothing on hardware. For a dry run, add --simulate.")
        return warnings

    def _connect(
        self,
        config: BenchConfig,
        backend: Backend,
        file: Path | None,
        seed: int | None,
        state: Mapping[str, Any] | None = None,
    ) -> None:
        self.disconnect()
        beside = None if file is None else file.parent
        bench = connect(config, backend, seed=seed, speed=self.speed, simulator_state=state, beside=beside)
        self._adopt(bench, file)

    def _adopt(self, bench: Bench, file: Path | None) -> None:
        connection = Connection(bench, file, RunningAnalysis.of(bench.config))
        bench.protection.on_trip = self._report_trip
        self.on_connect(connection)
        self.connection = connection
        self.say(f"Connected {bench.config.name} ({bench.origin}).")
        if bench.backend is Backend.HARDWARE and (warning := bench.config.warning_on_hardware):
            self.say(warning, logging.WARNING, remedy=Remedy.SET_UP_BENCH | Remedy.COMMISSION)

    def _report_trip(self, error: Exception) -> None:
        """Say at once that the sources were closed to protect the detectors, unless a command will."""
        if not self.busy:
            self.say(str(error), logging.ERROR)

    def _require_same_kind(self, run: RunFolder) -> None:
        if run.manifest.simulated != (self.connected().bench.snapshot() is not None):
            kinds = ("simulated", "hardware") if run.manifest.simulated else ("from hardware", "simulated")
            raise InputError(
                f"{run.path.name} is {kinds[0]}, and the connected bench is {kinds[1]}. "
                "Change the bench first."
            )

    def _is_connected_to(self, run: RunFolder) -> bool:
        """Return whether the connected bench can continue from `run`.

        Hardware keeps its own state. A simulated bench must have recorded the run: the same seed is not
        enough. Raises `InputError` if one of the two is simulated and the other is not.
        """
        if (connection := self.connection) is None:
            return False
        self._require_same_kind(run)
        return not run.manifest.simulated or run.path.resolve() in connection.recorded
