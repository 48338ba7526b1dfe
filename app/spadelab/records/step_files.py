"""Remembers where set-up steps are stored, so that a later run can hard-link their files."""

import logging
import os
import weakref
import zlib
from pathlib import Path

from spadelab.records.steps import Step

log = logging.getLogger(__name__)


class StepFiles:
    """The newest file of each step that a run may inherit, for as long as that step is in memory."""

    def __init__(self) -> None:
        self._files: dict[int, tuple[Path, int]] = {}
        """By the step's `id`, the path of its file and the CRC-32 of what was written there."""

    def remember(self, step: Step, path: Path, content: bytes) -> None:
        """Note that `content` has been written to `path` as the file of this step."""
        if id(step) not in self._files:
            weakref.finalize(step, self._files.pop, id(step))
        self._files[id(step)] = path.absolute(), zlib.crc32(content)

    def link(self, step: Step, path: Path) -> bool:
        """Make `path` a hard link to the step's file, and return whether that was possible.

        It is not if the file is unknown, gone, changed or on another drive, if the file system has no hard
        links, or if the file has as many as are allowed (1,023 on NTFS).
        """
        if id(step) not in self._files:
            return False
        source, checksum = self._files[id(step)]
        try:
            if zlib.crc32(source.read_bytes()) != checksum:
                log.warning("%s has changed since it was recorded. The new run has the original.", source)
                return False
            os.link(source, path)
        except OSError as error:
            log.debug("%s cannot be linked: %s", source, error)
            return False
        self._files[id(step)] = path.absolute(), checksum
        return True
