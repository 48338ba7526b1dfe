"""Creates a run folder and adds steps to it. A file lock allows only one writer at a time."""

import errno
import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from spadelab.errors import InputError, Remedy, SpadelabError
from spadelab.records.durable import PART_SUFFIX, discard, write_durably, write_once
from spadelab.records.folder import LOCK, MANIFEST, Manifest, RunFolder
from spadelab.records.step_files import StepFiles
from spadelab.records.steps import Step, encode_step
from spadelab.system.files import MAX_PATH_LENGTH, lock_timeout_s, long_path_remedy
from spadelab_drivers.errors import DeviceError

_MAX_KIND_LENGTH = 40
_LEFT_BY_A_FAILED_START = {LOCK, MANIFEST + PART_SUFFIX}


class DiskFault(DeviceError):
    """The run folder cannot be written. Like a device's fault, this suspends the run."""

    def __init__(self, folder: Path, problem: str, remedy: Remedy | None = None) -> None:
        super().__init__(
            "Disk", problem, f"Free some space on the drive of {folder}, or reconnect it", remedy=remedy
        )


class ConcurrentWriter(SpadelabError):
    """Another process has stored a file under the number that this one was about to use."""

    def __init__(self, folder: Path, taken: Path) -> None:
        super().__init__(
            f"Another spadelab is writing to {folder}, and has stored {taken.name}. This one stops, so as "
            f"not to replace it. Let the other finish. Do not delete {LOCK} while a run is recorded."
        )


def require_unused(path: Path) -> None:
    """Raise `InputError` unless a new run may be created at `path`."""
    if (path / MANIFEST).exists():
        raise InputError(
            f'{path} already holds a run. Choose another folder, or go on with: spadelab resume "{path}"'
        )
    if path.exists() and (
        not path.is_dir() or {each.name for each in path.iterdir()} - _LEFT_BY_A_FAILED_START
    ):
        raise InputError(f"{path} exists and is not an empty folder. Choose a new name for the run.")


def _require_locks(folder: Path) -> None:
    """Raise if the drive has no file locks, which would otherwise look like a lock held by another
    process.
    """
    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            raise SpadelabError(
                f"The drive of {folder} has no file locks ({error.strerror}), which a run needs while it is "
                "recorded. Record or resume on a local drive, and copy the folder afterwards."
            ) from error


def _require_short_path(folder: Path) -> None:
    """Raise now if the longest step name would not fit, rather than hours into the run."""
    longest = folder.absolute() / "x".ljust(len(f"steps/000000-.h5{PART_SUFFIX}") + _MAX_KIND_LENGTH, "x")
    if len(str(longest)) <= MAX_PATH_LENGTH:
        return
    try:
        longest.touch()
    except OSError as error:
        if (advice := long_path_remedy(error)) is None:
            raise
        raise InputError(f"The files of a run do not fit in {folder}. {advice}") from error
    discard(longest)


