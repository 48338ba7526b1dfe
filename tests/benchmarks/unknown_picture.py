"""Retakes the picture of docs/unknown.md: a scene on the rough twin, while it is being recorded.

python tests/benchmarks/unknown_picture.py
"""

from pathlib import Path

from console_rig import click, console, resize, until, until_idle, wait
from PIL import Image

from spadelab.lab.console import manual_commands
from spadelab.sequencer.plan import load_plan

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "unknown.png"

with console(seed=2, bench="rough") as window:
    resize(window, 1366, 768)
    controller, plan = window.controller, load_plan("watch")
    controller.set_speed(3)
    controller.start(plan.model_copy(update={"steps": plan.steps[:-1]}))
    until_idle(window)
    controller.set_speed(1)
    manual_commands.go_to_scene(controller, 0.1, 0.02)
    until_idle(window)
    window.bring_up("stability")
    recorder, view = window.panel("estimates").recorder, window.panel("stability").view
    view.parameter.setCurrentIndex(1)
    recorder.label.setText("sample A")
    click(recorder.record)
    until(lambda: view.overview is not None and view.overview.bins > 100_000, 60)
    wait(0.2)
    window.grab().save(str(PICTURE))
    click(recorder.record)
    until_idle(window)

Image.open(PICTURE).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(PICTURE, optimize=True)
