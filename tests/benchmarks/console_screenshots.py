"""A day at the console, by the buttons that the window offers: align, calibrate, watch, scan, a fault,
a crash, the restart, the report. It lists any text that is clipped.

python tests/benchmarks/console_screenshots.py --manual
python tests/benchmarks/console_screenshots.py --review FOLDER --bench rough --size 1366x705
QT_SCALE_FACTOR=1.5 python tests/benchmarks/console_screenshots.py --review FOLDER --size 1280x641
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from console_rig import click, console, resize, until, until_idle, wait
from PIL import Image
from PyQt6.QtWidgets import QFileDialog, QTabWidget

from spadelab.bench.simulation_config import Fault
from spadelab.lab.console.workflow import STARTER_PLAN

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.clipping import clipped

IN_THE_MANUAL = ("overview", "channels", "align", "calibration", "console", "stability", "suspended", "runs")
CRASHED = 9

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--review", type=Path, help="save every screen there")
parser.add_argument("--manual", action="store_true", help="retake the pictures in docs/images")
parser.add_argument("--bench", default="sim")
parser.add_argument("--size", default="1366x705", help="what a task bar and a title leave of the screen")
parser.add_argument("--theme", default="dark")
parser.add_argument("--morning", help=argparse.SUPPRESS)
options = parser.parse_args()
IMAGES = Path(__file__).parents[2] / "docs" / "images"


def sit_down(window):
    page, size = window.area.page, tuple(map(int, options.size.split("x")))
    window.session.remember("theme", options.theme)
    resize(window, *size)
    window.bring_up(page)
    window.controller.set_speed(3)


def shoot(window, name, page=None, when=lambda: True):
    if page is not None:
        window.bring_up(page)
    until(lambda: not window.session.tasks_pending)
    wait(0.3)
    until(when)
    wait(0)  # What has just arrived is laid out first.
    if f"{window.width()}x{window.height()}" != options.size:
        print(f"{name}: the window has grown to {window.width()}x{window.height()}")
    for text in clipped(window):
        print(f"{name}: clipped: {text}")
    if (folder := options.review) is not None:
        folder.mkdir(parents=True, exist_ok=True)
        window.grab().save(str(folder / f"{len(list(folder.iterdir())):02}-{name}.png"))
    if options.manual and name in IN_THE_MANUAL:
        window.grab().save(str(path := IMAGES / f"{name}.png"))
        picture = Image.open(path).convert("RGB")
        picture.quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path, optimize=True)


def shoot_each_tab(window, name, panel):
    tabs = panel.findChild(QTabWidget)
    for index in range(tabs.count()):
        if tabs.isTabVisible(index):
            tabs.setCurrentIndex(index)
            shoot(window, f"{name}-{tabs.tabText(index).lower()}")
    tabs.setCurrentIndex(0)


def reads(window, text):
    until(lambda: text in window.banner.text.text())


def take_remedy(message, label):
    until(lambda: label in message.remedies.labels)
    click(message.remedies.buttons[label])


def connect(window):
    shoot(window, "overview")
    take_remedy(next(iter(window.overview.rows.values())), "Check the devices")
    until_idle(window)
    shoot_each_tab(window, "bench", window.bench)
    for page in (
        "commission",
        "calibration",
        "scan",
        "stability",
        "checks",
        "manual",
        "plans",
        "runs",
        "align",
    ):
        shoot(window, page if page == "plans" else f"{page}-at-first", page)


def align(window):
    """The first source by hand, and the rest by the simulated operator."""
    panel = window.align
    click(panel.simulated_operator)
    take_remedy(window.banner, "Align")
    while True:
        until(lambda: panel.request is not None and panel.request is window.controller.request)
        if (request := panel.request).title.endswith("finely"):
            break
        if request.goal is None:
            shoot(window, request.title.split()[0].lower())
        panel.confirm(delegate=request.goal is not None)
        until(lambda request=request: panel.request is not request)
    for knob in request.goal.knobs:
        slider, step = panel.knobs.sliders[knob], 30
        for _ in range(10):
            before = panel.guide.figure
            slider.setValue(slider.value() + step)
            wait(0.25)
            step = step if panel.guide.figure < before else -step // 2
    shoot(window, "align")
    click(panel.simulated_operator)
    reads(window, "has finished")
    shoot(window, "aligned")


def calibrate_and_watch(window):
    controller = window.controller
    take_remedy(window.banner, "Calibrate")
    until(
        lambda: controller.run_monitor.sweep is not None and len(controller.run_monitor.sweep.series[1].x) > 5
    )
    shoot(window, "calibrating")
    reads(window, "Next: measure")
    shoot(window, "calibration")
    window.bring_up("manual")
    click(window.manual.go)
    until(lambda: controller.live.readout().best is not None)
    shoot(window, "manual")
    shoot(window, "channels", "channels")
    window.bring_up("stability")
    wait(4)
    shoot(window, "stability", when=lambda: window.stability.view.overview is not None)


def scan_and_crash(window):
    controller = window.controller
    take_remedy(window.banner, "Measure")
    until(lambda: controller.engine is not None and len(controller.engine.analysis.scenes) >= 3)
    window.bring_up("twin")
    window.twin.fault.choose(Fault.SOURCE_LOST)
    click(window.twin.inject)
    reads(window, "suspended")
    shoot(window, "suspended")
    take_remedy(window.banner, "Clear the simulated fault")
    window.bring_up("scan")
    controller.set_speed(1)
    until(lambda: len(controller.engine.analysis.scenes) >= 9)
    shoot(window, "console", when=lambda: controller.live.levels.total_uw > 280)
    sys.stdout.flush()
    os._exit(CRASHED)


def resume_and_review(window):
    reads(window, "left unfinished")
    shoot(window, "restart")
    take_remedy(window.banner, "Resume it")
    reads(window, "has finished")
    shoot_each_tab(window, "scan", window.scan)
    for page in ("checks", "log", "overview"):
        shoot(window, f"{page}-at-last", page)
    shoot(window, "runs", "runs", when=lambda: not any("…" in row for row in window.runs.table.rows()))
    click(window.banner.open)
    until(lambda: (run := window.runs.run).results is not None and run.isVisible())
    shoot_each_tab(window, "run", window.runs.run)
    window.runs.run.exports.actions()[0].trigger()
    until(lambda: window.findChild(QFileDialog))
    window.findChild(QFileDialog).accept()
    reads(window, "Saved")
    shoot(window, "reported")


if options.morning:
    with console(3, options.bench, options.morning, plan=STARTER_PLAN) as window:
        for part in (sit_down, connect, align, calibrate_and_watch, scan_and_crash):
            part(window)
with tempfile.TemporaryDirectory() as home:
    assert subprocess.run([sys.executable, *sys.argv, "--morning", home], check=False).returncode == CRASHED
    with console(None, options.bench, home, plan=STARTER_PLAN) as window:
        sit_down(window)
        resume_and_review(window)
