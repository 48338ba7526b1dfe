"""Handles the operating system: termination of the process, sleep, locked files and long paths.

Start with `process.py`. This package imports nothing else from spadelab.
"""

import sys

WINDOWS = sys.platform == "win32"
