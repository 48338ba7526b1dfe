import json
import logging
import re
import shutil
import threading
import zipfile

import pytest

from spadelab.lab.workspace import logfile, support_bundle
from spadelab.lab.workspace.folders import Workspace
from spadelab.records.folder import RunFolder
from support.first_day import bench_file, spadelab
from support.prepared_bench import FORMAT_1


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("SPADELAB_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


def contents(path):
    with zipfile.ZipFile(path) as bundle:
        return {name: bundle.read(name) for name in bundle.namelist()}


def test_it_sends_the_last_bench_and_journal_and_no_data(home, tmp_path, monkeypatch):
    file, out = bench_file(tmp_path / "mon banc é.toml", {}), tmp_path / "help.zip"
    (plan := tmp_path / "plan.toml").write_text('name = "dark"\n[[steps]]\nkind = "dark"\n')
    run = ["run", plan, "--bench", file, "--simulate", "--out", tmp_path / "run"]
    assert "needs an operator" in spadelab(monkeypatch, *run)
    assert spadelab(monkeypatch, "resume", tmp_path / "run", "--yes") == 0
    assert spadelab(monkeypatch, "support", "--out", out, "--simulate") == 0
    parts = contents(out)
    logs = b"".join(parts.pop(name) for name in list(parts) if name.startswith("logs/"))
    assert set(parts) == {
        "README.txt",
        "versions.txt",
        "doctor.txt",
        "bench.toml",
        "run/run.json",
        "run/journal.jsonl",
    }
    assert parts["bench.toml"] == file.read_bytes()
    assert parts["run/journal.jsonl"] == (tmp_path / "run" / "journal.jsonl").read_bytes()
    assert b"needs an operator" in logs
    assert b"ai0 HG00" in parts["doctor.txt"]
    assert b"\nnidaqmx " in parts["versions.txt"]
    assert "exists already" in spadelab(monkeypatch, "support", "--out", out)


def test_a_broken_bench_file_is_sent_with_what_is_wrong_and_without_its_password(home, tmp_path, monkeypatch):
    (file := tmp_path / "lab.toml").write_text('options = { password = "hunter2" }\nname = lab\n', "utf-16")
    assert "line 2" in spadelab(monkeypatch, "doctor", "--bench", file)
    assert spadelab(monkeypatch, "support", "--out", tmp_path / "help.zip") == 0
    parts = contents(tmp_path / "help.zip")
    assert parts["bench.toml"].splitlines()[1] == b"name = (a line that is not TOML, left out)"
    assert b"line 2" in parts["doctor.txt"]
    assert b"No journal" in parts["README.txt"]
    assert b"hunter2" not in b"".join(parts.values()).replace(b"\0", b"")


OPTIONS = [
    'options = { api-key = "s3cr3t" }',
    "options.pin = 73737",
    'options = { login = """\ns3cr3t\n[x]\n""" }  # was s3cr3t',
    "[daq.options]\nhost = 'ann:s3cr3t@host'\nlist = [\n  's3cr3t',\n]\n[daq.options.more]\nx = 73737",
    '"options" = "s3cr3t"',
    'optoins = { x = "s3cr3t" }',
    '# options = { x = "s3cr3t" }',
    '# [daq.options]\n# x = "s3cr3t"',
    "options = { x = s3cr3t }",
    'options = {\n  x = "s3cr3t",\n  y = 73737\n',
    '[daq.options\nx = "s3cr3t"',
    '[daq.options]\nx = """s3cr3t\ns3cr3t',
    '[daq.options]\nx = 1\nx = "s3cr3t"',
    'pwd = "s3cr3t"',
]


@pytest.mark.parametrize("options", OPTIONS)
def test_no_option_is_sent_however_it_is_written(home, tmp_path, options):
    text = f'name = "mine"\n[daq]\ndriver = "my:Daq"\n{options}\n[safety]\npatience_s = 12  # long\n'
    (file := tmp_path / "lab.toml").write_text(text)
    support_bundle.write_bundle(
        tmp_path / "help.zip", Workspace(), file, lambda: support_bundle.examine_file(file)
    )
    parts = contents(tmp_path / "help.zip")
    assert not re.search(b"s3cr3t|73737", b"".join(parts.values()))
    sent = parts["bench.toml"].decode()
    assert sent.count("\n") == text.count("\n")
    assert 'driver = "my:Daq"' in sent
    assert "patience_s = 12" in sent


def test_no_option_is_sent_in_a_run_or_a_log_even_after_it_was_changed(home, tmp_path):
    run, file = shutil.copytree(FORMAT_1, tmp_path / "run"), tmp_path / "lab.toml"
    manifest = json.loads((run / "run.json").read_text())
    manifest["bench"]["daq"] |= {"driver": "my:Daq", "options": {"at": "tcp://ann:s3cr3t-é@host", "n": 73737}}
    manifest["devices"]["DAQ"] = "Mine at tcp://ann:s3cr3t-é@host"
    manifest["device_settings"] = {"DAQ": {"pin": 73737}}
    (run / "run.json").write_text(json.dumps(manifest))
    journal = RunFolder(run).journal
    journal.append("resumed", bench_changes={"daq.options.at": "was s3cr3t-é and is now s3cr3t-2"})
    journal.append("fault", message="Login with s3cr3t-é, then with s3cr3t-2, was refused")
    file.write_text('[daq]\noptions = { x = "s3cr3t-3" }')
    with logfile.logging_to(home):
        logfile.note_use(logfile.BENCH_FILE, file)
        logfile.file_log.error("Login with s3cr3t-3 was refused")
        logfile.file_log.error("Another spadelab is using the device my:Daq {'x': 's3cr3t-4'}. Close it.")
    file.write_text("[daq]")
    support_bundle.write_bundle(tmp_path / "help.zip", Workspace(), file, list, run)
    parts = contents(tmp_path / "help.zip")
    assert not re.search(b"s3cr3t|73737", b"".join(parts.values()))
    assert b"".join(parts.values()).count(b"was refused") == 2
    sent = json.loads(parts["run/run.json"])["bench"]["daq"]
    assert sent["options"] == {"at": "(left out)", "n": "(left out)"}


def test_a_device_that_hangs_and_a_file_that_is_gone_do_not_stop_it(home, tmp_path, monkeypatch):
    monkeypatch.setattr(support_bundle, "DOCTOR_TIMEOUT_S", 0.2)
    released = threading.Event()

    def findings():
        yield "the DAQ is there"
        released.wait()

    support_bundle.write_bundle(tmp_path / "help.zip", Workspace(), tmp_path / "gone.toml", findings)
    released.set()
    parts = contents(tmp_path / "help.zip")
    assert parts["doctor.txt"].startswith(b"the DAQ is there\nThe check had not ended")
    assert b"No bench.toml" in parts["README.txt"]


def test_the_log_hides_no_warning_from_the_terminal_and_stays_small(home, monkeypatch, capsys):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    monkeypatch.setattr(logfile, "_MOST_FILES", 2)
    (home / "logs").mkdir(parents=True)
    for number in range(4):
        (home / "logs" / f"spadelab-{number}.log").touch()
    with logfile.logging_to(home):
        logging.getLogger("spadelab.bench").warning("block the beam")
        logfile.file_log.warning("said elsewhere")
    assert capsys.readouterr().err == "block the beam\n"
    newest, _ = logfile.log_files(home)
    assert [line.split(" ", 2)[2] for line in newest.read_text().splitlines()] == [
        "WARNING block the beam",
        "WARNING said elsewhere",
    ]


def test_a_workspace_that_cannot_be_written_stops_no_command(home, monkeypatch, caplog):
    home.write_text("a file")
    assert spadelab(monkeypatch, "doctor") == 0
    assert "No log is kept" in caplog.text
