"""A sweep while it is being edited: its swept keys with their values as typed, and its inner steps."""

import copy
import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from pymeasure.experiment import IntegerParameter

from spadelab.errors import InputError
from spadelab.gui.fields import parse_number, parse_numbers
from spadelab.gui.step_draft import Form, StepDraft, as_typed
from spadelab.records.sweeps import SWEEP, describe_value
from spadelab.sequencer.sweep import MAX_POINTS, MAX_SEED

_SWITCH_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass
class SweptKey:
    """One key of a sweep's `over`, with its values as they were typed."""

    key: str | None = None
    """The key, or None while none is chosen."""
    spacing: Literal["list", "linear", "log"] = "list"
    values: str = ""
    start: str = ""
    stop: str = ""
    points: str = "5"


class SweepDraft:
    """A sweep of a plan that is being edited."""

    kind = SWEEP

    def __init__(self, steps: Sequence["Draft"] = (), given: Mapping[str, Any] | None = None) -> None:
        """`given` is the sweep as a plan holds it. Without it, one key is yet to be chosen."""
        self.steps = list(steps)
        self.over = [SweptKey()] if given is None else [self._typed(*each) for each in given["over"].items()]
        given = given or {}
        self.repeats, self.seed = str(given.get("repeats", 1)), str(given.get("seed", 0))
        self.shuffle = bool(given.get("shuffle"))

    def copy(self) -> "SweepDraft":
        """Return a copy that can be edited independently."""
        duplicate = copy.copy(self)
        duplicate.steps, duplicate.over = [step.copy() for step in self.steps], list(map(replace, self.over))
        return duplicate

    @property
    def keys(self) -> list[str]:
        """The keys that are swept."""
        return [each.key for each in self.over if each.key is not None]

    def plain_steps(self) -> Iterator[StepDraft]:
        """Yield the inner steps that are not sweeps, including those of inner sweeps."""
        for step in self.steps:
            yield from step.plain_steps() if isinstance(step, SweepDraft) else [step]

    def owners(self, key: str | None) -> list[StepDraft]:
        """Return the inner steps that have this key."""
        return [step for step in self.plain_steps() if key in step.parameters]

    def choose(self, swept: SweptKey, key: str | None) -> None:
        """Change which key is swept. Its values start as the one that the first step with the key has."""
        vars(swept).update(vars(SweptKey(key)))
        if key is not None and (owners := self.owners(key)):
            text = owners[0].texts[key]
            swept.values = "" if owners[0].forms[key] in _AS_JSON else describe_value(text)
            swept.start = swept.values

    def read(self, number: str = "1", swept: Collection[str] = ()) -> dict[str, Any]:
        """Return the sweep as a plan holds it, or raise `InputError`.

        `number` is its place in the plan, and `swept` has the keys of the sweeps around it.
        """
        own = self.read_own_keys(f"Step {number}: ")
        return own | {"steps": read_drafts(self.steps, f"{number}.", [*swept, *self.keys])}

    def read_own_keys(self, where: str = "") -> dict[str, Any]:
        """Return the sweep without its inner steps, or raise `InputError` with `where` before its message."""
        if not self.steps:
            raise InputError(f"{where}The sweep is empty. Add a step to it, or move one into it with ↑ or ↓.")
        return {
            "kind": SWEEP,
            "over": {each.key: self.read_values(each, where) for each in self.over if each.key is not None},
            "repeats": parse_number(self.repeats, f"{where}Repeats", 1, MAX_POINTS, whole=True),
            "shuffle": self.shuffle,
            "seed": parse_number(self.seed, f"{where}Seed", 0, MAX_SEED, whole=True),
        }

    def read_values(self, swept: SweptKey, where: str = "") -> list[Any] | dict[str, Any]:
        """Return a key's list or range, or raise `InputError` with `where` before its message."""
        key = swept.key
        assert key is not None
        if not (owners := self.owners(key)):
            raise InputError(
                f"{where}No step in the sweep has the setting {key}. Choose another, or move such a step in."
            )
        step, name = owners[0], where + owners[0].parameters[key].name
        if swept.spacing == "list":
            if not (values := _parse_list(swept.values, step, key, where)):
                raise InputError(f"{name} has no values. Type some, with semicolons between them.")
            return values
        ends = {
            end: parse_number(text, f"{name}, {end}", *limits_of(step, key))
            for end, text in (("from", swept.start), ("to", swept.stop))
        }
        return ends | {
            "points": parse_number(swept.points, f"{name}, points", 2, MAX_POINTS, whole=True),
            "scale": swept.spacing,
        }

    def first_point(self) -> dict[str, Any]:
        """Return the first value of each swept key, or raise `InputError`."""
        values = {each.key: self.read_values(each) for each in self.over if each.key is not None}
        return {key: each["from"] if isinstance(each, dict) else each[0] for key, each in values.items()}

    def _typed(self, key: str, values: Sequence[Any] | Mapping[str, Any]) -> SweptKey:
        if isinstance(values, Mapping):
            return SweptKey(
                key, values["scale"], "", *(as_typed(values[end]) for end in ("from", "to", "points"))
            )
        step = self.owners(key)[0]
        if step.forms[key] not in _AS_JSON:
            text = "; ".join(describe_value(step.with_values({key: each}).texts[key]) for each in values)
            try:
                if _parse_list(text, step, key, "") == values:
                    return SweptKey(key, values=text)
            except InputError:
                pass  # Such values, like a label with a semicolon in it, are shown as JSON.
        return SweptKey(key, values=json.dumps(values, ensure_ascii=False))


