"""Sets spadelab up in .venv and starts it. Needs only Python 3.11 or later.

python start.py               open the console
python start.py ARGUMENTS     run `spadelab ARGUMENTS`
python start.py test [...]    check the style, types and layers, then run pytest with any further arguments
"""

# No syntax newer than Python 3.6 in this file: an old interpreter has to reach the message below.
import ctypes
import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit(
        f"spadelab needs Python 3.11 or later, and this is {sys.version.split()[0]}. "
        "Install a newer one from python.org and run start.py with it."
    )

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))

# Each library that Qt loads, with the Debian package that holds it.
QT_LIBRARIES = {
    "libGL.so.1": "libgl1",
    "libEGL.so.1": "libegl1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libfreetype.so.6": "libfreetype6",
    "libX11.so.6": "libx11-6",
    "libxkbcommon.so.0": "libxkbcommon0",
}
X11_LIBRARIES = {
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxcb.so.1": "libxcb1",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render.so.0": "libxcb-render0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-shm.so.0": "libxcb-shm0",
    "libxcb-sync.so.1": "libxcb-sync1",
    "libxcb-util.so.1": "libxcb-util1",
    "libxcb-xfixes.so.0": "libxcb-xfixes0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
}
CHECKS = {
    "ruff check": ["-m", "ruff", "check"],
    "ruff format": ["-m", "ruff", "format", "--check"],
    "mypy": ["-m", "mypy"],
    # Its launcher holds an absolute path, which breaks when the folder is moved.
    "lint-imports": ["-c", "from importlinter.cli import lint_imports_command; lint_imports_command()"],
}


def say(message: str) -> None:
    """Print a message on standard error."""
    print(message, file=sys.stderr, flush=True)


def succeeds(command: list[str], quiet: bool = False) -> bool:
    """Run a command, and return whether it succeeded.

    Its output goes to standard error, so that `start.py estimate ... > out.csv` stays clean.
    """
    output = subprocess.DEVNULL if quiet else sys.stderr
    try:
        return subprocess.call(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output) == 0
    except OSError:
        return False


def install(extra: str) -> None:
    """Create .venv and install spadelab with this optional extra, unless that is already done.

    A stamp file holds a hash of pyproject.toml and of this folder's path. It is written only after pip has
    succeeded, so an interrupted installation is repeated.
    """
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest().encode()
    stamps = [VENV / f"installed-{name}" for name in (extra, "dev")]
    if Path(PYTHON).exists() and any(stamp.is_file() and stamp.read_bytes() == wanted for stamp in stamps):
        return
    if not succeeds([PYTHON, "-c", "import pip, tomllib"], quiet=True):
        say(f"Making a Python environment in {VENV}")
        clear = ["--clear"] if (VENV / "pyvenv.cfg").exists() else []
        if not succeeds([sys.executable, "-m", "venv", *clear, str(VENV)]):
            sys.exit(
                f"Could not make {VENV}. Check that the folder is writable. "
                "On Debian or Ubuntu, first run: sudo apt-get install python3-venv"
            )
    say("Installing spadelab and the packages it needs. The first time takes a few minutes.")
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if not succeeds([*pip, "--editable", f"{ROOT}[{extra}]"]):
        sys.exit(
            "The installation failed; pip's reason is above. Check the network and the free space, and run "
            f"this again. To start afresh, delete {VENV}."
        )
    stamps[0].write_bytes(wanted)
    if not succeeds([PYTHON, "-P", "-m", "spadelab.inference.warming"]):
        say(
            "The estimator could not be compiled now; the reason is above. The first estimate will try again."
        )


def loads(library: str) -> bool:
    """Return whether a shared library can be loaded."""
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def missing_packages(x11: bool) -> list[str]:
    """Return the Debian packages that Qt needs and that are missing, with those for X11 if `x11` is set."""
    libraries = {**QT_LIBRARIES, **X11_LIBRARIES} if x11 else QT_LIBRARIES
    packages = [package for library, package in libraries.items() if not loads(library)]
    has_fonts = any(Path("/usr/share/fonts").rglob("*.[ot]t[fc]"))
    return packages if has_fonts or not shutil.which("apt-get") else [*packages, "fonts-dejavu-core"]


def local_names(packages: list[str]) -> list[str]:
    """Return the packages' names on this system. Debian 13 and Ubuntu 24.04 added t64 to some of them."""
    return [
        f"{name}t64" if succeeds(["apt-cache", "show", f"{name}t64"], quiet=True) else name
        for name in packages
    ]


