"""The titles of the plan editor's rows, with the values that tell each step from others of its kind."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

from spadelab.errors import InputError
from spadelab.gui.plan_outline import Row
from spadelab.gui.step_draft import Form, StepDraft
from spadelab.gui.sweep_draft import SweepDraft
from spadelab.records.sweeps import describe_value, describe_values

_SWEPT = "(swept)"
# Chosen limits that keep a title to a few lines.
_MOST_VALUES, _LONGEST_VALUE = 4, 30


class _SweptNumber(float):
    """Stands for a swept number in a title, whatever format the title asks for."""

    def __format__(self, specification: str) -> str:
        return _SWEPT


def row_titles(rows: Sequence[Row]) -> list[str]:
    """Return each row's title, without its number. It starts with a cross if a value is invalid."""
    values = [_values_of(row) for row in rows]
    seen: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    for row, own in zip(rows, values, strict=True):
        for key, value in (own or {}).items():
            seen[row.step.kind, key][repr(value)] = value
    return [
        _sweep_title(step) if isinstance(step := row.step, SweepDraft) else _step_title(step, own, seen)
        for row, own in zip(rows, values, strict=True)
    ]


def _values_of(row: Row) -> dict[str, Any] | None:
    """Return a step's values without the swept ones, or None for a sweep and for an invalid step."""
    try:
        return row.step.read(swept=row.swept) if isinstance(row.step, StepDraft) else None
    except InputError:
        return None


def _step_title(
    step: StepDraft, values: Mapping[str, Any] | None, seen: Mapping[tuple[str, str], Mapping[str, Any]]
) -> str:
    if values is None:
        return f"✖ {step.kind}"
    stand_ins = {
        key: _SweptNumber() if form is Form.NUMBER else _SWEPT
        for key, form in step.forms.items()
        if key not in values
    }

    def title(changes: Mapping[str, Any]) -> str:
        try:
            return step.procedure.title({**stand_ins, **values, **changes})
        except (TypeError, ValueError, LookupError, ArithmeticError):
            return step.title  # A lab's own title may compute with a value that is swept.

    plain, notes = title({}), []
    for key in step.parameters:
        if key in stand_ins:
            if title({key: 1.0}) == plain:
                notes.append(f"{_name(step, key)} {_SWEPT}")
            continue
        # A value is added if another step of the kind differs in it, and the title does not show that.
        others = (each for each in seen[step.kind, key].values() if each != values[key])
        if any(title({key: each}) == plain for each in islice(others, 1)):
            notes.append(f"{_name(step, key)} {_value_text(step, key, values[key])}")
    return " · ".join([plain, *notes[:_MOST_VALUES], *["…"] * (len(notes) > _MOST_VALUES)])


def _sweep_title(sweep: SweepDraft) -> str:
    try:
        own = sweep.read_own_keys()
    except InputError:
        return "✖ Sweep" if sweep.steps else "✖ Sweep, with no steps yet"
    parts = []
    for key, values in own["over"].items():
        step = sweep.owners(key)[0]
        if isinstance(values, Mapping):
            ends = f"{describe_value(values['from'])} to {describe_value(values['to'])}{_unit(step, key)}"
            parts.append(
                f"{_name(step, key)} {ends} in {values['points']} points"
                + ", log" * (values["scale"] == "log")
            )
        else:
            parts.append(f"{_name(step, key)} {describe_values(values)}{_unit(step, key)}")
    parts += [f"{own['repeats']} repeats"] * (own["repeats"] > 1) + ["shuffled"] * own["shuffle"]
    return f"Sweep: {' · '.join(parts)}" if parts else "Sweep: nothing is varied yet"


def _name(step: StepDraft, key: str) -> str:
    name = str(step.parameters[key].name)
    return name[:1].lower() + name[1:] if name[1:2].islower() else name


def _unit(step: StepDraft, key: str) -> str:
    return f" {units}" if (units := getattr(step.parameters[key], "units", None)) else ""


def _value_text(step: StepDraft, key: str, value: Any) -> str:
    if step.forms[key] is Form.SWITCH:
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:.12g}{_unit(step, key)}"
    if step.forms[key] is Form.POINTS:
        return "at x = " + describe_values([point["x"] for point in value])
    text = str(step.texts[key]).strip() or "none"
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"
