"""A second process that opens the same run, and draws the pages that need no intervals.

It pays only when it starts with the program, since both then load and read at once. It is a fresh
interpreter, which unlike a fork or multiprocessing's spawn is safe on every system and runs no user's script.
"""

import json
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spadelab.garbage import collect_seldom

if TYPE_CHECKING:
    from spadelab.analysis.run import Run
    from spadelab.report.pdf import Sheet


class SecondCore:
    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self._process = process

    def sheets(self, run: "Run") -> "dict[str, list[Sheet]]":
        """By section. Empty if it failed, or saw a growing run at another moment.

        The caller then draws them itself, and so meets whatever error there was.
        """
        assert self._process.stdout is not None
        try:
            seen, sheets = pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            return {}
        return sheets if seen == _state(run) else {}


@contextmanager
def second_core(folder: Path, **options: Any) -> Iterator[SecondCore | None]:
    """`options` are those of `ReportOptions`. None where there is no other core to use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if cores < 2:
        yield None
        return
    # With -P, nothing is imported from the working folder, which may be a run that someone sent.
    command = [sys.executable, "-P", "-m", __name__, json.dumps([str(folder), options])]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=subprocess.PIPE, stderr=quiet) as process:
        try:
            yield SecondCore(process)
        finally:
            process.kill()


def _state(run: "Run") -> tuple[object, ...]:
    return run.bench_seconds, len(run.scenes), run.complete, bool(run.damaged)


def _draw(folder: str, given: dict[str, Any]) -> None:
    from spadelab.analysis.run import open_run
    from spadelab.analysis.study import Study
    from spadelab.report.options import ReportOptions
    from spadelab.report.page import render
    from spadelab.report.pdf import sheet_of
    from spadelab.report.sections import SECTIONS, WITHOUT_INTERVALS
    from spadelab.report.style import report_style

    run, options = open_run(folder), ReportOptions(**given)
    study = Study(run, options.modes, intervals=False)
    with report_style():
        sheets = {
            name: [sheet_of(render(page, run)) for page in SECTIONS[name](study, options)]
            for name in WITHOUT_INTERVALS
        }
    pickle.dump((_state(run), sheets), sys.stdout.buffer)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    collect_seldom()
    _draw(*json.loads(sys.argv[1]))
