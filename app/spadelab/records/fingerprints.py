"""The keys of cached results. A key changes with anything that the results depend on."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from spadelab.records.folder import JOURNAL, MANIFEST
from spadelab.records.software import code_fingerprint


def run_fingerprint(run: Path) -> str:
    """Return a digest of the code and of a run's manifest, journal and steps, without its traces.

    Take it before the files are read, so that a step that arrives meanwhile makes the result stale.
    """
    files = [run / JOURNAL, *sorted(run.glob("steps/*.h5"))]
    return fingerprint(files, code_fingerprint(), (run / MANIFEST).read_bytes())


def fingerprint(files: Iterable[Path], *other_inputs: object) -> str:
    """Return a digest of each file's name, size and time of modification, and of the other inputs."""
    digest = hashlib.sha256(repr(other_inputs).encode())
    for path in files:
        try:
            status = path.stat()
        except FileNotFoundError:
            continue
        digest.update(repr((path.name, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()
