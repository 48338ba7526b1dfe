"""What is left of an interrupted run, and what must be checked before it goes on."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from spadelab.analysis.findings import ALIGNMENT_KINDS, Findings
from spadelab.analysis.running import RunningAnalysis
from spadelab.bench.bench import Backend, Bench
from spadelab.bench.config import MEASUREMENT, BenchConfig, load_bench
from spadelab.bench.connect import connect
from spadelab.errors import InputError
from spadelab.records.folder import MANIFEST
from spadelab.records.writer import RunWriter
from spadelab.sequencer.plan import make_plan
from spadelab.sequencer.procedures.base import StepSpec
from spadelab.sequencer.schedule import Scheduled, expand
from spadelab.tomlfiles import validate

# These may be mended between attempts, since no stored number depends on them.
_FREE_TO_CHANGE = ("safety", "motion", "controllers", "daq.device", "daq.buffer_s", "simulation.faults")


class Unfinished:
    """Holds the run's lock from the start, until `close` or the end of the engine that takes it over."""

    def __init__(self, path: Path) -> None:
        self.writer = RunWriter.reopen(path)
        try:
            folder = self.writer.folder
            self.manifest, origin = folder.manifest, str(folder.path / MANIFEST)
            self.plan = make_plan(self.manifest.plan, origin)
            self._recorded = validate(self.manifest.bench, BenchConfig, origin)
            self.analysis = RunningAnalysis(self._recorded.quadrant.model_dump())
            self._simulator_state: Mapping[str, Any] | None = self.manifest.simulator_state
            finished = set()
            for step, scene in self.analysis.replay(folder):
                # A scene whose calibration is damaged is as good as lost.
                if step.plan_index is not None and (scene is None or scene.calibration is not None):
                    finished.add(step.plan_index)
                    if scene is not None:
                        self.analysis.solve(scene)
                self._simulator_state = step.simulator_state or self._simulator_state
            self.damaged = folder.damaged
            self.pending = list(_remaining(expand(self.plan, self._recorded), finished))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.writer.close()

    def bench_config(self) -> BenchConfig:
        """The bench file as it is now, if it is still there."""
        file = self.manifest.bench_file
        config = load_bench(Path(file)) if file is not None and Path(file).is_file() else self._recorded
        self._require_same_config(config)
        return config

    def connect(self, speed: float | None = None) -> Bench:
        """The run's own bench; a simulated one in the state of its last finished step."""
        backend, seed = Backend(self.manifest.backend), self.manifest.seed
        bench = connect(
            self.bench_config(), backend, seed=seed, speed=speed, simulator_state=self._simulator_state
        )
        if bench.simulation is not None:
            # Resuming says that the faults rehearsed so far are cured.
            times_s = [entry.get("bench_s", 0.0) for entry in self.writer.folder.journal.entries()]
            bench.simulation.faults.clear(max([bench.clock.now(), *times_s]))
        return bench

    def require_same(self, bench: Bench) -> None:
        self._require_same_config(bench.config)
        if (bench.backend.value, bench.seed) != (self.manifest.backend, self.manifest.seed):
            raise InputError(
                f"This run was recorded on another {self.manifest.backend} bench. Connect that one."
            )
        for device, identity in self.manifest.devices.items():
            if bench.identities.get(device) != identity:
                raise InputError(
                    f"{device} was “{identity}” and is now “{bench.identities.get(device)}”. "
                    "Connect the same device, or start a new run."
                )

    def _require_same_config(self, config: BenchConfig) -> None:
        changes = list(_differences(self._recorded.model_dump(mode="json"), config.model_dump(mode="json")))
        if changes:
            raise InputError(
                f"The bench file has changed since the run began: {'; '.join(changes[:5])}. "
                "Change it back, or start a new run."
            )


def _differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if key in _FREE_TO_CHANGE or old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    else:
        yield f"{key} was {old} and is now {new}"


def _remaining(steps: Sequence[Scheduled], finished: set[int]) -> Iterator[Scheduled]:
    """Everything after the last finished step, then any scene before it whose file was damaged."""
    last = max(finished, default=-1)
    yield from steps[last + 1 :]
    setting: dict[str, Scheduled] = {}
    for step in steps[: last + 1]:
        if step.kind in ("set_p", "calibrate"):
            setting[step.kind] = step
        elif step.kind == "scene" and step.plan_index not in finished:
            if "calibrate" in setting:
                for kind in ("set_p", "calibrate"):
                    if (earlier := _last_before(steps, step, kind)) is not None:
                        yield Scheduled(kind, earlier.parameters, earlier.layout)
                setting.clear()
            yield step


def _last_before(steps: Sequence[Scheduled], step: Scheduled, kind: str) -> Scheduled | None:
    return next((each for each in reversed(steps[: step.plan_index]) if each.kind == kind), None)


def opening_checks(pending: Sequence[Scheduled], findings: Findings, bench: Bench) -> list[Scheduled]:
    """Put a check of whatever the coming steps rely on ahead of them."""
    kinds = [step.kind for step in pending]

    def first_of(*wanted: str) -> int:
        return min((kinds.index(kind) for kind in wanted if kind in kinds), default=len(kinds))

    def relied_on(users: Sequence[str], *makers: str) -> bool:
        return first_of(*users) < first_of(*ALIGNMENT_KINDS, *makers)

    scale = relied_on(("calibrate", "scene", "anchors"), "scale")
    power = relied_on(("calibrate", "scene", "anchors"), "set_p")
    calibration = relied_on(("scene", "anchors"), "calibrate", "set_p", "scale")
    checks = []
    if scale and findings.geometry is None:
        checks.append(StepSpec("scale", {}))
    if scale:
        # With no calibration to compare with, only the operator can vouch for the patching.
        confirmed = findings.last_calibration is None or bench.patched == MEASUREMENT
        if confirmed and not checks:
            checks.append(StepSpec("dark", {}))
        options = {"check_power": power, "check_calibration": calibration, "repatched": confirmed}
        checks.append(StepSpec("verify", options))
    added = [Scheduled.added(spec, MEASUREMENT) for spec in checks]
    if pending and not added and kinds[0] != "dark":
        added.append(Scheduled.added(StepSpec("dark", {}), pending[0].layout))
    return [*added, *pending]
