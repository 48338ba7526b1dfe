"""Run as a script: the console and then `quick`, with only the runtime dependencies importable.

Its argument is the folder for the run. Its first line of output lists, as JSON, the console's warnings.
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


def spadelab(*arguments):
    from spadelab.cli.commands import app

    app(arguments, standalone_mode=False)


def warnings_of_the_console():
    """Those in the banner or on the Log page, once every page is built and the bench is connected."""
    from PyQt6.QtCore import QTimer

    from spadelab.gui import application, pages

    warnings, open_window = [], application.open_window

    def open_and_look(controller, *arguments):
        window = open_window(controller, *arguments)
        window.log.add = lambda notice: notice.level >= logging.WARNING and warnings.append(notice.text)
        for name in pages.PAGES:
            window.session.panel(name)

        def close_when_idle():
            if controller.job is None and not controller.notices and not window.session.tasks_pending:
                window.close_without_asking()

        timer = QTimer(window)
        timer.timeout.connect(close_when_idle)
        timer.start(50)
        return window

    application.open_window = open_and_look
    spadelab("gui")
    return warnings


if __name__ == "__main__":
    hide_all_but(required_by("spadelab"))
    print(json.dumps(warnings_of_the_console()))
    spadelab("run", "quick", "--yes", "--seed", "1", "--out", sys.argv[1])
