"""The support bundle: a zip file of settings, versions and logs to send with a question.

It holds no samples and no results. A part that is missing is noted in its README, and is not an error.
"""

import contextlib
import json
import platform
import re
import threading
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import spadelab
from spadelab.bench import doctor
from spadelab.bench.config import load_bench
from spadelab.bench.connect import choose_backend
from spadelab.errors import InputError, SpadelabError
from spadelab.lab.workspace import logfile
from spadelab.lab.workspace.folders import Workspace
from spadelab.lab.workspace.logfile import explain
from spadelab.lab.workspace.redaction import LEFT_OUT, Redactor
from spadelab.records.exports import replacing
from spadelab.records.folder import JOURNAL, MANIFEST, RunFolder
from spadelab.records.journal import Journal
from spadelab.records.software import running_commit
from spadelab.textfiles import read_text

DOCTOR_TIMEOUT_S = 30.0
"""The longest wait for the device check. It is a chosen value, which guards against a device that hangs."""
_MOST_LOGS = 10
_LARGEST_BYTES = 5_000_000
"""Only this much of the end of a log or journal is included, a size chosen to keep the bundle small."""


def write_bundle(
    out: Path,
    workspace: Workspace,
    bench_file: Path | None,
    findings: Callable[[], Iterable[str]],
    run: Path | None = None,
) -> list[str]:
    """Write the bundle to `out`, and return a line about each part that is included or missing.

    `findings` yields the lines of the device check, and may fail or hang. `run` defaults to the latest run.
    """
    run = run or last_run(workspace)
    redactor = _redactor(workspace, bench_file, run)
    parts: dict[str, tuple[str, Callable[[], str | bytes]]] = {
        "versions.txt": ("spadelab, Python, the system and every package", _versions),
        "doctor.txt": ("doctor's findings", lambda: redactor.text(_gathered(findings))),
    }
    absent = []
    if bench_file is None:
        absent.append("No bench file: none has been used. Name one with --bench.")
    else:
        parts["bench.toml"] = (str(bench_file), lambda: _bench_text(bench_file, redactor))
    if run is None:
        absent.append("No journal: no run was found. Name one with --run.")
    else:
        parts[f"run/{JOURNAL}"] = (f"the events of {run}", lambda: _journal(run, redactor))
        parts[f"run/{MANIFEST}"] = ("that run's plan, settings and devices", lambda: _manifest(run, redactor))
    if not (logs := logfile.log_files(workspace.home)[:_MOST_LOGS]):
        absent.append(f"No log: there is none in {workspace.home / 'logs'}.")
    for path in logs:
        parts[f"logs/{path.name}"] = ("a log", partial(_log, path, redactor))

    lines = []
    with replacing(out) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, (what, read) in parts.items():
            try:
                content = read()
            except (SpadelabError, OSError) as error:
                absent.append(f"No {name}: {explain(error)}")
            else:
                bundle.writestr(name, content if isinstance(content, bytes) else _encoded(content))
                lines.append(f"{name}: {what}")
        lines += absent
        made = (
            f"Made by spadelab support, {time.strftime('%Y-%m-%d %H:%M %z')}. It holds no samples or results."
        )
        bundle.writestr("README.txt", _encoded(redactor.text("\n".join([made, "", *lines, ""]))))
    return lines


def last_bench(workspace: Workspace) -> Path | None:
    """Return the bench file that the logs name last, or else that of the latest run, or None."""
    if (used := logfile.last_used(workspace.home, logfile.BENCH_FILE)) is not None:
        return used
    try:
        named = None if (run := last_run(workspace)) is None else RunFolder(run).manifest.bench_file
    except InputError:
        return None  # The bundle says what is wrong with that run.
    return None if named is None else Path(named)


def last_run(workspace: Workspace) -> Path | None:
    """Return the run whose journal was written last, or None.

    The candidates are the last run that the logs name and, since a script keeps no log, the workspace's runs.
    """
    journals = list(workspace.runs.glob(f"*/{JOURNAL}"))
    if (used := logfile.last_used(workspace.home, logfile.RUN_FOLDER)) is not None:
        journals.append(used / JOURNAL)
    newest = max(filter(Path.is_file, journals), key=lambda path: path.stat().st_mtime_ns, default=None)
    return None if newest is None else newest.parent


