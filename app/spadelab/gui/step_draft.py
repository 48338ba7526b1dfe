"""A step while it is being edited. Each value is kept as the text that was typed, even if that is invalid."""

import copy
import json
from collections.abc import Callable, Collection, Mapping
from enum import Enum, auto
from pathlib import Path
from typing import Any

from pymeasure.experiment import (
    BooleanParameter,
    FloatParameter,
    IntegerParameter,
    ListParameter,
    VectorParameter,
)

from spadelab.errors import InputError
from spadelab.gui.fields import parse_height, parse_known, parse_number, parse_numbers
from spadelab.gui.point_draft import EXAMPLE_PAIR, draft_points, read_points
from spadelab.inference.responses.known import Known
from spadelab.steps.assumptions import HeightParameter, KnownParameter
from spadelab.steps.kinds import procedure_of
from spadelab.steps.sample import PointsParameter


class Form(Enum):
    """The kind of input with which a parameter is edited."""

    NUMBER = auto()
    SWITCH = auto()
    CHOICE = auto()
    TEXT = auto()
    NUMBERS = auto()
    POINTS = auto()
    KNOWN = auto()
    HEIGHT = auto()
    JSON = auto()


PARSERS: dict[Form, Callable[[str, str], Any]] = {
    Form.NUMBERS: parse_numbers,
    Form.KNOWN: parse_known,
    Form.HEIGHT: parse_height,
}
"""For each form that is one line of text, what reads it, given the text and the field's name."""


class StepDraft:
    """One step of a plan that is being edited."""

    def __init__(self, kind: str, values: dict[str, Any] | None = None, beside: Path | None = None) -> None:
        """Parameters not in `values` take their defaults. `beside` is the folder of a lab's own steps."""
        self.kind, self.procedure = kind, procedure_of(kind, beside)
        self.parameters = self.procedure.declared_parameters()
        given = {name: (values or {}).get(name, each.default) for name, each in self.parameters.items()}
        self.forms = {name: _form(self.parameters[name], value) for name, value in given.items()}
        self.texts: dict[str, Any] = {name: _shown(self.forms[name], value) for name, value in given.items()}
        """The text of each parameter. For a switch or a choice it is the value, and for points the drafts."""

    def copy(self) -> "StepDraft":
        """Return a copy that can be edited independently."""
        duplicate = copy.copy(self)
        duplicate.texts = dict(self.texts)
        return duplicate

    def with_values(self, values: Mapping[str, Any]) -> "StepDraft":
        """Return a copy in which those of these keys that the step has take these values."""
        changed = self.copy()
        changed.texts |= {
            key: _shown(self.forms[key], values[key]) for key in values.keys() & self.texts.keys()
        }
        return changed

    def read(self, where: str = "", swept: Collection[str] = ()) -> dict[str, Any]:
        """Return the step as a plan holds it, or raise `InputError` with `where` before its message.

        The keys in `swept` are left out, since a sweep sets them.
        """
        own = (name for name in self.parameters if name not in swept)
        return {"kind": self.kind} | {name: self.parse(name, self.texts[name], where) for name in own}

    @property
    def title(self) -> str:
        """The step's title, or its kind with a cross if a value is invalid."""
        try:
            return self.procedure.title(self.read())
        except InputError:
            return f"✖ {self.kind}"

    def label(self, name: str) -> str:
        """Return a parameter's name for users, with its unit."""
        units = getattr(self.parameters[name], "units", None)
        return f"{self.parameters[name].name}{f' ({units})' if units else ''}"

    def parse(self, name: str, text: Any, where: str = "") -> Any:
        """Return the value that `text` stands for in the field of the parameter `name`."""
        each = self.parameters[name]
        match self.forms[name]:
            case Form.NUMBER:
                whole = isinstance(each, IntegerParameter)
                return parse_number(text, where + each.name, each.minimum, each.maximum, whole)
            case form if form in PARSERS:
                return PARSERS[form](text, where + each.name)
            case Form.POINTS:
                return read_points(text, where)
            case Form.JSON:
                try:
                    return json.loads(text)
                except ValueError:
                    problem = f"{where}{each.name}: “{text[:30]}” cannot be read."
                    raise InputError(f'{problem} Write it as JSON, such as ["a", "b"].') from None
        return text


def _form(parameter: Any, value: Any) -> Form:
    if isinstance(parameter, PointsParameter):
        return Form.POINTS
    if isinstance(parameter, KnownParameter | HeightParameter):
        return Form.KNOWN if isinstance(parameter, KnownParameter) else Form.HEIGHT
    if isinstance(parameter, IntegerParameter | FloatParameter):
        return Form.NUMBER
    if isinstance(parameter, ListParameter) and parameter.choices:
        return Form.CHOICE
    if isinstance(parameter, BooleanParameter) or isinstance(value, bool):
        return Form.SWITCH
    numbers = isinstance(value, list | tuple) and value and all(type(each) in (int, float) for each in value)
    if numbers or isinstance(parameter, VectorParameter):
        return Form.NUMBERS
    return Form.TEXT if value is None or isinstance(value, str) else Form.JSON


def _shown(form: Form, value: Any) -> Any:
    if form in (Form.SWITCH, Form.CHOICE):
        return value
    if form is Form.POINTS:
        return EXAMPLE_PAIR if value is None else draft_points(value)
    if value is None:
        return ""
    if form is Form.KNOWN:
        return Known.of(value).words
    if form is Form.NUMBERS:
        return "; ".join(map(str, value))
    return json.dumps(value, ensure_ascii=False) if form is Form.JSON else as_typed(value)


def as_typed(value: float | str) -> str:
    """Return a number or a text as a user would type it."""
    return value if isinstance(value, str) else repr(value).removesuffix(".0")
