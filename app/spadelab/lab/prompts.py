"""Shows a run or a command in a script or a notebook, where only `input` reaches the operator."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator

from rich.progress import Progress

from spadelab.lab.terminal import Terminal
from spadelab.steps.control import State

_FIGURE_EVERY_S = 0.3
_FIGURE_WIDTH = 70


class ScriptTerminal(Terminal):
    """A terminal that reads the keyboard only when it needs an answer. Ctrl-C ends the cell or script."""

    quiet_s = 2.0

    def _start_keyboard(self) -> None:
        """Start no thread, since one that kept reading would take the interpreter's next line."""

    def _on_signal(self, number: int) -> None:
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    def _poll_keyboard(self, bar: Progress) -> None:
        task, control = self._task, self._task.control
        asked = (request := self._shown) is control.request and request is not None
        unanswered = asked and request is not None and control.answer_to(request) is None
        held_up = task.state is State.SUSPENDED and control.needs_resume
        if not (control.attended and (unanswered or held_up)):
            return
        bar.stop()
        try:
            with self._showing_the_figure():
                answer = input()
        except (EOFError, OSError, RuntimeError):  # Interpreters differ in how they report no keyboard.
            control.attended = False
        else:
            self._handle_input(answer.strip().lower(), may_pause=False)

    @contextlib.contextmanager
    def _showing_the_figure(self) -> Iterator[None]:
        answered = threading.Event()

        def show() -> None:
            shown = False
            while not answered.wait(_FIGURE_EVERY_S):
                if figure := self._figure():
                    print(f"\r{figure:<{_FIGURE_WIDTH}}", end="", file=sys.stderr, flush=True)
                    shown = True
            if shown:
                print(file=sys.stderr)

        thread = threading.Thread(target=show, name="figure", daemon=True)
        thread.start()
        try:
            yield
        finally:
            answered.set()
            thread.join()
