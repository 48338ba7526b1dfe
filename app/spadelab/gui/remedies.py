"""The cures that messages name, as buttons. A message gets one by its words, whichever layer wrote it."""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

from spadelab.gui.pages import PAGES
from spadelab.gui.session import RemedyButton, WindowSession
from spadelab.lab.console import workflow
from spadelab.lab.console.controller import Controller
from spadelab.lab.console.workflow import Phase
from spadelab.steps.control import State

if TYPE_CHECKING:
    from spadelab.live.monitor import Live
    from spadelab.steps.rig import Rig


def _free(controller: Controller) -> bool:
    return controller.live is not None and controller.job is None


def _suspended(controller: Controller) -> bool:
    return (engine := controller.engine) is not None and engine.state is State.SUSPENDED


class _Standard(NamedTuple):
    label: str
    phrase: str
    """A regular expression for the words that name it."""
    act: Callable[[WindowSession], object]
    possible: Callable[[Controller], bool] = _free
    needed: Callable[["Live"], bool] | None = None
    """Whether the trouble that it cures is there, where the bench shows that."""


def _do(task: Phase, session: WindowSession) -> None:
    controller = session.controller
    controller.start(workflow.plan_for_phase(session.panel("plans").plan(), task, controller.connected()))
    session.bring_up({Phase.ALIGN: "align", Phase.CALIBRATE: "calibration", Phase.MEASURE: "scan"}[task])


def _renewable(controller: Controller) -> bool:
    return (live := controller.live) is not None and controller.job is None and live.can_renew


def _renew(session: WindowSession, anchors_only: bool) -> None:
    """The scene that was being watched is put back afterwards."""
    from spadelab.sequencer.starting import anchor_visit_plan, recalibration_plan

    basis = session.controller.connected().bench_state.basis
    session.controller.start((anchor_visit_plan if anchors_only else recalibration_plan)(basis), restore=True)


def _ready_stages(session: WindowSession) -> None:
    """A suspended run sees to the stages itself, once it is told to go on."""

    def ready(rig: "Rig") -> None:
        rig.ready_stages()

    if (engine := session.controller.engine) is not None:
        engine.control.resume()
    else:
        session.controller.command("Readying the stages", ready)


def _patch(session: WindowSession) -> None:
    from spadelab.bench.config import MEASUREMENT
    from spadelab.lab.console import manual_commands

    manual_commands.patch(session.controller, MEASUREMENT)


def _sources_on(session: WindowSession) -> None:
    from spadelab.lab.console import manual_commands

    for source in (0, 1):
        manual_commands.switch(session.controller, source, True)


def _pause(session: WindowSession) -> None:
    if (engine := session.controller.engine) is not None:
        engine.control.pause()


def _check(session: WindowSession) -> None:
    """Those that are connected, whichever file the Bench page shows."""
    session.bring_up("bench")
    page = session.panel("bench")
    if session.controller.live is None:
        page.examine()
    else:
        session.controller.examine()
        page.tabs.setCurrentWidget(page.findings)


def _rehearsed(controller: Controller) -> bool:
    faults = None if (bench := controller.bench) is None else bench.faults
    return faults is not None and bool(faults.present())


def _end_rehearsal(session: WindowSession) -> None:
    if (faults := session.controller.connected().bench.faults) is not None:
        faults.clear()
        session.controller.say("The rehearsed faults are cured.")


def _stages(live: "Live", wrong: Callable[..., bool]) -> bool:
    return any(axis.last_state is not None and wrong(axis.last_state) for axis in live.bench.axes)


def _page(name: str, label: str, phrase: str) -> _Standard:
    return _Standard(label, phrase, lambda session: session.bring_up(name), lambda _: name in PAGES)


