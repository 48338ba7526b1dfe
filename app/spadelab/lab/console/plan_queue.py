"""A bench's queue of plans, kept in a file of the workspace so that it survives a crash.

Every change is on disk before it takes effect. A plan's run folder is noted before its first step, and
whether it has finished is read from that folder. So no kill loses a plan or lets one run twice.
"""

from __future__ import annotations

import hashlib
import secrets
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from filelock import FileLock, Timeout
from pydantic import Field, ValidationError

from spadelab.errors import SpadelabError, error_message
from spadelab.lab.workspace.folders import describe_run, file_stem, unused
from spadelab.records.durable import rename, retry_if_locked, write_durably
from spadelab.steps.control import State
from spadelab.system.files import lock_timeout_s
from spadelab.tomlfiles import StrictModel

if TYPE_CHECKING:
    from spadelab.sequencer.plan import Plan


class QueuedPlan(StrictModel):
    """One plan in the queue, with its whole content, so that a later change of its file has no effect."""

    key: str = Field(default_factory=lambda: secrets.token_hex(8))
    """Tells it from other entries of the same plan."""
    content: dict[str, Any]
    beside: Path | None = None
    """The folder in which the lab's own steps are looked for."""
    run: Path | None = None
    """The folder of its run, once that has begun."""
    finished: bool = False

    @classmethod
    def of(cls, plan: Plan, run: Path | None = None) -> QueuedPlan:
        """Return a new entry for a plan, whose run has begun in the folder `run` if that is given."""
        return cls(content=plan.model_dump(mode="json"), beside=plan.beside, run=run)

    @property
    def name(self) -> str:
        """The plan's name."""
        return str(self.content.get("name", "plan"))

    def plan(self) -> Plan:
        """Return the plan. Raises `InputError` if it is no longer valid, as when a lab's own step is gone."""
        from spadelab.sequencer.plan import make_plan

        return make_plan(self.content, f"The queued plan “{self.name}”", self.beside)


class _QueueFile(StrictModel):
    format: Literal[1] = 1
    last_run: Path | None = None
    plans: tuple[QueuedPlan, ...]


def queue_file(home: Path, bench_name: str, simulated: bool) -> Path:
    """Return the path of a bench's queue. A bench and its simulation have separate queues."""
    # Two names may differ only in case, or in characters that a file name cannot have.
    digest = hashlib.sha256(bench_name.encode()).hexdigest()[:6]
    return (
        home / "queues" / f"{file_stem(bench_name)}-{'simulated' if simulated else 'hardware'}-{digest}.json"
    )


