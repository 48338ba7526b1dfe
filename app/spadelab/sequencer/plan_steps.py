"""Validates a plan's steps, and unrolls its sweeps into the order in which their steps run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pymeasure.experiment import IntegerParameter

from spadelab.errors import InputError
from spadelab.records.sweeps import REPEAT, SWEEP, describe_point, keys_of, plain_steps
from spadelab.sequencer.sweep import checked_sweep, values_of, visit_count, visits
from spadelab.steps.base import BenchProcedure
from spadelab.steps.kinds import PLAN_STEPS, PROCEDURES, procedure_of
from spadelab.steps.parameters import checked_parameters
from spadelab.steps.verification import TakeOver
from spadelab.tomlfiles import suggest

# Chosen limits: on the steps written in a plan, on those that its sweeps make of them, and on their nesting.
MAX_PLAN_STEPS = 1000
MAX_UNROLLED_STEPS = 50_000
MAX_NESTING = 8

Steps = Sequence[Mapping[str, Any]]


class PlannedStep(NamedTuple):
    """A step of a plan at one point of the sweeps around it."""

    number: str
    """Its place in the plan, such as "3.2" for the second step inside step 3."""
    kind: str
    parameters: Mapping[str, Any]
    procedure: type[BenchProcedure]
    conditions: Mapping[str, Any]
    """The swept keys' values and `repeat`. It is empty outside a sweep."""

    @property
    def where(self) -> str:
        """What a message calls the step, such as "Step 3.2 (scan at total_uw = 30, repeat 1)"."""
        point = f" at {describe_point(self.conditions)}" if self.conditions else ""
        return f"Step {self.number} ({self.kind}{point})"

    def as_written(self) -> dict[str, Any]:
        """Return the step as a plan without sweeps would hold it."""
        return {"kind": self.kind, **self.parameters}


def checked_steps(steps: Steps, origin: str, beside: Path | None) -> list[dict[str, Any]]:
    """Return the steps with their defaults filled in, or raise an `InputError` that names `origin`."""
    outline = _outline(steps, origin, beside, "", Counter())
    if (count := _unrolled_count(outline)) > MAX_UNROLLED_STEPS:
        size = f"{count:,}" if count < 10**15 else "over 10¹⁵"
        raise InputError(
            f"{origin}: its sweeps make {size} steps; the limit is {MAX_UNROLLED_STEPS:,}. "
            "Check their points and repeats, or split the plan."
        )
    return _filled(outline, origin, beside, "", {})


def _outline(
    steps: Steps, origin: str, beside: Path | None, prefix: str, seen: Counter[str]
) -> list[dict[str, Any]]:
    """Return the steps with each kind and each sweep's own keys checked, so that they can be counted."""
    outline = []
    for number, step in enumerate(steps, 1):
        where = f"{origin}, step {prefix}{number}"
        seen["steps"] += 1
        if seen["steps"] > MAX_PLAN_STEPS:
            raise InputError(f"{origin} has over {MAX_PLAN_STEPS:,} steps. Use a sweep, or split the plan.")
        if (kind := _checked_kind(step.get("kind"), where, beside)) != SWEEP:
            outline.append({**step, "kind": kind})
            continue
        if prefix.count(".") >= MAX_NESTING:
            raise InputError(
                f"{where} lies inside {MAX_NESTING} sweeps. Give one sweep several keys instead."
            )
        sweep = checked_sweep(step, f"{where} ({SWEEP})")
        outline.append(
            sweep | {"steps": _outline(sweep["steps"], origin, beside, f"{prefix}{number}.", seen)}
        )
    return outline


def _checked_kind(kind: Any, origin: str, beside: Path | None) -> str:
    if kind is None:
        raise InputError(f'{origin} has no kind. Add a line such as kind = "scan".')
    name = f"{kind.__module__}:{kind.__qualname__}" if isinstance(kind, type) else str(kind)
    if name == SWEEP:
        return name
    try:
        procedure_of(name, beside)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from error
    if name in PROCEDURES and name not in (*PLAN_STEPS, TakeOver.kind):
        raise InputError(f"{origin}: a run adds its {name} steps by itself.{suggest(name, PLAN_STEPS)}")
    return name


def _unrolled_count(steps: Steps) -> int:
    return sum(
        visit_count(step) * _unrolled_count(step["steps"]) if step["kind"] == SWEEP else 1 for step in steps
    )


