"""Run as a script: the console, and `quick` in it, with only the runtime dependencies importable.

It prints, as JSON, how the run ended and every warning that reached the banner or the Log page.
"""

import json
import logging
import sys
from importlib import metadata
from importlib.machinery import PathFinder

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def required_by(project):
    """The names of the distributions that `pip install project` installs."""
    seen, waiting = set(), [(project, "")]
    while waiting:
        name, extra = entry = waiting.pop()
        if entry not in seen:
            seen.add(entry)
            for needed in map(Requirement, metadata.requires(name) or ()):
                if needed.marker is None or needed.marker.evaluate({"extra": extra}):
                    waiting += [(canonicalize_name(needed.name), each) for each in ("", *needed.extras)]
    return {name for name, _ in seen}


def hide_all_but(distributions):
    hidden = {
        module
        for module, providers in metadata.packages_distributions().items()
        if distributions.isdisjoint(map(canonicalize_name, providers))
    }

    class Finder(PathFinder):
        @classmethod
        def find_spec(cls, name, path=None, target=None):
            return None if name in hidden else super().find_spec(name, path, target)

    sys.meta_path[sys.meta_path.index(PathFinder)] = Finder
    return hidden


def run_quick_in_the_console():
    from PyQt6.QtCore import QTimer

    from spadelab.cli import main
    from spadelab.gui import application, window

    outcome, open_window = {"banner": [], "log_page": []}, application.open_window

    def open_and_operate(station, *arguments):
        shown = open_window(station, *arguments)
        add_to_log = shown.log.add

        def note(notice):
            add_to_log(notice)
            if notice.level >= logging.WARNING:
                outcome["banner" if notice.headline else "log_page"].append(notice.text)

        def operate():
            if station.job is not None or station.notices:
                return
            if station.watch is not None or outcome["banner"] or "started" in outcome:
                outcome["state"] = station.watch and station.watch.engine.state.value
                shown.close_without_asking()
            else:
                from spadelab.sequencer.plan import load_plan

                station.set_simulated_operator(True)
                station.set_speed(50)
                station.start(load_plan("quick"))
                outcome["started"] = True

        shown.log.add = note
        timer = QTimer(shown)
        timer.timeout.connect(operate)
        timer.start(50)
        return shown

    application.open_window, window.FRAME_MS = open_and_operate, 300  # Drawing would be most of the time.
    try:
        main()
    finally:
        print(json.dumps(outcome))


if __name__ == "__main__":
    hide_all_but(required_by("spadelab"))
    run_quick_in_the_console()
