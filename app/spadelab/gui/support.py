"""The Help menu's command that saves a support bundle."""

import time
from collections.abc import Iterator
from pathlib import Path

from spadelab.gui.dialogs import choose_path
from spadelab.gui.widgets import Panel
from spadelab.lab.console.controller import Controller
from spadelab.lab.workspace import support_bundle

_POLL_S = 0.05


def save_support_bundle(panel: Panel) -> None:
    """Ask for a file name and write the bundle there. `panel` is the parent of the file chooser.

    The devices are checked for it first, unless the bench is busy.
    """
    controller, workspace = panel.controller, panel.controller.workspace

    def write(path: Path) -> None:
        connected, busy = controller.bench is not None, controller.job
        if connected and busy is None:
            controller.examine()
        check, monitor, in_use = controller.job, controller.run_monitor, controller.bench_file

        def bundle(out: Path) -> None:
            file = in_use or support_bundle.last_bench(workspace)

            def findings() -> Iterator[str]:
                if busy is not None:
                    yield f"The bench was busy with “{busy.title}”, and was left alone. The last check found:"
                    yield from controller.examination
                elif connected:
                    yield from _findings_of(controller, check)
                else:
                    yield from support_bundle.examine_file(file)

            support_bundle.write_bundle(
                out, workspace, file, findings, None if monitor is None else monitor.engine.folder
            )

        panel.session.write(path, bundle)

    start = workspace.home / f"spadelab-support-{time.strftime('%Y%m%d-%H%M')}.zip"
    choose_path(panel, "save", "Save a support bundle", start, write, "Zip files (*.zip)")


def _findings_of(controller: Controller, check: object) -> list[str]:
    """Wait until the job `check` has ended, and return what it found."""
    while check is not None and controller.job is check:
        time.sleep(_POLL_S)
    return controller.examination
