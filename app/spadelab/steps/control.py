"""The buttons of a run, and the state that they act on. Any thread may press them."""

import threading
from enum import StrEnum

from spadelab.bench.stop_latch import next_sequence_number
from spadelab.errors import SpadelabError
from spadelab.steps.requests import Request
from spadelab_drivers.errors import Cancelled

POLL_S = 0.02


class State(StrEnum):
    READY = "ready"
    RUNNING = "running"
    WAITING = "waiting for the operator"
    PAUSED = "paused"
    SUSPENDED = "suspended"
    FINISHED = "finished"
    ABORTED = "aborted"
    INTERRUPTED = "interrupted"
    """A fault or an operator step needed a person, and there was none."""
    FAILED = "failed"

    @property
    def is_final(self) -> bool:
        return self in (State.FINISHED, State.ABORTED, State.INTERRUPTED, State.FAILED)


class NoOperator(SpadelabError):
    pass


class Control:
    """The state of one command of the user's. Make it at the moment when the command is given."""

    def __init__(self, *, attended: bool = False, simulated_operator: bool = False) -> None:
        self.asked_at = next_sequence_number()
        """Only a Stop from before this is lifted for the command."""
        self.attended = attended
        """Whether a person is there to answer requests and cure faults."""
        self.simulated_operator = simulated_operator
        """Lets the stand-in do operator steps. It may change at any time, and does nothing on hardware."""
        self.request: Request | None = None
        """What the operator is asked to do now."""
        self.aborted = False
        self.paused = False
        self.wrapping_up = False
        self.needs_resume = False
        """Whether a suspended run goes on only when it is told to."""
        self._answer: tuple[Request, bool] | None = None
        self._go_on = threading.Event()

    def pause(self) -> None:
        """The step under way is dropped and starts afresh on `resume`, so no record spans a pause."""
        self.paused = True

    def resume(self) -> None:
        """Ends a pause. In a suspended run, says that the cause is cured."""
        self.paused = False
        self._go_on.set()

    def wrap_up(self) -> None:
        """End an open-ended recording, which then counts as finished."""
        self.wrapping_up = True

    def confirm(self, request: Request, *, delegate: bool = False) -> None:
        """The operator did it, or with `delegate` leaves it to the stand-in. A late answer is ignored."""
        self._answer = (request, delegate)

    def interrupted(self) -> bool:
        return self.aborted or self.paused

    def checkpoint(self) -> None:
        if self.interrupted():
            raise Cancelled

    def answer_to(self, request: Request) -> bool | None:
        """Whether it was delegated; None while it is unanswered."""
        answer = self._answer
        return answer[1] if answer is not None and answer[0] is request else None

    def told_to_go_on(self, wait_s: float = 0.0) -> bool:
        told = self._go_on.wait(wait_s)
        if told:
            self._go_on.clear()
        return told
