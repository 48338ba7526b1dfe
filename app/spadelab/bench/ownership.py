"""Lets only one process at a time use a hardware device. The system frees the locks of a dead process."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from spadelab.bench.config import BenchConfig
from spadelab.errors import SpadelabError
from spadelab.system.files import lock_timeout_s


def claim_hardware(config: BenchConfig) -> contextlib.ExitStack:
    """Lock each of the bench's devices, and return a context whose closing releases them.

    There is one lock for each device, so two bench files that share a device exclude each other.
    """
    # All users share the bench. On Windows the temporary folder, like a file in ProgramData, belongs to one.
    folder = Path(os.environ.get("PUBLIC") or os.environ.get("PROGRAMDATA") or tempfile.gettempdir())
    with contextlib.ExitStack() as locks:
        for device in sorted(set(_devices(config))):
            digest = hashlib.sha256(device.casefold().encode()).hexdigest()[:16]
            path = folder / f"spadelab-{digest}.lock"
            lock = FileLock(path, timeout=lock_timeout_s(), mode=0o666, thread_local=False)
            try:
                locks.enter_context(lock)
            except Timeout:
                raise SpadelabError(
                    f"Another spadelab is using the {device}. Close that console or let its run end."
                ) from None
        return locks.pop_all()


def _devices(config: BenchConfig) -> Iterator[str]:
    if config.daq.driver is None or (config.has_counters and config.counter.driver is None):
        yield f"DAQ {config.daq.device}"
    for source in config.both_sources:
        if source.on_pi_stage:
            link = config.controllers[source.controller]
            address = link.address.lstrip("0") if link.connection == "usb" else link.address
            yield f"{link.connection} stage controller {address}".strip()
    for section in (
        config.daq,
        config.counter,
        *config.both_sources,
        *(source.shutter for source in config.both_sources),
    ):
        if section is not None and section.driver is not None:
            yield f"device {section.driver} {dict(sorted((section.options or {}).items()))}"
