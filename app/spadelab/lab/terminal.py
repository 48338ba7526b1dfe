"""Shows a run at a terminal: a progress bar, the operator's prompts, and Ctrl-C."""

import contextlib
import math
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Column

from spadelab.errors import Stopped
from spadelab.formatting import duration
from spadelab.printing import printable, unfiltered
from spadelab.sequencer.engine import Engine
from spadelab.steps.control import State
from spadelab.steps.requests import Request
from spadelab.steps.rig import Rig
from spadelab_drivers.errors import Cancelled
from spadelab_drivers.stream import Block

T = TypeVar("T")

_REFRESH_S = 0.05
_BAR_WIDTH = 20
_KEYS = "P and Enter pauses; Ctrl-C stops the bench."
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")


def has_keyboard() -> bool:
    """Return whether standard input is an interactive terminal."""
    return sys.stdin is not None and sys.stdin.isatty()


class ManualCommand(Generic[T]):
    """One action on a rig, with the interface of an `Engine`, so that a `Terminal` can run it."""

    progress = None

    def __init__(self, rig: Rig, action: Callable[[Rig], T]) -> None:
        self.rig, self.bench, self.control, self._action = rig, rig.bench, rig.control, action
        self.state = State.RUNNING
        self.listeners: list[Callable[[dict[str, Any]], None]] = []
        self._result: T
        self._failure: Exception | None = None

    def run(self) -> None:
        """Carry out the action, and keep its result or its exception for `outcome`."""
        try:
            self._result = self._action(self.rig)
        except Cancelled:
            self._failure = Stopped()
        except Exception as error:
            self._failure = error
        self.state = State.FINISHED

    def abort(self) -> None:
        """End the action and stop the bench. Any thread may call this."""
        self.control.aborted = True
        self.bench.stop()

    def outcome(self) -> T:
        """Return the action's result, or raise its exception."""
        if self._failure is not None:
            raise self._failure
        return self._result