def _take_lock(path: Path) -> FileLock:
    _require_short_path(path)
    _require_locks(path)
    lock = FileLock(path / LOCK, timeout=lock_timeout_s(), thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise SpadelabError(f"Another spadelab is writing to {path}. Let it finish, or close it.") from None
    return lock


def _require_space(folder: Path, megabytes: float, needed_mb: float = 0.0) -> None:
    try:
        free_mb = shutil.disk_usage(folder).free / 1e6
    except OSError as error:
        raise DiskFault(folder, f"the run folder cannot be reached ({error.strerror})") from error
    if free_mb <= megabytes:
        raise DiskFault(
            folder,
            f"it is full, with {free_mb:.0f} MB left (safety.min_free_mb is {megabytes:g})",
            remedy=Remedy.SET_UP_BENCH,
        )
    if free_mb - needed_mb <= megabytes:
        raise InputError(
            f"The plan would fill the disk: it stores {needed_mb:,.0f} MB, and the drive of {folder} has "
            f"{free_mb - megabytes:,.0f} MB to spare. Shorten it, lower rate_hz, or record on another drive.",
            remedy=Remedy.EDIT_PLAN,
        )


class RunWriter:
    """Writes the steps of one run, and holds its lock until `close`. Make one with `create` or `reopen`."""

    def __init__(self, folder: RunFolder, lock: FileLock) -> None:
        self.folder, self._lock = folder, lock
        self._steps = folder.path / "steps"
        self._steps.mkdir(exist_ok=True)
        # The number of a lost file stays free, so that the file can be restored.
        used = [*(number for number, _ in folder.step_files()), *folder.journalled_steps()]
        self._next_number = max(max(used, default=-1) + 1, folder.manifest.inherited_steps)
        self.files = StepFiles()
        """Where the set-up steps are stored. Runs that share it share the files of inherited steps."""
        self.rehearse_full_disk: Callable[[], bool] = lambda: False
        """Returns whether a full disk is being simulated."""
        for draft in self._steps.glob(f"*{PART_SUFFIX}"):
            discard(draft)

    @classmethod
    def create(cls, path: Path, manifest: Manifest, min_free_mb: float = 0.0, needed_mb: float = 0.0) -> Self:
        """Create and lock a run folder, and write its manifest.

        The drive must have room for `needed_mb` and still keep `min_free_mb` free.
        """
        require_unused(path)
        existing = (each for each in (path, *path.absolute().parents) if each.exists())
        _require_space(next(existing, path), min_free_mb, needed_mb)
        path.mkdir(parents=True, exist_ok=True)
        lock = _take_lock(path)
        try:
            require_unused(path)  # again, now that nobody else can be starting here
            write_durably(path / MANIFEST, json.dumps(manifest.model_dump(), indent=1).encode())
            return cls(RunFolder(path), lock)
        except BaseException:
            lock.release()
            raise

    @classmethod
    def reopen(cls, path: Path) -> Self:
        """Lock an existing run, in order to add steps to it."""
        folder = RunFolder(path)
        return cls(folder, _take_lock(folder.path))

    def require_space(self, megabytes: float) -> None:
        """Raise `DiskFault` unless the drive is reachable and has more than `megabytes` free."""
        if self.rehearse_full_disk():
            raise DiskFault(self.folder.path, "it is full (a simulated fault)")
        _require_space(self._steps, megabytes)

    def inherit(self, steps: Sequence[Step]) -> None:
        """Store the steps that the manifest counts as inherited, as hard links or else as copies."""
        for number, step in enumerate(steps):
            if not self.files.link(step, path := self._path(number, step)):
                self.files.remember(step, path, self._store(step.as_inherited(), path))

    def write(self, step: Step) -> Path:
        """Store a step under the next number, and return its path. No file is ever replaced."""
        content = self._store(step, path := self._path(self._next_number, step))
        self._next_number += 1
        if step.effects.sets_up:
            self.files.remember(step, path, content)
        return path

    def _path(self, number: int, step: Step) -> Path:
        portable = re.sub(r"\W", "_", step.kind, flags=re.ASCII)[-_MAX_KIND_LENGTH:]
        return self._steps / f"{number:06d}-{portable}.h5"

    def _store(self, step: Step, path: Path) -> bytes:
        """Write the step to a new file, and return the file's content."""
        number = path.name.partition("-")[0]
        try:
            if self.rehearse_full_disk():
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            # Another writer's step of this number may be of another kind, and so have another name.
            if taken := next(self._steps.glob(f"{number}-*.h5"), None):
                raise ConcurrentWriter(self.folder.path, taken)
            write_once(path, content := encode_step(step))
        except FileExistsError:
            raise ConcurrentWriter(self.folder.path, path) from None
        except OSError as error:
            raise DiskFault(self.folder.path, f"{path.name} cannot be written ({error.strerror})") from error
        return content

    def close(self) -> None:
        """Release the run's lock."""
        self._lock.release()
