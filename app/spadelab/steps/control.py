"""The states of a run, and the user's controls: pause, resume, abort and confirm. Any thread may use them."""

import threading
from enum import StrEnum

from spadelab.bench.stop_latch import next_sequence_number
from spadelab.errors import SpadelabError
from spadelab.steps.requests import Request
from spadelab_drivers.errors import Cancelled

POLL_S = 0.02
"""How often a waiting run looks at the controls."""


class State(StrEnum):
    """The state of a run."""

    READY = "ready"
    RUNNING = "running"
    WAITING = "waiting for the operator"
    PAUSED = "paused"
    SUSPENDED = "suspended"
    """A fault has persisted, and the run waits for it to be remedied."""
    FINISHED = "finished"
    ABORTED = "aborted"
    INTERRUPTED = "interrupted"
    """The run ended because a fault or a manual step needed an operator, and there was none."""
    FAILED = "failed"

    @property
    def is_final(self) -> bool:
        """Whether the run has ended."""
        return self in (State.FINISHED, State.ABORTED, State.INTERRUPTED, State.FAILED)


class NoOperator(SpadelabError):
    """A fault or a manual step needs an operator, and the run is unattended."""


class Control:
    """The controls of one run or manual command. Create it at the moment when the user gives the command."""

    def __init__(self, *, attended: bool = False, simulated_operator: bool = False) -> None:
        self.asked_at = next_sequence_number()
        """The command's sequence number. Only a Stop from before it is lifted for the command."""
        self.attended = attended
        """Whether an operator is present to answer requests and remedy faults."""
        self.simulated_operator = simulated_operator
        """Whether the simulated operator answers requests.

        It may change at any time, and is ignored on hardware.
        """
        self.request: Request | None = None
        """What the operator is being asked to do, if anything."""
        self.aborted = False
        self.paused = False
        self.wrapping_up = False
        self.needs_resume = False
        """Whether a suspended run continues only on `resume`, because it cannot test for the fault itself."""
        self._answer: tuple[Request, bool] | None = None
        self._go_on = threading.Event()

    def pause(self) -> None:
        """Pause the run.

        The current step is discarded and starts again on `resume`, so no record spans a pause.
        """
        self.paused = True

    def resume(self) -> None:
        """End a pause, or tell a suspended run that the fault has been remedied."""
        self.paused = False
        self._go_on.set()

    def wrap_up(self) -> None:
        """End an open-ended recording, which then counts as finished."""
        self.wrapping_up = True

    def confirm(self, request: Request, *, delegate: bool = False) -> None:
        """Report a request as done, or with `delegate` leave it to the simulated operator.

        An answer to an earlier request is ignored.
        """
        self._answer = (request, delegate)

    def interrupted(self) -> bool:
        """Return whether the run has been paused or aborted."""
        return self.aborted or self.paused

    def checkpoint(self) -> None:
        """Raise `Cancelled` if the run has been paused or aborted."""
        if self.interrupted():
            raise Cancelled

    def answer_to(self, request: Request) -> bool | None:
        """Return None while the request is unanswered, then whether it was left to the simulated operator."""
        answer = self._answer
        return answer[1] if answer is not None and answer[0] is request else None

    def wait_for_resume(self, wait_s: float = 0.0) -> bool:
        """Wait up to `wait_s` for a call of `resume`, and return whether there was one.

        Each counts only once.
        """
        told = self._go_on.wait(wait_s)
        if told:
            self._go_on.clear()
        return told
