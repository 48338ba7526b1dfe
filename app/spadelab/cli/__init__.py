"""The command line. Results go to standard output, and progress and warnings to standard error.

Start with `commands.py`, which lists the commands. Each has a module of its own, and its function's docstring
is its help text. This is the top layer, so it may import any other package. Commands import numerical
libraries only when called, so that `--help` is quick.
"""

import io
import os
import sys

from spadelab import system
from spadelab.errors import SpadelabError, error_message
from spadelab.printing import PrintableStream
from spadelab_drivers.errors import DeviceError


def main() -> None:
    """Run the command line. An expected error ends it with a message and exit status 1, not a traceback."""
    # The matrices are tiny, so BLAS threads only spin. On a busy computer they double the run time.
    # The variable must be set before anything imports numpy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from spadelab.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows redirects in a code page, where the labels α and β would both become "?".
            unicode = system.WINDOWS and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if unicode else None, errors="replace")
    sys.stdout, sys.stderr = PrintableStream(sys.stdout), PrintableStream(sys.stderr)
    try:
        app(prog_name="spadelab")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (SpadelabError, DeviceError, OSError) as error:
        sys.exit(f"Error: {error_message(error)}")