Draft = StepDraft | SweepDraft
_AS_JSON = (Form.NUMBERS, Form.POINTS, Form.JSON)


def drafts_of(steps: Sequence[Mapping[str, Any]], beside: Path | None) -> list[Draft]:
    """Return a draft of each of a plan's steps. `beside` is the folder of a lab's own steps."""
    return [
        SweepDraft(drafts_of(step["steps"], beside), step)
        if step["kind"] == SWEEP
        else StepDraft(step["kind"], dict(step), beside)
        for step in steps
    ]


def read_drafts(
    steps: Sequence[Draft], prefix: str = "", swept: Collection[str] = ()
) -> list[dict[str, Any]]:
    """Return the steps as a plan holds them, or raise `InputError` for the first invalid value."""
    return [
        step.read(f"{prefix}{number}", swept)
        if isinstance(step, SweepDraft)
        else step.read(f"Step {prefix}{number}: ", swept)
        for number, step in enumerate(steps, 1)
    ]


def limits_of(step: StepDraft, key: str) -> tuple[float, float, bool]:
    """Return the least and the greatest value of a numeric key, and whether it takes only whole numbers."""
    each = step.parameters[key]
    return getattr(each, "minimum", -1e12), getattr(each, "maximum", 1e12), isinstance(each, IntegerParameter)


def example_of_values(step: StepDraft, key: str) -> str:
    """Return a hint on how to type a list of this key's values."""
    match step.forms[key]:
        case Form.SWITCH:
            return "Separate the values with semicolons: true; false"
        case Form.CHOICE:
            choices = "; ".join(map(describe_value, step.parameters[key].choices))
            return f"Separate the values with semicolons: {choices}"
        case form if form in _AS_JSON:
            return "A JSON list, such as [[1, 2], [3, 4]]"
    return "Separate the values with semicolons" + ": 1; 2; 5" * (step.forms[key] is Form.NUMBER)


def _parse_list(text: str, step: StepDraft, key: str, where: str) -> list[Any]:
    form, name = step.forms[key], where + step.parameters[key].name
    if form is Form.NUMBER:
        parse_numbers(text, name)  # It refuses commas that could be decimal or could part two values.
        return [
            step.parse(key, word.removesuffix(","), where)
            for word in text.strip("[] ").replace(";", " ").split()
        ]
    if form in _AS_JSON or text.lstrip().startswith("["):
        try:
            if isinstance(values := json.loads(text), list):
                return values
        except ValueError:
            pass  # The same message serves for both faults.
        raise InputError(
            f'{name}: “{text[:30]}” cannot be read. Write it as a JSON list, such as ["a", "b"].'
        )
    may_hold_commas = form in (Form.TEXT, Form.KNOWN)
    words = [word.strip() for word in re.split(";" if may_hold_commas else r";|,\s", text) if word.strip()]
    if form not in (Form.SWITCH, Form.CHOICE):
        return [step.parse(key, word, where) for word in words]
    choices = (
        _SWITCH_WORDS
        if form is Form.SWITCH
        else {describe_value(each).casefold(): each for each in step.parameters[key].choices}
    )
    if unknown := [word for word in words if word.casefold() not in choices]:
        raise InputError(f"{name} cannot be “{unknown[0][:30]}”. {example_of_values(step, key)}.")
    return [choices[word.casefold()] for word in words]
