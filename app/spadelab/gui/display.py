"""Checks that a window can be opened. It does not import Qt, which would end the process if none can."""

import os
import sys

from spadelab.errors import SpadelabError

WITHOUT_A_WINDOW = "Without a window, a plan runs with: spadelab run quick --out RUN --yes"


def require_display() -> None:
    """Raise `SpadelabError` if the system needs a display server and none is configured."""
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform not in ("win32", "darwin") and not any(map(os.environ.get, screens)):
        raise SpadelabError(f"There is no display to open the console on. {WITHOUT_A_WINDOW}")
