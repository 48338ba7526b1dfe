"""Which code recorded a run, or worked out a cached result."""

import json
import shutil
import subprocess

import pytest

from spadelab.records import software
from support.prepared_bench import begin, finish, prepared_bench


def package_in(folder):
    (package := folder / "spadelab").mkdir(parents=True)
    (package / "__init__.py").write_text("x = 1\n")
    return package


def commit_all(root):
    if shutil.which("git") is None:
        pytest.skip("git is not installed")
    git = ["git", "-C", root, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in ("init", "add .", "commit --no-gpg-sign -m test", "rev-parse HEAD"):
        answer = subprocess.run([*git, *words.split()], check=True, capture_output=True, text=True)
    return answer.stdout.strip()


def test_a_checkout_gives_its_commit_and_says_if_it_was_edited(tmp_path):
    package = package_in(tmp_path / "app")
    commit = commit_all(tmp_path)
    assert software.commit_of(package) == commit
    (package / "__init__.py").write_text("x = 22\n")
    assert software.commit_of(package) == f"{commit}-dirty"


@pytest.mark.parametrize("place", [".venv/Lib/site-packages", "downloads/spadelab-main/app"])
def test_the_commit_of_a_surrounding_repository_is_not_taken(tmp_path, place):
    package = package_in(tmp_path / place)
    commit_all(tmp_path)
    assert software.commit_of(package) is None


def test_an_install_from_a_git_url_gives_its_commit(tmp_path):
    (record := tmp_path / "spadelab-0.3.0.dist-info").mkdir()
    (record / "direct_url.json").write_text(json.dumps({"vcs_info": {"vcs": "git", "commit_id": "abc123"}}))
    assert software.commit_of(package_in(tmp_path)) == "abc123"


def test_a_run_records_the_commit(tmp_path, monkeypatch):
    monkeypatch.setattr("spadelab.sequencer.starting.running_commit", lambda: "abc123")
    with prepared_bench() as bench:
        finish(begin(bench, tmp_path, {"kind": "dark", "bins": 20}))
    assert json.loads((tmp_path / "run.json").read_text())["software"]["commit"] == "abc123"


def test_the_fingerprint_changes_with_any_source_file(tmp_path, monkeypatch):
    (module := tmp_path / "some_package" / "inner" / "model.py").parent.mkdir(parents=True)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(software, "_OWN_PACKAGES", ("some_package",))
    found = []
    for source in (b"x = 1\n", b"x = 1\r\n", b"x = 2\n"):
        module.write_bytes(source)
        found.append(software.code_fingerprint.__wrapped__())
    assert found[0] == found[1] != found[2]
