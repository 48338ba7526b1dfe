"""Keeps a Stop in force until the user gives a new command."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterator

from spadelab_drivers.errors import Cancelled

_SEQUENCE = itertools.count(1)


def next_sequence_number() -> int:
    """Return a number larger than every earlier one. It orders commands and Stops across threads."""
    return next(_SEQUENCE)


class StopLatch:
    """Every command that opens a shutter, sets an attenuator or moves a stage is sent inside `actuating`.

    `undo` makes the bench safe. It is called when a Stop comes while such a command is being sent.
    """

    def __init__(self, undo: Callable[[], object]) -> None:
        self._undo = undo
        # Stops and commands write separate variables, so a Stop needs no lock and works in a signal handler.
        self._stopped_at, self._released_at = 0, 0
        self._for_good = False
        self._sending = threading.RLock()

    @property
    def engaged(self) -> bool:
        """Whether a Stop is in force."""
        return self._for_good or self._stopped_at > self._released_at

    def engage(self, *, for_good: bool = False) -> None:
        """Refuse actuations from now on. With `for_good`, no later command lifts that."""
        if for_good:
            self._for_good = True
        self._stopped_at = next_sequence_number()

    def release(self, asked_at: int) -> None:
        """Lift the Stops that came before the command with the sequence number `asked_at`, and no other."""
        self._released_at = max(self._released_at, asked_at)

    @contextlib.contextmanager
    def actuating(self) -> Iterator[None]:
        """Raise `Cancelled` if a Stop is in force on entering or on leaving."""
        with self._sending:
            if self.engaged:
                raise Cancelled
            try:
                yield
            finally:
                # The Stop's own commands may have reached the device just ahead of this one.
                if overtaken := self.engaged:
                    self._undo()
        if overtaken:
            raise Cancelled

    def wait_until_idle(self, timeout_s: float) -> bool:
        """Wait for an actuation that is being sent to end and be undone. Return whether it did in time."""
        if idle := self._sending.acquire(timeout=timeout_s):
            self._sending.release()
        return idle