_STANDARD = {
    "align": _Standard("Align", r"\balign (it |the bench )?again", partial(_do, Phase.ALIGN)),
    "calibrate": _Standard(
        "Calibrate",
        r"\bcalibrate (it )?again|\bcalibrate,|\bcalibrate first|new calibration|run a scale step"
        r"|has no calibration|run a plan that calibrates",
        partial(_do, Phase.CALIBRATE),
        needed=lambda live: live.curves is None,
    ),
    "anchors": _Standard(
        "Read the anchors", r"\bread the anchors", partial(_renew, anchors_only=True), _renewable
    ),
    "recalibrate": _Standard("Calibrate again", r"(?!)", partial(_renew, anchors_only=False), _renewable),
    "measure": _Standard("Measure", r"\bmeasure again", partial(_do, Phase.MEASURE)),
    "dark": _Standard(
        "Read dark offsets",
        r"no dark offsets|read (the |new )?dark|new dark reading|dark offsets (are )?not read",
        lambda session: session.controller.run_step({"kind": "dark"}),
        needed=lambda live: not live.bench_state.has_dark(live.bench.layout),
    ),
    "patch": _Standard(
        "Patch", r"\bcables follow", _patch, needed=lambda live: live.bench.patched != live.bench.layout
    ),
    "reference": _Standard(
        "Reference the stages",
        r"\breference (it|the stage)",
        _ready_stages,
        lambda controller: _free(controller) or _suspended(controller),
        lambda live: _stages(live, lambda state: not state.referenced),
    ),
    "servo": _Standard(
        "Switch the servo on",
        r"switch (the|its) servo on",
        _ready_stages,
        lambda controller: _free(controller) or _suspended(controller),
        lambda live: _stages(live, lambda state: not state.servo_on),
    ),
    "sources_on": _Standard(
        "Switch both on",
        r"both sources on|a scene needs both",
        _sources_on,
        needed=lambda live: not all(live.bench.sources_on),
    ),
    "pause": _Standard("Pause", r"\bpause to\b", _pause, _suspended),
    "check": _Standard(
        "Check the devices",
        r"check the devices|spadelab doctor",
        _check,
        lambda controller: controller.job is None,
    ),
    "rehearsal": _Standard("Cure the rehearsed fault", r"rehearsed fault", _end_rehearsal, _rehearsed),
    "bench": _page(
        "bench",
        "Bench…",
        r"bench (panel|page|file)|connect (a|one|it as|its own|that|the same|the bench)\b"
        r"|\b(motion|safety)\.[a-z]|raise switch_s",
    ),
    "channels": _page("channels", "Channels…", r"channels (panel|page)|(lower|raise)\b[^.]*\b(gain|range)"),
    "commission": _page("commission", "Commission…", r"spadelab commission|commission (panel|page)"),
    "calibration": _page(
        "calibration",
        "Saved calibrations…",
        r"calibrat\w+ (panel|page)|calibration of an|start from (an?|it)\b",
    ),
    "checks": _page("checks", "Checks…", r"checks (panel|page)"),
    "plans": _page(
        "plans",
        "Edit the plan…",
        r"^step \d+\b|^the plan has|plans (panel|page)|narrow the scan|\bset \w+ in the plan"
        r"|calibrate (a wider|further out|more often)|\b(rate_hz|anchor_every_s|total_uw)\b",
    ),
    "manual": _page("manual", "Move by hand…", r"manual (panel|page)|move (the sources|it back)"),
    "log": _page("log", "Log…", r"\b(see the log|the log has)"),
}


def cure(session: WindowSession, name: str) -> RemedyButton:
    each = _STANDARD[name]
    return RemedyButton(
        each.label, partial(each.act, session), possible=partial(each.possible, session.controller)
    )


def cures_named(session: WindowSession, text: str) -> list[RemedyButton]:
    return [cure(session, name) for name in _named(text)]


def troubles(controller: Controller, text: str) -> set[str]:
    """Of the cures that the text names, those that the bench is seen to need now."""
    if (live := controller.live) is None:
        return set()
    return {name for name in _named(text) if (needed := _STANDARD[name].needed) and needed(live)}


@lru_cache(maxsize=64)
def _named(text: str) -> tuple[str, ...]:
    return tuple(name for name, each in _STANDARD.items() if re.search(each.phrase, text, re.IGNORECASE))
