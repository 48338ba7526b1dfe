"""Remembers the connected bench, so that the next console opens it again."""

import logging
from pathlib import Path

from spadelab.bench.config import load_bench
from spadelab.errors import InputError, Remedy, error_message
from spadelab.gui.session import WindowSession
from spadelab.lab.workspace.folders import is_preset
from spadelab.presets import preset_names

FIRST_BENCH = "sim"


def remember_bench(session: WindowSession) -> None:
    """Save which bench is connected. A bench that a script lent, or that has no file, is not remembered."""
    bench, file = session.controller.bench, session.controller.bench_file
    if bench is not None and file is not None and not session.borrowed:
        session.remember("bench", file.stem if is_preset("benches", file) else str(file))
        session.remember("simulate", "yes" if bench.simulation and not bench.config.simulated else "no")
        session.save_settings()


def recall_bench(session: WindowSession) -> tuple[str | Path, bool] | None:
    """Return the last bench, and whether its hardware was simulated.

    If it no longer loads, say so and return None: no other bench takes its place unasked.
    """
    last = session.recall("bench") or FIRST_BENCH
    origin = last if last in preset_names("benches") else Path(last)
    try:
        load_bench(origin)
    except (InputError, OSError) as error:
        session.announce(
            f"The last bench, {Path(last).name}, cannot be opened, so none is connected. "
            f"{error_message(error)} Correct it, or choose another on the Bench page.",
            logging.ERROR,
            remedy=Remedy.SET_UP_BENCH,
        )
        return None
    return origin, session.recall("simulate") == "yes"
