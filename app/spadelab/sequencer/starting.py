"""Starts a new run or resumes an unfinished one, and builds the short plans that check or renew a
calibration.
"""

import functools
import platform
from collections.abc import Sequence
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from spadelab.analysis.running import RunningAnalysis
from spadelab.bench.bench import Backend, Bench
from spadelab.bench.config import BenchConfig
from spadelab.records.folder import Manifest
from spadelab.records.software import running_commit
from spadelab.records.steps import Step
from spadelab.records.writer import RunWriter
from spadelab.sequencer.engine import Engine
from spadelab.sequencer.inheritance import Inheritance
from spadelab.sequencer.plan import Plan, make_plan
from spadelab.sequencer.resuming import UnfinishedRun
from spadelab.sequencer.schedule import disk_bytes, scene_count, schedule
from spadelab.steps.calibration import Calibrate, Dark
from spadelab.steps.control import Control
from spadelab.steps.tracking import Anchors
from spadelab.steps.verification import TakeOver
from spadelab.steps.wait import Wait

# The outer anchors lie at this chosen fraction of the calibration's half range.
_SPREAD_OF_THE_RANGE = 0.5
_PACKAGES = ("spadelab", "numpy", "scipy", "numba", "h5py", "pymeasure", "nidaqmx", "pipython")


def inherit(config: BenchConfig, steps: Sequence[Step]) -> RunningAnalysis:
    """Return a running analysis that has been given these steps of an earlier run."""
    return Inheritance(config).analysis_of(steps)


def take_over_plan(plan: Plan | None, inherited: Sequence[Step]) -> Plan:
    """Return `plan` preceded by the step that checks an earlier run's calibration, or that step alone."""
    visit = _visit(TakeOver.kind, inherited)
    if plan is None:
        return _plan_like_calibration("start-from", inherited, visit)
    return plan.model_copy(update={"steps": (visit, *plan.steps)})


def anchor_visit_plan(basis: Sequence[Step]) -> Plan:
    """Return a plan of one visit to the anchors of the calibration in `basis`."""
    return _plan_like_calibration("anchors", basis, _visit(Anchors.kind, basis))


def recalibration_plan(basis: Sequence[Step]) -> Plan:
    """Return a plan that reads new dark offsets and repeats the calibration in `basis`, keeping the scale and
    p.
    """
    sweep = {"kind": Calibrate.kind, **_calibration(basis).parameters}
    return _plan_like_calibration("calibrate", basis, {"kind": Dark.kind}, sweep)


def _calibration(basis: Sequence[Step]) -> Step:
    return next(step for step in basis if step.kind == Calibrate.kind)


def _visit(kind: str, basis: Sequence[Step]) -> dict[str, Any]:
    spread = round(_SPREAD_OF_THE_RANGE * _calibration(basis).parameters["half_range"], 3)
    return {"kind": kind, "spread": spread, "may_recalibrate": True}


def _plan_like_calibration(name: str, basis: Sequence[Step], *steps: dict[str, Any]) -> Plan:
    last = _calibration(basis)
    acquisition = {"rate_hz": last.rate_hz, "oversampling": last.oversampling, "whole_mains_periods": True}
    return make_plan({"name": name, "acquisition": acquisition, "steps": steps})


def start_run(
    plan: Plan,
    bench: Bench,
    out: Path,
    control: Control,
    *,
    inherited: Sequence[Step] = (),
    bench_file: Path | None = None,
    inheritance: Inheritance | None = None,
) -> Engine:
    """Check the plan, create the run folder `out`, and return the engine. Nothing moves until `Engine.run`.

    `inherited` are the setup steps of an earlier run on this bench, which the plan need not repeat. Runs that
    are given the same `inheritance` share the analysis and the files of those steps.
    """
    inheritance = inheritance or Inheritance(bench.config)
    analysis = inheritance.analysis_of(inherited)
    warnings: list[str] = []
    steps = schedule(
        plan, bench.config, analysis.bench_state, simulate=bench.simulation is not None, warnings=warnings
    )
    manifest = Manifest(
        created=datetime.now().astimezone().isoformat(timespec="seconds"),
        simulated=bench.backend is not Backend.HARDWARE,
        backend=bench.backend.value,
        seed=bench.seed,
        plan=plan.model_dump(mode="json"),
        bench=bench.config.model_dump(mode="json"),
        bench_file=None if bench_file is None else str(bench_file.resolve()),
        devices=bench.identities,
        device_settings=bench.device_settings,
        software=_software(),
        step_count=len(steps),
        scene_count=scene_count(plan),
        simulator_state=bench.snapshot(),
        plan_folder=None if plan.beside is None else str(plan.beside),
        inherited_steps=len(inherited),
    )
    needed_mb = disk_bytes(steps, bench.config, plan.acquisition.rate_hz) / 1e6
    writer = RunWriter.create(out, manifest, bench.config.safety.min_free_mb, needed_mb)
    try:
        writer.files = inheritance.files
        writer.inherit(inherited)
        return Engine(plan, bench, writer, control, analysis, steps, warnings)
    except BaseException:
        writer.close()
        raise


def resume_run(unfinished: UnfinishedRun, bench: Bench, control: Control) -> Engine:
    """Return the engine that continues a run.

    `bench` is from `unfinished.connect`, or is the run's bench that is still connected.
    """
    unfinished.require_same(bench)
    pending = unfinished.pending
    engine = Engine(unfinished.plan, bench, unfinished.writer, control, unfinished.analysis, pending)
    if any(step.kind == Wait.kind for step in pending):
        engine.rig.timetable.take_up(unfinished.writer.folder.journal.entries())
    changes = unfinished.changes(bench.config)
    engine.log("resumed", software=_software(), steps_left=len(pending), bench_changes=changes)
    return engine


@functools.cache
def _package_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _PACKAGES}


def _software() -> dict[str, Any]:
    versions = dict(_package_versions())
    if (commit := running_commit()) is not None:
        versions["commit"] = commit
    return versions | {"python": platform.python_version(), "system": platform.platform()}
