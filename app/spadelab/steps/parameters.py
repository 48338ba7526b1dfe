"""Validates a step's parameters with pydantic, since PyMeasure accepts NaN and turns 2.5 into 2."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, JsonValue, StrictBool, create_model
from pymeasure.experiment import (
    BooleanParameter,
    FloatParameter,
    IntegerParameter,
    ListParameter,
    VectorParameter,
)

from spadelab.steps.base import BenchProcedure
from spadelab.tomlfiles import StrictModel, validate

_MAX_TEXT_LENGTH = 2000
_models: dict[type, type[StrictModel]] = {}


class NamedInteger(IntegerParameter):  # type: ignore[misc]
    """A whole number from 0, which a plan file holds as a number and the console offers by its name."""

    def __init__(self, name: str, value_names: Sequence[str]) -> None:
        key = "; ".join(f"{n} is “{each}”" for n, each in enumerate(value_names))
        super().__init__(
            name, default=0, minimum=0, maximum=len(value_names) - 1, description=f"In a plan file, {key}."
        )
        self.value_names = value_names


def checked_parameters(
    procedure: type[BenchProcedure], given: Mapping[str, Any], origin: str
) -> dict[str, Any]:
    """Return the parameters with the defaults filled in, or raise an `InputError` that names `origin`."""
    if procedure not in _models:
        fields: dict[str, Any] = {key: _field(each) for key, each in procedure.declared_parameters().items()}
        _models[procedure] = create_model(procedure.__name__, __base__=StrictModel, **fields)
    return validate(given, _models[procedure], origin).model_dump()


def _field(parameter: Any) -> tuple[Any, Any]:
    kind: Any = JsonValue
    limits: dict[str, Any] = {}
    if hasattr(parameter, "annotation"):
        kind = parameter.annotation
    elif isinstance(parameter, IntegerParameter | FloatParameter):
        kind = int if isinstance(parameter, IntegerParameter) else float
        limits = {"ge": parameter.minimum, "le": parameter.maximum}
    elif isinstance(parameter, BooleanParameter):
        kind = StrictBool
    elif isinstance(parameter, ListParameter) and parameter.choices:
        kind = Literal[tuple(parameter.choices)]
    elif isinstance(parameter, VectorParameter):
        kind = Annotated[list[float], Field(min_length=parameter._length, max_length=parameter._length)]
    elif isinstance(parameter.default, str):
        kind, limits = str, {"max_length": _MAX_TEXT_LENGTH, "coerce_numbers_to_str": True}
    default: Any = ... if parameter.default is None else parameter.default
    return kind, Field(default, validate_default=True, **limits)
