"""The offer to go on with a run that a crash cut short."""

from typing import NamedTuple

from spadelab.gui.dialogs import unless_work_is_lost
from spadelab.gui.session import RemedyButton
from spadelab.gui.widgets import Panel


class Offer(NamedTuple):
    text: str
    buttons: tuple[RemedyButton, ...]


def offer_to_resume(panel: Panel) -> Offer | None:
    session, controller = panel.session, panel.controller
    if (run := session.unfinished) is None:
        return None

    def resume() -> None:
        unless_work_is_lost(panel, "Resume", lambda: controller.resume(run.path), run.path)

    scenes = f", with {run.scenes} scenes" if run.scenes else ""
    return Offer(
        f"{run.path.name} was left unfinished{scenes}. Its finished steps are kept.",
        (
            RemedyButton("Resume it", resume, possible=lambda: controller.job is None),
            RemedyButton("Open it", lambda: session.panel("runs").open(run.path)),
        ),
    )