class PlanQueue:
    """The plans that one bench is to run, in order. Any thread may use it.

    While it has plans it holds a file lock, which keeps other consoles from running or changing them.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        """Read the queue in `path`, if there is one. `warn` is told if it is damaged or cannot be had."""
        self.path, self._warn = path, warn
        self.entries: tuple[QueuedPlan, ...] = ()
        """The plans. Finished ones stay until all have finished, so that the others keep their numbers."""
        self.last_run: Path | None = None
        """The bench's latest run, whose scale and calibration the plans build on after a restart."""
        self.active: str | None = None
        """The key of the entry that is running, or about to."""
        self.held = False
        """Whether the plans wait for the user, as they do after a restart, a Stop or a failure."""
        self.unavailable = ""
        """Why this console cannot use the queue, if it cannot."""
        self._changing = threading.RLock()
        self._lock = FileLock(path.with_suffix(".lock"), timeout=lock_timeout_s(), thread_local=False)
        self.reopen()

    @property
    def pending(self) -> tuple[QueuedPlan, ...]:
        """The entries that have not finished."""
        return tuple(entry for entry in self.entries if not entry.finished)

    def reopen(self) -> None:
        """Take up a queue that another console has left since this one last looked."""
        with self._changing:
            self.unavailable = ""
            try:
                if self.path.exists():
                    self._claim()
                    self.settle()
            except SpadelabError as error:
                self._warn(str(error))
            self._release_if_empty()

    def close(self) -> None:
        """Leave the queue on disk, for the next console."""
        with self._changing:
            self.entries = ()
            self._release_if_empty()

    def append(self, plan: Plan, last_run: Path | None) -> None:
        """Add a plan at the end. `last_run` is the latest run since the bench was connected, if any."""
        with self._changing:
            self._claim()
            self.last_run = last_run or self.last_run
            self._store([*self.entries, QueuedPlan.of(plan)])

    def lead_with(self, plan: Plan, run: Path) -> None:
        """Make a run that was started outside the queue the active entry, ahead of all that are pending."""
        with self._changing:
            self._claim()
            entry = next((each for each in self.pending if each.run == run), None) or QueuedPlan.of(plan, run)
            self.last_run = run
            done = [each for each in self.entries if each.finished]
            self._store([*done, entry, *(each for each in self.pending if each is not entry)])
            self.active = entry.key

    def remove(self, key: str) -> None:
        """Remove an entry. A run that it has begun stays on disk."""
        with self._changing:
            if key == self.active:
                raise SpadelabError("That plan is running. Stop it before you remove it.")
            self._store(entry for entry in self.entries if entry.key != key)

    def can_move(self, key: str, by: int) -> bool:
        """Return whether an entry can change places with the one `by` places on. Neither may have begun."""
        waiting = {
            place: entry.key
            for place, entry in enumerate(self.entries)
            if entry.run is None and entry.key != self.active
        }
        return any(each == key and place + by in waiting for place, each in waiting.items())

    def move(self, key: str, by: int) -> None:
        """Exchange an entry with the one `by` places on."""
        with self._changing:
            if not self.can_move(key, by):
                raise SpadelabError("Only plans that have not begun can change places.")
            entries = list(self.entries)
            here = [entry.key for entry in entries].index(key)
            entries[here], entries[here + by] = entries[here + by], entries[here]
            self._store(entries)

    def take(self) -> QueuedPlan | None:
        """Make the first pending entry the active one and return it, or return None if there is none."""
        with self._changing:
            self.settle()
            entry = next(iter(self.pending), None)
            self.active = None if entry is None else entry.key
            return entry

    def note_begun(self, key: str, run: Path) -> None:
        """Note an entry's run folder. Call it before the run's first step."""
        with self._changing:
            self.last_run = run
            self._store(
                each.model_copy(update={"run": run}) if each.key == key else each for each in self.entries
            )

    def note_last_run(self, run: Path) -> None:
        """Note the bench's latest run, if any plan is to build on it."""
        with self._changing:
            if self.entries and run != self.last_run:
                self.last_run = run
                self._store(self.entries)

    def settle(self, finished: Path | None = None) -> None:
        """Mark the entries whose runs say that they have finished, and the one whose run is `finished`."""
        with self._changing:
            over = {
                entry.key
                for entry in self.pending
                if entry.run is not None
                and (entry.run == finished or describe_run(entry.run).state == State.FINISHED)
            }
            if over or (self.entries and not self.pending):
                self._store(
                    each.model_copy(update={"finished": True}) if each.key in over else each
                    for each in self.entries
                )

    def _claim(self) -> None:
        """Lock the queue, and read what the last console left in it."""
        if self._lock.is_locked:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            stored = self._read()
        except Timeout:
            self.unavailable = (
                "Another console has this bench's queue. Add plans there, or close it and connect again here."
            )
        except OSError as error:
            self._lock.release()
            self.unavailable = f"The queue cannot be opened. {error_message(error)} Then connect again."
        else:
            self.entries, self.last_run, self.unavailable = stored.plans, stored.last_run, ""
            self.held = bool(self.entries)
            return
        raise SpadelabError(self.unavailable)

    def _read(self) -> _QueueFile:
        if self.path.exists():
            try:
                return _QueueFile.model_validate_json(retry_if_locked(self.path.read_bytes))
            except ValidationError:
                rename(self.path, kept := unused(self.path.with_name(f"{self.path.stem}-damaged"), ".json"))
                self._warn(
                    f"The saved queue is damaged, or is from a later version. It is kept as {kept}, and the "
                    "queue starts empty. The runs are not affected. Add the plans again."
                )
        return _QueueFile(plans=())

    def _store(self, entries: Iterable[QueuedPlan]) -> None:
        plans = tuple(entries)
        if all(entry.finished for entry in plans):
            plans = ()
        try:
            if plans:
                stored = _QueueFile(last_run=self.last_run, plans=plans)
                write_durably(self.path, stored.model_dump_json(indent=1).encode())
            elif self._lock.is_locked:
                retry_if_locked(lambda: self.path.unlink(missing_ok=True))
            self.entries = plans
        except OSError as error:
            raise SpadelabError(
                f"The queue cannot be saved in {self.path} ({error.strerror}), so it is left as it was. "
                "Free some space on that drive, or reconnect it."
            ) from error
        finally:
            self._release_if_empty()

    def _release_if_empty(self) -> None:
        if not self.entries:
            self.last_run, self.active, self.held = None, None, False
            self._lock.release()
