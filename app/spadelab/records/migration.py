"""Completes the steps that earlier releases stored, in memory. Their files are never changed."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from spadelab.bench.config import BenchConfig
from spadelab.records.steps import TRUE_ZEROS, Step
from spadelab.tomlfiles import validate


def with_true_zeros(
    step: Step, bench: dict[str, Any], seed: int | None, starting_state: Mapping[str, Any] | None
) -> Step:
    """Return the step, with the true zeros added if it is a simulated scale step that lacks them.

    The run's `bench` settings and `seed` rebuild its simulated bench. An inherited step stores no state of
    its own, and takes the run's `starting_state`: turning a mount in between would have outdated the step.
    """
    state = step.simulator_state or starting_state
    if step.kind != "scale" or TRUE_ZEROS in step.results or seed is None or state is None:
        return step
    from spadelab.bench.simulation import Simulation  # Other runs open without loading the simulator.

    simulation = Simulation(validate(bench, BenchConfig, "The run's bench settings"), seed)
    simulation.restore({**state, "time_s": step.finished_s})
    return dataclasses.replace(step, results={**step.results, TRUE_ZEROS: list(simulation.true_zeros())})