def root_prefix() -> list[str] | None:
    """Return the prefix that runs a command as root without a password, or None if there is none."""
    if sys.platform != "win32" and os.geteuid() == 0:
        return []
    return ["sudo", "-n"] if succeeds(["sudo", "-n", "true"], quiet=True) else None


def provide_qt_libraries(x11: bool) -> None:
    """On Linux, install the system libraries that Qt lacks, or exit and say how to install them."""
    packages = missing_packages(x11) if sys.platform.startswith("linux") else []
    if not packages:
        return
    if not shutil.which("apt-get"):
        sys.exit(f"Qt lacks system libraries. Install your system's equivalents of: {' '.join(packages)}")
    prefix = root_prefix()
    if prefix is not None:
        say(f"Installing the system libraries that Qt needs: {' '.join(packages)}")
        apt = [*prefix, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        succeeds([*apt, "update"])
        succeeds([*apt, "install", "-y", "--no-install-recommends", *local_names(packages)])
        packages = missing_packages(x11)
    if packages:
        sys.exit(
            "Qt lacks system libraries. Install them with this command, then start again:\n"
            f"  sudo apt-get update && sudo apt-get install -y {' '.join(local_names(packages))}"
        )


def has_display() -> bool:
    """Return whether a window can be opened."""
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def fresh_run_folder() -> Path:
    """Return a path under runs/ that is named after the present time and does not exist yet."""
    first = Path("runs", time.strftime("quick-%Y%m%d-%H%M%S"))
    folder, number = first, 1
    while folder.exists():
        number += 1
        folder = first.with_name(f"{first.name}-{number}")
    return folder


def run_checks(pytest_arguments: list[str]) -> int:
    """Run the style, type and import checks and pytest, and return 0 if all pass and 1 otherwise."""
    # By default the files with the fewest tests come last. Those are slow, and would leave a worker idle.
    parallel = ["-n", "auto", "--maxprocesses", "4", "--dist", "loadfile", "--no-loadscope-reorder"]
    checks = {**CHECKS, "pytest": ["-m", "pytest", *parallel, *pytest_arguments]}
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The test processes already fill the cores.
    failed = []
    for name, arguments in checks.items():
        say(f"== {name}")
        if subprocess.call([PYTHON, *arguments], cwd=ROOT) != 0:
            failed.append(name)
    if failed:
        say(f"Failed: {', '.join(failed)}")
    return 1 if failed else 0


def base_interpreter() -> str:
    """Return the path of the interpreter that the environment's python.exe, a mere launcher, starts."""
    ask = [PYTHON, "-I", "-c", "import json, sys; print(json.dumps(sys._base_executable))"]
    try:
        return str(json.loads(subprocess.check_output(ask, stdin=subprocess.DEVNULL).splitlines()[-1]))
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"The environment's Python does not start ({error}). Delete {VENV}, and run this again.")


def run_spadelab(arguments: list[str]) -> int:
    """Run spadelab in .venv, and return its exit status. On POSIX it replaces this process."""
    # -P keeps a user's own numpy.py or spadelab folder in the working directory from being imported.
    options = ["-P", "-m", "spadelab", *arguments]
    if os.name == "posix":
        os.execv(PYTHON, [PYTHON, *options])
    # A terminal that is being closed may end the launcher first, which kills its interpreter before the
    # shutters are closed. So the interpreter is started directly, as the multiprocessing module starts it.
    command = [base_interpreter(), *options]
    # Ctrl-C and Ctrl-Break reach spadelab too, which needs time to halt the stages and close its files.
    for name in ("SIGINT", "SIGBREAK"):
        signal.signal(getattr(signal, name), lambda *_: None)
    return subprocess.call(command, env={**os.environ, "__PYVENV_LAUNCHER__": PYTHON})


def main(arguments: list[str]) -> int:
    """Set up what the command line needs, run it, and return the exit status."""
    if arguments[:1] == ["test"]:
        provide_qt_libraries(x11=False)
        install("dev")
        return run_checks(arguments[1:])
    if not arguments and not has_display():
        arguments = ["run", "quick", "--out", str(fresh_run_folder()), "--yes"]
        say(f"There is no display for the console, so this runs instead: spadelab {' '.join(arguments)}")
    if arguments[:1] in ([], ["gui"]) and "--help" not in arguments:
        provide_qt_libraries(x11=bool(os.environ.get("DISPLAY")))
    install("wire")
    return run_spadelab(arguments)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        say("Interrupted. Run the same command to go on.")
        sys.exit(130)
