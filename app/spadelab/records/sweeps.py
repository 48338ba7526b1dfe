"""Reads and describes the sweeps of a plan as it is stored. No step's class is imported."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

SWEEP = "sweep"
"""The kind of the step that repeats its inner steps with different values."""
REPEAT = "repeat"
"""The key, in a step's conditions, that counts the visits to a point of a sweep, from 1."""
# A chosen length, beyond which a list of values is cut short in a title.
_MOST_VALUES_SHOWN = 6


def numbered_steps(
    steps: Sequence[Mapping[str, Any]], prefix: str = ""
) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Yield each step as it is written, with its number. A sweep "3" is followed by "3.1", "3.2"."""
    for number, step in enumerate(steps, 1):
        yield f"{prefix}{number}", step
        if step.get("kind") == SWEEP:
            yield from numbered_steps(step.get("steps", ()), f"{prefix}{number}.")


def plain_steps(steps: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Return the steps that are not sweeps, including those inside sweeps, each once."""
    return [step for _, step in numbered_steps(steps) if step.get("kind") != SWEEP]


def keys_of(step: Mapping[str, Any]) -> dict[str, Any]:
    """Return a step's keys and their values, without its kind and without a sweep's inner steps."""
    left_out = ("kind", "steps") if step.get("kind") == SWEEP else ("kind",)
    return {key: value for key, value in step.items() if key not in left_out}


def describe_value(value: Any) -> str:
    """Return a key's value as short text."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def describe_values(values: Sequence[Any]) -> str:
    """Return a list of values as text, such as "300, 100, 30". A long one is cut short."""
    if len(values) > _MOST_VALUES_SHOWN:
        return f"{describe_values(values[:3])}, …, {describe_value(values[-1])}"
    return ", ".join(map(describe_value, values))


def describe_point(conditions: Mapping[str, Any]) -> str:
    """Return a step's conditions as text, such as "total_uw = 100, repeat 2"."""
    parts = [f"{key} = {describe_value(value)}" for key, value in conditions.items() if key != REPEAT]
    return ", ".join([*parts, f"repeat {conditions[REPEAT]}"] if REPEAT in conditions else parts)
