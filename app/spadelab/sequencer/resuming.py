"""What is left of an interrupted run, and whether a bench is the one that it began on."""

import math
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from spadelab.analysis.running import RunningAnalysis
from spadelab.bench.bench import Backend, Bench
from spadelab.bench.config import BenchConfig, load_bench
from spadelab.bench.connect import connect
from spadelab.errors import InputError, Remedy
from spadelab.records.folder import MANIFEST, RunFolder
from spadelab.records.traces import check_pieces, last_piece, trace_folders
from spadelab.records.writer import RunWriter
from spadelab.sequencer.agenda import remaining
from spadelab.sequencer.plan import make_plan
from spadelab.sequencer.schedule import expand

# These settings may change before a resume, since no stored number depends on them.
_FREE_TO_CHANGE = (
    "safety.*", "motion.*", "controllers.*", "daq.device", "daq.*_s", "sources.*.limits_mm", "sources.*_s",
    "daq.clock_ppm", "daq.options*", "sources.*.options*", "simulation.faults", "simulation.wire_speed",
    "counter.options*", "daq.clock_output", "daq.max_counter_clock_hz",
)  # fmt: skip


class UnfinishedRun:
    """A stored run, opened in order to resume it. `pending` lists the steps that are left.

    It holds the run's lock until `close`, or until the engine that resumes it ends.
    """

    def __init__(self, path: Path) -> None:
        self.writer = RunWriter.reopen(path)
        try:
            folder = self.writer.folder
            self.manifest, origin = folder.manifest, str(folder.path / MANIFEST)
            self.plan = make_plan(self.manifest.plan, origin, _plan_folder(folder))
            self._recorded = folder.bench
            self.analysis = RunningAnalysis.of(self._recorded)
            self.reached_s = -math.inf
            """The bench's clock when the last stored step finished."""
            finished, trace_steps = set(), []
            recorded = {entry.get("plan_index") for entry in folder.journalled_steps().values()}
            for step, scene in self.analysis.replay(folder):
                self.reached_s = step.finished_s
                recorded.add(step.plan_index)
                trace_steps += [step] if step.kind == "trace" else []
                # A scene whose calibration is damaged cannot be estimated, so it counts as lost.
                if step.plan_index is not None and (scene is None or scene.calibration is not None):
                    finished.add(step.plan_index)
                    if scene is not None:
                        self.analysis.solve(scene)
            check_pieces(traces := trace_folders(folder.path, trace_steps))
            self.damaged = [*folder.damaged, *(message for trace in traces for message in trace.damaged)]
            self._simulator_state = last_state(folder)
            steps = expand(self.plan, self._recorded, self.manifest.format_version)
            if max(finished, default=-1) >= len(steps):
                raise InputError(
                    f"The plan in {origin} has fewer steps than the run has stored. Restore it from a copy."
                )
            self.pending = remaining(steps, finished, recorded)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Release the run's lock."""
        self.writer.close()

    @property
    def bench_file(self) -> Path | None:
        """The path of the bench file that the run began with, if it had one."""
        return None if (file := self.manifest.bench_file) is None else Path(file)

    def bench_config(self) -> BenchConfig:
        """Return the bench file as it is now, or the stored settings if it is gone.

        Raises `InputError` if a setting that the stored data depend on has changed.
        """
        file = self.bench_file
        config = load_bench(file) if file is not None and file.is_file() else self._recorded
        self._require_same_config(config)
        return config

    def connect(self, speed: float | None = None) -> Bench:
        """Connect the run's bench. A simulated one continues from its last stored state."""
        backend, seed = Backend(self.manifest.backend), self.manifest.seed
        beside = None if self.bench_file is None else self.bench_file.parent
        bench = connect(
            self.bench_config(),
            backend,
            seed=seed,
            speed=speed,
            simulator_state=self._simulator_state,
            beside=beside,
        )
        if bench.faults is not None:
            # Resuming implies that the faults simulated so far have been remedied.
            times_s = [entry.get("bench_s", 0.0) for entry in self.writer.folder.journal.entries()]
            bench.faults.clear(max([bench.clock.now(), *times_s]))
        return bench

    def require_same(self, bench: Bench) -> None:
        """Raise `InputError` unless `bench` has the settings, backend, seed and devices that the run began
        with.
        """
        self._require_same_config(bench.config)
        if (bench.backend.value, bench.seed) != (self.manifest.backend, self.manifest.seed):
            raise InputError(
                f"This run was recorded on another {self.manifest.backend} bench. Connect that one.",
                remedy=Remedy.SET_UP_BENCH,
            )
        for device, identity in self.manifest.devices.items():
            if bench.identities.get(device) != identity:
                raise InputError(
                    f"{device} was “{identity}” and is now “{bench.identities.get(device)}”. "
                    "Connect the same device, or start a new run.",
                    remedy=Remedy.SET_UP_BENCH,
                )

    def changes(self, config: BenchConfig) -> dict[str, str]:
        """Return a description of each setting of `config` that differs from the run's, by dotted key."""
        unused = set() if self.manifest.simulated else {"simulation"}
        old, new = (each.model_dump(mode="json", exclude=unused) for each in (self._recorded, config))
        return dict(_differences(old, new))

    def _require_same_config(self, config: BenchConfig) -> None:
        forbidden = [
            f"{key} {change}"
            for key, change in self.changes(config).items()
            if not any(fnmatchcase(key, pattern) for pattern in _FREE_TO_CHANGE)
        ]
        if forbidden:
            raise InputError(
                f"The bench file has changed since the run began: {'; '.join(forbidden[:5])}. "
                "Change it back, or start a new run.",
                remedy=Remedy.SET_UP_BENCH,
            )


def last_state(run: RunFolder) -> Mapping[str, Any] | None:
    """Return the last simulator state that the run stored, or None for a run on hardware."""
    if run.manifest.simulator_state is None:
        return None
    stored = [each for each in (run.last_step(), last_piece(run.path)) if each and each.simulator_state]
    if not stored:
        return run.manifest.simulator_state
    return max(stored, key=lambda step: step.finished_s).simulator_state


def _plan_folder(run: RunFolder) -> Path | None:
    return None if (folder := run.manifest.plan_folder) is None else Path(folder)


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key, f"was {old} and is now {new}"
