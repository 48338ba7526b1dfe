"""Runs Python's cycle collector on the main thread only.

Python starts the collector on whichever thread happens to allocate. It could then delete a widget from a
worker thread, which Qt forbids and which can crash the program.
"""

import gc

from PyQt6.QtCore import QObject, QTimer

# A chosen value: short enough that little garbage builds up between two checks.
_CHECK_EVERY_MS = 100


class MainThreadCollector(QTimer):
    """Switches automatic collection off, and collects from a timer at Python's own thresholds instead."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        gc.disable()
        self.timeout.connect(self._collect)
        self.start(_CHECK_EVERY_MS)

    def _collect(self) -> None:
        due = [count > limit for count, limit in zip(gc.get_count(), gc.get_threshold(), strict=True)]
        if due[0]:
            gc.collect(2 if due[2] else 1 if due[1] else 0)
