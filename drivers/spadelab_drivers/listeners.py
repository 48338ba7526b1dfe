"""Calls listeners safely from the thread that reads a device."""

import logging
from collections.abc import Callable

log = logging.getLogger(__name__)


class ListenerGuard:
    """Calls listeners and logs their exceptions, so that a failing listener cannot stop the acquisition."""

    def __init__(self) -> None:
        self._logged: set[tuple[str, type]] = set()

    def call(self, listener: Callable[..., object], *arguments: object) -> None:
        """Call `listener(*arguments)`. Each type of exception is logged once for each listener."""
        try:
            listener(*arguments)
        except Exception as error:
            name = getattr(listener, "__qualname__", type(listener).__name__)
            if (name, type(error)) not in self._logged:  # It would recur twenty times a second.
                self._logged.add((name, type(error)))
                log.exception(
                    "The listener %s failed. Acquisition goes on, and repeats are not logged.", name
                )
