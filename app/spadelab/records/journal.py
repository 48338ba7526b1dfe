"""Append-only logs with one JSON object on each line."""

import json
import os
import threading
from collections import deque
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

# A chosen limit on the entries kept in memory while the disk cannot be written.
_MAX_HELD_BACK = 10_000


class Journal:
    """A log of events in one file. Any thread may append to it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.unreadable: set[int] = set()
        """The numbers, from 1, of the lines that `entries` had to skip."""
        self._lock = threading.Lock()
        self._unwritten: deque[str] = deque(maxlen=_MAX_HELD_BACK)

    def append(self, event: str, **details: Any) -> dict[str, Any]:
        """Write an entry with the present UTC time, and return it.

        If the write fails, OSError is raised, and the entry is kept and written with the next one.
        """
        entry = {
            "at": datetime.now(UTC).isoformat(timespec="milliseconds"),
            "event": event,
            **details,
        }
        with self._lock:
            self._unwritten.append(json.dumps(entry) + "\n")
            self._write("".join(self._unwritten).encode())
            self._unwritten.clear()
        return entry

    def _write(self, lines: bytes) -> None:
        with self.path.open("ab+", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - 1, 0))
            if file.read(1) not in (b"", b"\n"):  # A crash cut the last line short.
                lines = b"\n" + lines
            try:
                while lines:
                    lines = lines[file.write(lines) :]
            except OSError:
                file.truncate(size)  # Otherwise the entries that did fit would be written twice.
                raise

    def entries(self) -> list[dict[str, Any]]:
        """Return all entries in order. Damaged lines are skipped and listed in `unreadable`."""
        if not self.path.is_file():
            return []
        entries = []
        with self.path.open("rb") as file:
            for number, line in enumerate(file, 1):
                try:
                    entry = json.loads(line)
                except ValueError:
                    entry = None
                if isinstance(entry, dict) and "event" in entry:
                    entries.append(entry)
                elif line.strip() and line.endswith(b"\n"):
                    self.unreadable.add(number)
        return entries
