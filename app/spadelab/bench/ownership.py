"""One process owns a hardware bench at a time. The system frees the locks of a process that dies."""

import contextlib
import hashlib
import os
import tempfile
from pathlib import Path

from filelock import FileLock, Timeout

from spadelab.bench.config import BenchConfig
from spadelab.errors import SpadelabError


def claim_hardware(config: BenchConfig) -> contextlib.ExitStack:
    """Locks go by device, so two bench files that share one exclude each other. Closing releases them."""
    used = {source.controller for source in config.both_sources}
    links = {(config.controllers[name].connection, config.controllers[name].address) for name in used}
    devices = [
        f"DAQ {config.daq.device}",
        *(f"{how} stage controller {where}".strip() for how, where in links),
    ]
    # On Windows the temporary folder belongs to one user, but the bench does not.
    folder = Path(os.environ.get("PROGRAMDATA") or tempfile.gettempdir())
    with contextlib.ExitStack() as locks:
        for device in devices:
            digest = hashlib.sha256(device.casefold().encode()).hexdigest()[:16]
            lock = FileLock(folder / f"spadelab-{digest}.lock", timeout=0, mode=0o666, thread_local=False)
            try:
                locks.enter_context(lock)
            except Timeout:
                raise SpadelabError(
                    f"Another spadelab is using the {device}. Close that console or let its run end."
                ) from None
        return locks.pop_all()
