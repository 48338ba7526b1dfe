"""Stops the benches when the process is ended from outside, and keeps the computer awake during a run."""

import contextlib
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack

from spadelab import system
from spadelab.system import win32

log = logging.getLogger(__name__)

# Windows kills a process 5 s after its terminal is closed.
_GRACE_S = 4.5
_ENDING_SIGNALS = ("SIGTERM", "SIGHUP")

_changed = threading.Condition()
_stops: dict[Callable[[], list[str]], int] = {}
"""The stop function of each connected bench, with its process ID, since a forked child inherits them."""
_runs: set[object] = set()


@contextlib.contextmanager
def stop_on_termination(stop: Callable[[], list[str]]) -> Iterator[None]:
    """Within this block, call `stop` if the process is ended in a way that skips Python's own clean-up.

    That covers SIGTERM and SIGHUP, and on Windows a closed terminal, Ctrl-Break, logoff and shutdown. `stop`
    returns a message for each device that it could not make safe.
    """

    def on_console_event(event: int) -> None:
        # Ctrl-Break ends the process only if it has no handler. During a run it has one.
        fatal_break = event == win32.CTRL_BREAK and _is_default(getattr(signal, "SIGBREAK", None))
        if fatal_break or event in (win32.CTRL_CLOSE, win32.CTRL_LOGOFF, win32.CTRL_SHUTDOWN):
            _stop_benches()

    with ExitStack() as hooks:
        _stops[stop] = os.getpid()
        hooks.callback(_stops.pop, stop)
        if system.WINDOWS:
            _enter_or_warn(
                hooks, win32.console_events(on_console_event), "Closing the terminal will not stop the bench"
            )
            _enter_or_warn(hooks, win32.session_end(_stop_benches), "Logging off will not stop the bench")
            _enter_or_warn(hooks, win32.fine_timers(), "Stop may take some tens of milliseconds longer")
            _enter_or_warn(hooks, win32.unthrottled(), "Stop may take longer while the window is hidden")
        else:
            hooks.enter_context(_catching_signals())
        yield


@contextlib.contextmanager
def run_in_progress() -> Iterator[None]:
    """Mark a run: Windows stays awake, and a process that is being ended waits briefly for the block to
    end.
    """
    with ExitStack() as hooks:
        if system.WINDOWS:
            _enter_or_warn(hooks, win32.awake(), "The computer may fall asleep during the run")
        _runs.add(run := object())
        try:
            yield
        finally:
            with _changed:
                _runs.remove(run)
                _changed.notify_all()


def _enter_or_warn(hooks: ExitStack, hook: AbstractContextManager[None], otherwise: str) -> None:
    try:
        hooks.enter_context(hook)
    except OSError as error:
        log.warning("%s: %s.", otherwise, error)


def _stop_benches() -> None:
    deadline = time.monotonic() + _GRACE_S
    stops = [stop for stop, process in tuple(_stops.items()) if process == os.getpid()]
    # Nothing is logged until every bench is stopped: the terminal may be gone, or may block.
    for problem in [problem for stop in stops for problem in stop()]:
        log.warning("%s", problem)
    if stops:
        with _changed:
            _changed.wait_for(lambda: not _runs, deadline - time.monotonic())


def _is_default(number: int | None) -> bool:
    return number is None or signal.getsignal(number) == signal.SIG_DFL


def _end_by_signal(number: int, _: object) -> None:
    try:
        _stop_benches()
    finally:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


@contextlib.contextmanager
def _catching_signals() -> Iterator[None]:
    """Handle the terminating signals, if this is the main thread and the program has no handler of its
    own.
    """

    def numbers() -> list[int]:
        on_main_thread = threading.current_thread() is threading.main_thread()
        return [getattr(signal, name) for name in _ENDING_SIGNALS] if on_main_thread else []

    for number in filter(_is_default, numbers()):
        signal.signal(number, _end_by_signal)
    try:
        yield
    finally:
        for number in numbers():
            if len(_stops) == 1 and signal.getsignal(number) is _end_by_signal:
                signal.signal(number, signal.SIG_DFL)
