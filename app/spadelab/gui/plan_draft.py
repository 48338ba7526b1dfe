"""A plan while it is being edited. Each value is kept as the text that was typed, even if that is invalid."""

import copy

from spadelab.errors import InputError, Remedy, recommending
from spadelab.gui.fields import parse_number
from spadelab.gui.step_draft import as_typed
from spadelab.gui.sweep_draft import drafts_of, read_drafts
from spadelab.sequencer.plan import Plan, make_plan

ACQUISITION = {"rate_hz": ("Bins per second", False), "oversampling": ("Samples per bin", True)}
"""For each acquisition setting, its label and whether it must be a whole number."""


class PlanDraft:
    """An editable copy of a plan."""

    def __init__(self, plan: Plan) -> None:
        self.name, self.description = plan.name, plan.description
        self.acquisition = {key: as_typed(getattr(plan.acquisition, key)) for key in ACQUISITION}
        self.whole_mains_periods = plan.acquisition.whole_mains_periods
        self.steps = drafts_of(plan.steps, plan.beside)
        self.beside = plan.beside
        """The folder in which a lab's own steps are looked for."""

    def copy(self) -> "PlanDraft":
        """Return a copy that can be edited independently."""
        duplicate = copy.copy(self)
        duplicate.acquisition, duplicate.steps = dict(self.acquisition), [step.copy() for step in self.steps]
        return duplicate

    def read_acquisition(self) -> dict[str, float]:
        """Return the acquisition settings, or raise `InputError`."""
        return {
            key: parse_number(self.acquisition[key], label, 1, 1e7, whole)
            for key, (label, whole) in ACQUISITION.items()
        } | {"whole_mains_periods": self.whole_mains_periods}

    @recommending(Remedy.EDIT_PLAN)
    def read(self) -> Plan:
        """Return the validated plan, or raise `InputError` for the first invalid value."""
        if not self.name.strip():
            raise InputError("The plan has no name. Type one.")
        if not self.steps:
            raise InputError("The plan has no steps. Add one.")
        acquisition = self.read_acquisition()
        steps = read_drafts(self.steps)
        head = {"name": self.name.strip(), "description": self.description, "acquisition": acquisition}
        return make_plan(head | {"steps": steps}, beside=self.beside)