class Terminal:
    """Runs an engine or a manual command while it shows the progress and reads the operator's answers.

    The engine runs on a thread of its own, so that Ctrl-C never interrupts a write.
    """

    quiet_s = 0.0
    """The progress bar appears only after this time."""

    def __init__(self, engine: Engine | ManualCommand[Any]) -> None:
        self._task = engine
        plain: dict[str, Any] = dict.fromkeys(("markup", "highlight", "emoji", "force_jupyter"), False)
        self._console = Console(file=unfiltered(sys.stderr), soft_wrap=True, **plain)
        self._entries: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        # A signal's handler can interrupt itself, so it must take no lock. Only this queue is safe there.
        self._stop_requests: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._ended = threading.Event()
        self._latest: Block | None = None
        self._shown: Request | None = None
        self._logged_tenths = -1
        engine.listeners.append(self._entries.put)

    def run(self) -> State:
        """Run the task to its end, and return its final state."""
        task = self._task
        columns = (
            BarColumn(bar_width=_BAR_WIDTH),
            TaskProgressColumn(),
            TextColumn(
                "{task.description}", markup=False, table_column=Column(no_wrap=True, overflow="crop")
            ),
        )
        bar = Progress(
            *columns, console=self._console, auto_refresh=False, disable=not self._console.is_terminal
        )
        row, show_from = bar.add_task("", total=1), time.monotonic() + self.quiet_s
        self._start_keyboard()
        with self._stop_on_signals(), self._working():
            try:
                running = True
                while running:
                    running = not self._ended.wait(_REFRESH_S)
                    self._print_events()
                    self._poll_keyboard(bar)
                    if task.progress is not None and time.monotonic() >= show_from:
                        self._show_progress(bar, row, task.progress.fraction)
            finally:
                if bar.live.is_started:
                    bar.stop()
        return task.state

    def _start_keyboard(self) -> None:
        if self._task.control.attended:
            self._say(_KEYS)
            threading.Thread(target=self._read_keyboard, name="keyboard", daemon=True).start()

    def _poll_keyboard(self, bar: Progress) -> None:
        """Let a subclass read an answer at each refresh. Here the keyboard has a thread of its own."""

    def _on_signal(self, number: int) -> None:
        self._stop_requests.put(True)

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        task = self._task

        def work() -> None:
            try:
                task.run()
            finally:
                self._ended.set()

        def keep(layout: str, block: Block) -> None:
            self._latest = block

        worker = threading.Thread(target=work, name="engine")
        try:
            task.bench.block_listeners.append(keep)
            worker.start()
            yield
        finally:
            # The work must not go on unattended, even after a second Ctrl-C.
            while worker.ident is not None and not self._ended.is_set():
                with contextlib.suppress(KeyboardInterrupt):
                    task.abort()
                    self._ended.wait()
            task.bench.block_listeners.remove(keep)

    @contextlib.contextmanager
    def _stop_on_signals(self) -> Iterator[None]:
        numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        # A signal that is ignored, as under nohup, stays so.
        numbers = [
            each for each in numbers if each == signal.SIGINT or signal.getsignal(each) != signal.SIG_IGN
        ]

        def abort_on_each() -> None:
            while self._stop_requests.get():
                self._task.abort()

        stopper = threading.Thread(target=abort_on_each, name="stop", daemon=True)
        stopper.start()
        before = {each: signal.signal(each, lambda number, _: self._on_signal(number)) for each in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
            self._stop_requests.put(False)
            stopper.join()

    def _read_keyboard(self) -> None:
        with contextlib.suppress(OSError, ValueError):  # The terminal has gone.
            for line in iter(sys.stdin.readline, ""):
                self._handle_input(line.strip().lower())
        self._task.control.attended = False
        self._task.control.paused = False

    def _handle_input(self, key: str, may_pause: bool = True) -> None:
        """Act on a typed line. Only a bare Enter confirms, so that typing "no" or "stop" moves nothing."""
        task, control = self._task, self._task.control
        if key == "p" and may_pause:
            control.pause()
        elif key == "" and task.state in (State.PAUSED, State.SUSPENDED):
            control.resume()
        elif key == "" or (key == "s" and task.bench.hands is not None):
            if (request := self._shown) is not None:
                control.confirm(request, delegate=key == "s")
        else:
            keys = _KEYS if may_pause else "Enter goes on; Ctrl-C stops the bench."
            self._entries.put({"event": "warning", "message": f"{key!r} does nothing. {keys}"})

    def _say(self, text: str, style: str | None = None) -> None:
        self._console.print(printable(text), style=style)

    def _print_events(self) -> None:
        say, control = self._say, self._task.control
        # Taken first, so that a request is never shown ahead of the warning that led to it.
        request, can_delegate = control.request, self._task.bench.hands is not None
        while not self._entries.empty():
            entry = self._entries.get()
            if entry["event"] in ("warning", "fault"):
                say(f"{entry['event'].capitalize()}: {entry['message']}", "yellow")
            elif entry["event"] == "verdict":
                say(entry["message"])
            elif entry.get("state") in (State.PAUSED, State.SUSPENDED):
                hint = " Press Enter to go on, or Ctrl-C to stop." if control.attended else ""
                say(f"{entry['state'].capitalize()}. {entry['message']}".strip() + hint, "bold yellow")
        if request not in (None, self._shown) and not (can_delegate and control.simulated_operator):
            assert request is not None
            say(f"\n{request.title}", "bold")
            say(request.instruction + ("" if request.goal is None else f"\n{request.goal.describe()}."))
            say(
                "Press Enter when it is done"
                + (", or S and Enter for the simulated operator." if can_delegate else ".")
            )
            self._shown = request

    def _show_progress(self, bar: Progress, row: Any, fraction: float) -> None:
        if self._console.is_terminal:
            bar.start()
            bar.update(row, completed=fraction, description=self._status(), refresh=True)
        elif (tenths := int(10 * fraction)) > self._logged_tenths:
            self._logged_tenths = tenths
            filled = "#" * (tenths * _BAR_WIDTH // 10)
            self._say(f"[{filled:-<{_BAR_WIDTH}}] {10 * tenths:3}% {self._status()}")

    def _figure(self) -> str:
        """Return the live value of the quantity that the operator is adjusting, or "" if there is none."""
        request, block = self._task.control.request, self._latest
        if request is None or request is not self._shown or request.goal is None or block is None:
            return ""
        goal = request.goal
        figure = goal.figure(block.volts, self._task.rig.conversion)
        # The label goes last, where a narrow terminal crops the line.
        value = "No reading" if math.isnan(figure) else f"{figure:.4g} {goal.unit}".strip()
        return f"{value}  {'PASSES' if goal.passes(figure) else 'not yet'}  {goal.label}"

    def _status(self) -> str:
        if (figure := self._figure()) or (progress := self._task.progress) is None:
            return figure
        steps = f"{progress.steps_done}/{progress.step_count} steps"
        if self._task.state.is_final:
            return steps
        left = "" if progress.seconds_left is None else f", {duration(progress.seconds_left)} left"
        return printable(f"{steps}{left}  {progress.title}".strip())