def _filled(
    steps: Steps, origin: str, beside: Path | None, prefix: str, swept: Mapping[str, Sequence[Any]]
) -> list[dict[str, Any]]:
    """Return the steps with their parameters checked. `swept` has the values of the sweeps around them."""
    filled = []
    for number, step in enumerate(steps, 1):
        where = f"{origin}, step {prefix}{number}"
        if step["kind"] != SWEEP:
            filled.append(_checked_step(step, where, beside, swept))
            continue
        where = f"{where} ({SWEEP})"
        if twice := step["over"].keys() & swept.keys():
            raise InputError(f"{where}: a sweep around it sets {min(twice)} already. Keep one of the two.")
        values = _swept_values(step, where, beside)
        inner = _filled(step["steps"], origin, beside, f"{prefix}{number}.", {**swept, **values})
        over = {
            key: given if isinstance(given, Mapping) else _as_read(key, given, inner, where, beside)
            for key, given in step["over"].items()
        }
        filled.append({**step, "over": over, "steps": inner})
    return filled


def _as_read(key: str, values: Sequence[Any], steps: Steps, origin: str, beside: Path | None) -> list[Any]:
    """Return a key's values as the first step with that key reads them, such as 300.0 for 300."""
    step = next(step for step in plain_steps(steps) if key in step)
    procedure, others = procedure_of(step["kind"], beside), keys_of(step)
    return [checked_parameters(procedure, others | {key: value}, origin)[key] for value in values]


def _checked_step(
    step: Mapping[str, Any], origin: str, beside: Path | None, swept: Mapping[str, Sequence[Any]]
) -> dict[str, Any]:
    """Return a step with its defaults filled in, after checking it with each value that a sweep gives it."""
    kind = step["kind"]
    procedure = procedure_of(kind, beside)
    own = {key: swept[key] for key in procedure.declared_parameters() if key in swept}
    given = keys_of(step) | {key: values[0] for key, values in own.items()}

    def checked(changes: Mapping[str, Any]) -> dict[str, Any]:
        point = f" at {describe_point(changes)}" if changes else ""
        parameters = checked_parameters(procedure, given | dict(changes), f"{origin} ({kind}{point})")
        try:
            procedure.title(parameters)
        except (LookupError, ValueError) as error:
            raise InputError(
                f"{origin}: the name {procedure.name!r} of {kind} does not fit its parameters ({error}). "
                "Correct it."
            ) from error
        return parameters

    parameters = checked({})
    for key, values in own.items():
        for value in values[1:]:
            checked({key: value})
    return {"kind": kind} | parameters


def _swept_values(sweep: Mapping[str, Any], origin: str, beside: Path | None) -> dict[str, list[Any]]:
    """Return the values of each of a sweep's keys, or raise `InputError` if no inner step has the key."""
    kinds = dict.fromkeys(step["kind"] for step in plain_steps(sweep["steps"]))
    declared = [procedure_of(kind, beside).declared_parameters() for kind in kinds]
    values = {}
    for key, given in sweep["over"].items():
        if not (parameters := [each[key] for each in declared if key in each]):
            keys = dict.fromkeys(name for each in declared for name in each)
            owners = [
                kind for kind, procedure in PLAN_STEPS.items() if key in procedure.declared_parameters()
            ]
            advice = f" Put a {' or '.join(owners)} step inside it." if owners else suggest(key, keys)
            raise InputError(f"{origin}: none of its steps has the key {key}.{advice}")
        whole = any(isinstance(each, IntegerParameter) for each in parameters)
        values[key] = values_of(given, whole, f"{origin}, over.{key}")
    return values


def unroll(steps: Steps, beside: Path | None) -> list[PlannedStep]:
    """Return checked steps in the order in which they run, with those of a sweep once for each visit."""
    planned: list[PlannedStep] = []
    repeats: Counter[tuple[str, str]] = Counter()

    def walk(steps: Steps, prefix: str, point: Mapping[str, Any]) -> None:
        # Counting the visits gives nested sweeps, and a value listed twice, distinct repeats.
        repeats[visit := (prefix, repr(point))] += 1
        conditions = {**point, REPEAT: repeats[visit]} if prefix else {}
        for index, step in enumerate(steps, 1):
            number, kind = f"{prefix}{index}", step["kind"]
            if kind == SWEEP:
                for own in visits(step, _swept_values(step, number, beside), len(planned)):
                    walk(step["steps"], f"{number}.", {**point, **own})
                continue
            procedure, parameters = procedure_of(kind, beside), keys_of(step)
            if changes := {key: point[key] for key in point.keys() & parameters.keys()}:
                parameters = checked_parameters(procedure, parameters | changes, f"Step {number}")
            planned.append(PlannedStep(number, kind, parameters, procedure, conditions))

    walk(steps, "", {})
    return planned
