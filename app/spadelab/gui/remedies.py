"""The button for each `Remedy`: its label, what it does, and when it can be pressed."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from spadelab.errors import Remedy
from spadelab.gui.session import RemedyButton, WindowSession
from spadelab.lab.console import manual_commands, workflow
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


class _Action(NamedTuple):
    label: str
    act: Callable[[WindowSession], object]
    possible: Callable[[Controller], bool] = _free
    needed: Callable[["Live"], bool] | None = None
    """Tells whether the problem that the action solves is present, if the bench's state shows that."""


def _run_phase(phase: Phase, session: WindowSession) -> None:
    controller = session.controller
    controller.start(
        workflow.plan_for_phase(session.panel("plans").plan(), phase, controller.connected()), alone=True
    )
    session.bring_up({Phase.ALIGN: "align", Phase.CALIBRATE: "calibration", Phase.MEASURE: "scan"}[phase])


def _renewable(controller: Controller) -> bool:
    return (live := controller.live) is not None and controller.job is None and live.can_renew


def _renew(session: WindowSession, anchors_only: bool) -> None:
    """Read the anchors or repeat the calibration, and then restore the scene that was being watched."""
    from spadelab.sequencer.starting import anchor_visit_plan, recalibration_plan

    basis = session.controller.connected().bench_state.basis
    session.controller.start(
        (anchor_visit_plan if anchors_only else recalibration_plan)(basis), restore=True, alone=True
    )


def _ready_stages(session: WindowSession) -> None:
    """Reference the stages and switch their servos on. A suspended run does so itself on resuming."""

    def ready(rig: "Rig") -> None:
        rig.ready_stages()

    if (engine := session.controller.engine) is not None:
        engine.control.resume()
    else:
        session.controller.command("Readying the stages", ready)


def _patch(session: WindowSession) -> None:
    from spadelab.bench.config import MEASUREMENT

    manual_commands.patch(session.controller, MEASUREMENT)


def _sources_on(session: WindowSession) -> None:
    for source in (0, 1):
        manual_commands.switch(session.controller, source, True)


def _pause(session: WindowSession) -> None:
    if (engine := session.controller.engine) is not None:
        engine.control.pause()


def _check_devices(session: WindowSession) -> None:
    """Check the connected devices, or with none connected, those of the file on the Bench page."""
    session.bring_up("bench")
    page = session.panel("bench")
    if session.controller.live is None:
        page.examine()
    else:
        session.controller.examine()
        page.tabs.setCurrentWidget(page.findings)


def _has_simulated_faults(controller: Controller) -> bool:
    faults = None if (bench := controller.bench) is None else bench.faults
    return faults is not None and bool(faults.present())


def _clear_simulated_faults(session: WindowSession) -> None:
    if (faults := session.controller.connected().bench.faults) is not None:
        faults.clear()
        session.controller.say("The simulated faults are cleared.")


def _any_stage(live: "Live", wrong: Callable[..., bool]) -> bool:
    return any(axis.last_state is not None and wrong(axis.last_state) for axis in live.bench.axes)


def _page(name: str, label: str) -> _Action:
    return _Action(label, lambda session: session.bring_up(name), lambda _: True)


_ACTIONS = {
    Remedy.ALIGN: _Action("Align", partial(_run_phase, Phase.ALIGN)),
    Remedy.READ_ANCHORS: _Action("Read the anchors", partial(_renew, anchors_only=True), _renewable),
    Remedy.CALIBRATE: _Action(
        "Calibrate", partial(_run_phase, Phase.CALIBRATE), needed=lambda live: live.curves is None
    ),
    Remedy.MEASURE: _Action("Measure", partial(_run_phase, Phase.MEASURE)),
    Remedy.READ_DARK: _Action(
        "Read dark offsets",
        lambda session: session.controller.run_step({"kind": "dark"}),
        needed=lambda live: not live.bench_state.has_dark(live.bench.layout),
    ),
    Remedy.PATCH_CABLES: _Action(
        "Patch", _patch, needed=lambda live: live.bench.patched != live.bench.layout
    ),
    Remedy.REFERENCE_STAGES: _Action(
        "Reference the stages",
        _ready_stages,
        lambda controller: _free(controller) or _suspended(controller),
        lambda live: _any_stage(live, lambda state: not state.referenced),
    ),
    Remedy.SWITCH_SERVO_ON: _Action(
        "Switch the servo on",
        _ready_stages,
        lambda controller: _free(controller) or _suspended(controller),
        lambda live: _any_stage(live, lambda state: not state.servo_on),
    ),
    Remedy.SWITCH_SOURCES_ON: _Action(
        "Switch both on", _sources_on, needed=lambda live: not all(live.bench.sources_on)
    ),
    Remedy.PAUSE: _Action("Pause", _pause, _suspended),
    Remedy.CHECK_DEVICES: _Action(
        "Check the devices", _check_devices, lambda controller: controller.job is None
    ),
    Remedy.CLEAR_SIMULATED_FAULTS: _Action(
        "Clear the simulated fault", _clear_simulated_faults, _has_simulated_faults
    ),
    Remedy.SET_UP_BENCH: _page("bench", "Bench…"),
    Remedy.ADJUST_CHANNELS: _page("channels", "Channels…"),
    Remedy.COMMISSION: _page("commission", "Commission…"),
    Remedy.USE_SAVED_CALIBRATION: _page("calibration", "Saved calibrations…"),
    Remedy.SEE_CHECKS: _page("checks", "Checks…"),
    Remedy.EDIT_PLAN: _page("plans", "Edit the plan…"),
    Remedy.MOVE_SOURCES: _page("manual", "Move by hand…"),
    Remedy.SEE_LOG: _page("log", "Log…"),
}
_RECALIBRATE = _Action("Calibrate again", partial(_renew, anchors_only=False), _renewable)

PHASE_REMEDIES = {Phase.ALIGN: Remedy.ALIGN, Phase.CALIBRATE: Remedy.CALIBRATE, Phase.MEASURE: Remedy.MEASURE}
"""The remedy that carries out each phase of the work."""


def remedy_buttons(session: WindowSession, remedy: Remedy, renew: bool = False) -> list[RemedyButton]:
    """Return one button for each action in `remedy`.

    With `renew`, calibrating repeats the calibration in use and then restores the scene.
    """
    actions = (_RECALIBRATE if renew and each is Remedy.CALIBRATE else _ACTIONS[each] for each in remedy)
    return [
        RemedyButton(
            each.label, partial(each.act, session), possible=partial(each.possible, session.controller)
        )
        for each in actions
    ]


def remedy_button(session: WindowSession, remedy: Remedy) -> RemedyButton:
    """Return the button of a single action."""
    (button,) = remedy_buttons(session, remedy)
    return button


def still_needed(controller: Controller, remedy: Remedy) -> Remedy:
    """Return the actions in `remedy` that the bench's present state shows to be needed."""
    found, live = Remedy.NONE, controller.live
    for each in remedy:
        if live is not None and (needed := _ACTIONS[each].needed) is not None and needed(live):
            found |= each
    return found