def examine_file(bench_file: Path | None, simulate: bool = False) -> Iterator[str]:
    """Yield the findings of `spadelab doctor` for a bench file, one line each."""
    if bench_file is None:
        raise InputError("There is no bench to check.")
    config = load_bench(bench_file)
    for finding in doctor.examine(config, choose_backend(config, simulate), beside=bench_file.parent):
        yield f"[{finding.verdict}] {finding.subject}: {finding.text}"


def _gathered(findings: Callable[[], Iterable[str]]) -> str:
    """Return the findings as text. They are collected on a thread that is abandoned if a device hangs."""
    lines: list[str] = []

    def gather() -> None:
        try:
            for line in findings():
                lines.append(line)
        except Exception as error:
            lines.append(f"The check ended early. {explain(error)}")

    thread = threading.Thread(target=gather, name="doctor", daemon=True)
    thread.start()
    thread.join(DOCTOR_TIMEOUT_S)
    hung = [f"The check had not ended after {DOCTOR_TIMEOUT_S:g} s: the next device does not answer."]
    return "\n".join([*lines, *(hung if thread.is_alive() else []), ""])


def _versions() -> str:
    packages = sorted({f"{each.name} {each.version}" for each in metadata.distributions()}, key=str.casefold)
    commit = running_commit() or "unknown"
    head = [
        f"spadelab {spadelab.__version__}, commit {commit}",
        f"Python {platform.python_version()}",
        platform.platform(),
    ]
    return "\n".join([*head, "", *packages, ""])


def _redactor(workspace: Workspace, bench_file: Path | None, run: Path | None) -> Redactor:
    """Return a redactor that knows the options of every bench that the bundle's parts may mention."""
    redactor = Redactor()
    files = {bench_file, *logfile.all_used(workspace.home, logfile.BENCH_FILE)}
    for folder in filter(None, {run, *logfile.all_used(workspace.home, logfile.RUN_FOLDER)}):
        # A damaged manifest is not sent, and the bundle says why.
        with contextlib.suppress(InputError, ValueError, RecursionError):
            manifest = redactor.settings(json.loads(read_text(folder / MANIFEST)))
            if isinstance(manifest, dict) and isinstance(named := manifest.get("bench_file"), str):
                files.add(Path(named))
    for file in filter(None, files):
        redactor.learn_from(file)
    if run is not None:
        for entry in Journal(run / JOURNAL).entries():
            _without_changed_options(entry, redactor)
    return redactor


def _without_changed_options(entry: Any, redactor: Redactor) -> Any:
    """Remove changed options from a journal entry, and teach the redactor their old and new values.

    A resumed run journals each changed setting as "was X and is now Y".
    """
    changes = entry.get("bench_changes") if isinstance(entry, dict) else None
    if isinstance(changes, dict):
        for key in (key for key in changes if ".options" in key):
            change, changes[key] = str(changes[key]), LEFT_OUT
            values = [
                *change.removeprefix("was ").split(" and is now "),
                *re.findall(r"'([^']+)'[,\]}]", change),
            ]
            redactor.settings({"options": [value for value in values if value != "None"]})
    return entry


def _bench_text(path: Path, redactor: Redactor) -> str | bytes:
    """Return the file byte for byte, since the fault may be its encoding, unless it must be redacted."""
    text = redactor.bench_file(path)
    return _tail(path) if text == read_text(path) else text


def _manifest(run: Path, redactor: Redactor) -> str:
    manifest = RunFolder(run).manifest.model_dump(exclude={"simulator_state"})
    # A driver may report an option back as a setting, and a number too.
    for settings in manifest["device_settings"].values():
        for name, value in settings.items():
            if isinstance(value, float) and LEFT_OUT in redactor.without_values(str(value)):
                settings[name] = LEFT_OUT
    return json.dumps(redactor.json_values(redactor.settings(manifest)), indent=1)


def _journal(run: Path, redactor: Redactor) -> str:
    lines = []
    for line in _tail(run / JOURNAL).decode(errors="backslashreplace").splitlines():
        try:
            lines.append(
                json.dumps(redactor.json_values(_without_changed_options(json.loads(line), redactor)))
            )
        except (ValueError, RecursionError):
            lines.append("(a torn line, left out)")  # It may end in the middle of an option's value.
    return "".join(f"{line}\n" for line in lines)


def _log(path: Path, redactor: Redactor) -> str:
    return redactor.text(_tail(path).decode(errors="backslashreplace"))


def _tail(path: Path) -> bytes:
    with path.open("rb") as file:
        if path.stat().st_size > _LARGEST_BYTES:
            file.seek(-_LARGEST_BYTES, 2)
            file.readline()
        return file.read(_LARGEST_BYTES)


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
