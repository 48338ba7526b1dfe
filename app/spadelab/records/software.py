"""Identifies the code that is running: by its git commit, and by a digest of its source."""

import functools
import hashlib
import json
import logging
import os
import subprocess
from collections.abc import Iterable
from importlib import metadata, util
from pathlib import Path

log = logging.getLogger(__name__)

_OWN_PACKAGES = ("spadelab", "spadelab_drivers", "spadelab_sim")
_NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba")
_GIT_TIMEOUT_S = 10


def source_digest(files: Iterable[Path]) -> str:
    """Return the SHA-256 of these source files, whichever line endings they were checked out with."""
    digest = hashlib.sha256()
    for path in files:
        digest.update(path.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()


@functools.cache
def code_fingerprint() -> str:
    """Return text that changes with any of spadelab's source files or a numerical library's version."""
    specs = filter(None, map(util.find_spec, _OWN_PACKAGES))
    folders = [Path(folder) for spec in specs for folder in spec.submodule_search_locations or ()]
    files = [path for folder in folders for path in sorted(folder.rglob("*.py")) if path.is_file()]
    return " ".join([source_digest(files), *map(metadata.version, ("spadelab", *_NUMERICAL_LIBRARIES))])


@functools.cache
def running_commit() -> str | None:
    """Return the git commit of the running spadelab, or None if it did not come from git."""
    return commit_of(Path(__file__).resolve().parents[1])


def commit_of(package: Path) -> str | None:
    """Return the commit of the package in this folder: of its own checkout, or of an install from a git URL.

    "-dirty" is appended if the checkout's code has uncommitted changes.
    """
    for installed in metadata.distributions(name="spadelab", path=[str(package.parent)]):
        origin = json.loads(installed.read_text("direct_url.json") or "{}")
        if commit := origin.get("vcs_info", {}).get("commit_id"):
            return str(commit)
    # Only the project's own root counts. An environment may lie anywhere inside another repository.
    root = package.parent.parent
    if package.parent.name != "app" or not (root / ".git").exists():
        return None
    try:
        _git(root, "cat-file", "-e", f"HEAD:app/{package.name}/__init__.py")
        changes = _git(root, "status", "--porcelain", "--", "app", "drivers", "sim")
        return _git(root, "rev-parse", "HEAD") + ("-dirty" if changes else "")
    except (OSError, subprocess.SubprocessError) as error:
        log.info("The commit of %s is not recorded: %s", root, error)
        return None


def _git(root: Path, *arguments: str) -> str:
    return subprocess.run(
        ["git", "--no-optional-locks", f"--git-dir={root / '.git'}", *arguments],
        cwd=root,
        # Variables such as GIT_INDEX_FILE would point git at another repository.
        env={name: value for name, value in os.environ.items() if not name.startswith("GIT_")},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=_GIT_TIMEOUT_S,
        check=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    ).stdout.strip()
