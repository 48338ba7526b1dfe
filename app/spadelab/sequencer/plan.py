"""A plan file: a list of steps, each with the parameters of its procedure."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import Field, PrivateAttr

from spadelab.errors import InputError
from spadelab.inference.responses.scene_models import PAIR
from spadelab.presets import locate
from spadelab.records.exports import replacing
from spadelab.records.sweeps import SWEEP, plain_steps
from spadelab.sequencer.plan_steps import MAX_PLAN_STEPS, PlannedStep, checked_steps, unroll
from spadelab.steps.kinds import PROCEDURES
from spadelab.tomlfiles import StrictModel, read_toml, validate


class Acquisition(StrictModel):
    """The [acquisition] section of a plan: how the signals are sampled."""

    rate_hz: float = Field(default=10_000.0, ge=1, le=2e6)
    """The number of time bins per second."""
    oversampling: int = Field(default=1, ge=1, le=1000)
    """The number of samples averaged into each bin."""
    whole_mains_periods: bool = False
    """Whether each reading is lengthened to whole mains periods, if the dark reading shows hum."""


class Plan(StrictModel):
    """The content of a plan file. Use `make_plan` or `load_plan`, which also validate the steps."""

    name: str = Field(default="plan", min_length=1, max_length=100)
    description: str = Field(default="", max_length=5000)
    acquisition: Acquisition = Acquisition()
    steps: tuple[dict[str, Any], ...] = Field(min_length=1, max_length=MAX_PLAN_STEPS)
    """Each step's `kind` and parameters. `make_plan` fills in the defaults. A sweep holds its own `steps`."""
    _beside: Path | None = PrivateAttr(None)

    @property
    def beside(self) -> Path | None:
        """The folder in which the lab's own steps are looked for, or None."""
        return self._beside

    def assuming(self, keys: Mapping[str, Any]) -> "Plan":
        """Return the plan with these values of `model`, `known` and `height` in each step that has the key.

        A scan is always of a pair, so it takes no `known` of another model.
        """
        of_a_pair = keys.get("model", PAIR.name) == PAIR.name
        kinds = ("measure", "trace", *["scan"] * of_a_pair)
        if not keys:
            return self
        if not any(step["kind"] in kinds and keys.keys() & step.keys() for step in plain_steps(self.steps)):
            raise InputError(f"The plan has no step that takes {' or '.join(keys)}. Add a measure step.")

        def changed(step: Mapping[str, Any]) -> dict[str, Any]:
            if step["kind"] != SWEEP:
                return {**step, **{key: keys[key] for key in keys if key in step and step["kind"] in kinds}}
            if swept := keys.keys() & step["over"].keys():
                raise InputError(
                    f"The plan sweeps {min(swept)}, so it cannot be given one value. Drop one of the two."
                )
            return {**step, "steps": list(map(changed, step["steps"]))}

        return make_plan(
            self.model_dump() | {"steps": list(map(changed, self.steps))}, self.name, self.beside
        )

    def unrolled(self) -> list[PlannedStep]:
        """Return the steps in the order in which they run, with those of a sweep once for each visit."""
        return unroll(self.steps, self.beside)

    def save(self, path: Path) -> None:
        """Write the plan as a TOML file."""
        head = tomli_w.dumps(self.model_dump(exclude={"steps"}))
        # Each step is written under its section's name, so that a table within it stays within it.
        bodies = (tomli_w.dumps({"steps": step}).removeprefix("[steps]\n") for step in self.steps)
        text = head + "".join(f"\n[[steps]]\n{body}" for body in bodies)
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")


def make_plan(data: Mapping[str, Any], origin: str = "The plan", beside: Path | None = None) -> Plan:
    """Return a validated plan with the defaults filled in, or raise an `InputError` that names `origin`.

    The lab's own steps are looked for in the folder `beside`.
    """
    plan = validate(data, Plan, origin)
    steps = tuple(checked_steps(plan.steps, origin, beside))
    plan = plan.model_copy(update={"steps": steps})
    if beside is not None and any(step["kind"] not in PROCEDURES for step in plain_steps(steps)):
        plan._beside = beside.resolve()
    return plan


def load_plan(name_or_path: str | Path) -> Plan:
    """Read and validate a plan, given its path or the name of a preset."""
    path = locate("plans", name_or_path)
    return make_plan({"name": path.stem[:100]} | read_toml(path), str(path), path.parent)
