"""Find the most recent run that holds a calibration of a given bench."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from spadelab.errors import InputError
from spadelab.records.folder import MANIFEST, RunFolder


def latest_calibrated(runs: Path, bench_name: str, simulated: bool) -> RunFolder | None:
    """Return the newest run in the folder `runs` that calibrated this bench, or None. No step is opened."""
    for run in sorted(_readable(runs), key=lambda run: (run.manifest.created, run.path.name), reverse=True):
        same = (run.manifest.bench.get("name"), run.manifest.simulated) == (bench_name, simulated)
        if same and any(path.stem.endswith("-calibrate") for _, path in run.step_files()):
            return run
    return None


def _readable(runs: Path) -> Iterator[RunFolder]:
    for manifest in runs.glob(f"*/{MANIFEST}"):
        with contextlib.suppress(InputError, OSError):  # The list of runs names a damaged one.
            yield RunFolder(manifest.parent)
