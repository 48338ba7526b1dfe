"""The offer to resume a run that was cut short before the console opened."""

from typing import NamedTuple

from spadelab.gui.dialogs import unless_work_is_lost
from spadelab.gui.session import RemedyButton
from spadelab.gui.widgets import Panel


class Offer(NamedTuple):
    """The text of the offer and its buttons."""

    text: str
    buttons: tuple[RemedyButton, ...]


def offer_to_resume(panel: Panel) -> Offer | None:
    """Return the offer, or None if there is no such run. `panel` is the parent of any dialog."""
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
