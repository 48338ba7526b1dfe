import ast
import importlib.util
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

SCRIPT = Path(__file__).resolve().parents[1] / "start.py"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """start.py in an empty project, with its set-up commands recorded instead of run."""
    spec = importlib.util.spec_from_file_location("start", SCRIPT)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    (tmp_path / "pyproject.toml").write_text("first", encoding="utf-8")
    module.ROOT, module.VENV = tmp_path, tmp_path / ".venv"
    module.PYTHON = str(module.VENV / "python")
    module.commands, module.failing = [], set()

    def succeeds(command, quiet=False):
        module.commands.append(command)
        if "venv" in command:
            module.VENV.mkdir(exist_ok=True)
            Path(module.PYTHON).touch()
        if command[0] == module.PYTHON and not Path(module.PYTHON).exists():
            return False
        return not module.failing.intersection(command)

    module.succeeds = succeeds
    monkeypatch.chdir(tmp_path)
    return module


@pytest.fixture
def debian(start, monkeypatch):
    """A Linux with apt that lacks glib and the cursor library until apt-get installs something."""
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(start.shutil, "which", lambda name: name)
    start.failing = {"libxcb-cursor0t64", "fonts-dejavu-coret64"}
    start.loads = lambda library: (
        library not in ("libglib-2.0.so.0", "libxcb-cursor.so.0")
        or any("install" in command for command in start.commands)
    )
    monkeypatch.setattr(Path, "rglob", lambda *_: ["a font"])
    return start


def installed_extras(start):
    return [command[-1].rsplit("[")[-1][:-1] for command in start.commands if "--editable" in command]


def test_installs_again_only_when_the_project_file_changes(start):
    start.install("wire")
    start.install("wire")
    assert installed_extras(start) == ["wire"]
    (start.ROOT / "pyproject.toml").write_text("second", encoding="utf-8")
    start.install("wire")
    assert installed_extras(start) == ["wire", "wire"]
    assert sum("venv" in command for command in start.commands) == 1


def test_the_estimator_is_compiled_once_after_installing_and_a_failure_is_told(start, capsys):
    start.failing = {"spadelab.inference.warming"}
    start.install("wire")
    start.install("wire")
    assert [command for command in start.commands if start.failing & {*command}] == start.commands[-1:]
    assert "could not be compiled" in capsys.readouterr().err


def test_the_test_tools_are_added_once_and_serve_the_console_too(start):
    for extra in ("dev", "wire", "dev"):
        start.install(extra)
    assert installed_extras(start) == ["dev"]


def test_an_install_that_was_cut_short_is_repeated(start):
    start.failing = {"--editable"}
    with pytest.raises(SystemExit, match="installation failed"):
        start.install("wire")
    start.failing = set()
    start.install("wire")
    assert installed_extras(start) == ["wire", "wire"]


def test_without_a_display_the_quick_plan_runs_in_a_fresh_folder(debian, monkeypatch, capsys):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(debian.time, "strftime", lambda _: "quick-now")
    Path("runs/quick-now").mkdir(parents=True)
    debian.run_spadelab = lambda arguments: arguments
    assert debian.main([]) == ["run", "quick", "--out", str(Path("runs/quick-now-2")), "--yes"]
    assert "no display" in capsys.readouterr().err
    assert not any("apt-get" in command for command in debian.commands)


def test_missing_libraries_are_installed_under_their_local_names(debian):
    debian.root_prefix = lambda: ["sudo", "-n"]
    debian.provide_qt_libraries(x11=True)
    assert debian.commands[-1][:2] == ["sudo", "-n"]
    assert debian.commands[-1][-2:] == ["libglib2.0-0t64", "libxcb-cursor0"]


def test_without_the_right_to_install_the_command_is_printed(debian):
    debian.root_prefix = lambda: None
    with pytest.raises(SystemExit, match=r"sudo apt-get install -y libglib2\.0-0t64$"):
        debian.provide_qt_libraries(x11=False)
    assert not any("apt-get" in command for command in debian.commands)


def test_every_check_runs_and_one_failure_fails_the_whole(start, monkeypatch, capsys):
    ran = []
    monkeypatch.setattr(subprocess, "call", lambda command, cwd: ran.append(command) or "mypy" in command)
    assert start.run_checks(["-k", "tables"]) == 1
    assert len(ran) == 5
    assert ran[-1][-2:] == ["-k", "tables"]
    assert "Failed: mypy\n" in capsys.readouterr().err


def test_arguments_working_folder_and_exit_code_pass_through(tmp_path):
    stand_in = "import os, sys; print(os.getcwd(), sys.argv[1:]); sys.exit(7)"
    (tmp_path / "spadelab.py").write_text(stand_in, encoding="utf-8")
    launch = "import start, sys; start.PYTHON = sys.executable; sys.exit(start.run_spadelab(['a b.csv']))"
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), str(SCRIPT.parent)])}
    done = subprocess.run(
        [sys.executable, "-c", launch], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.strip()) == (7, f"{tmp_path.resolve()} ['a b.csv']")


@pytest.fixture
def on_windows(start, monkeypatch):
    """Records how start.py would start spadelab on Windows, and the signal handlers that it has by then."""
    handlers, launches = {}, []

    def call(command, env=None):
        launches.append(SimpleNamespace(command=command, environment=env, handlers=dict(handlers)))
        return 7

    start.os = SimpleNamespace(**{**vars(os), "name": "nt"})
    start.signal = SimpleNamespace(SIGINT=signal.SIGINT, SIGBREAK=21, signal=handlers.__setitem__)
    monkeypatch.setattr(subprocess, "call", call)
    return launches


def test_on_windows_the_interpreter_is_started_without_the_environments_launcher(start, on_windows):
    start.PYTHON = sys.executable
    assert start.run_spadelab(["doctor"]) == 7
    (launch,) = on_windows
    assert launch.command == [sys._base_executable, "-P", "-m", "spadelab", "doctor"]
    assert launch.environment == {**os.environ, "__PYVENV_LAUNCHER__": sys.executable}


def test_on_windows_start_waits_for_spadelab_after_ctrl_c_and_ctrl_break(start, on_windows):
    start.PYTHON = sys.executable
    start.run_spadelab([])
    handlers = on_windows[0].handlers
    assert {number: handler(number, None) for number, handler in handlers.items()} == {2: None, 21: None}


def test_on_windows_a_broken_environment_is_named(start, on_windows):
    with pytest.raises(SystemExit, match=r"does not start.*Delete .*\.venv"):
        start.run_spadelab([])


def test_an_old_python_gets_a_message(monkeypatch):
    tree = ast.parse(SCRIPT.read_text(encoding="utf-8"), feature_version=(3, 6))
    monkeypatch.setattr(sys, "version_info", (3, 9, 0))
    with pytest.raises(SystemExit, match=r"needs Python 3\.11"):
        exec(compile(tree, "start.py", "exec"), {})
