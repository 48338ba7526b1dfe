"""Tables that differ from the `lab` preset as a real one might, and commissioning them."""

import sys

import numpy as np
import pytest
import tomli_w

from spadelab.bench.editing import edit_bench
from spadelab.cli import main
from spadelab.lab.commission.outcome import SOURCE_KEYS, CommissioningResult
from spadelab.lab.commission.sequence import commission
from spadelab.lab.session import LabSession
from spadelab.lab.workspace.folders import Workspace
from spadelab.presets import locate
from spadelab.steps.control import Control

SIGNALS = ("HG00", "HG10", "HG20", "HG30", "HG10_2nd", "total", "quadrant_x", "quadrant_sum")


def bench_file(path, simulation, changes=None):
    """The `lab` preset with its comments, on a twin with these settings."""
    text = edit_bench(locate("benches", "lab"), changes or {}).text
    path.write_text(f"{text}\n{tomli_w.dumps({'simulation': simulation})}", encoding="utf-8")
    return path


def swapped(first, second):
    return {first: {"input": SIGNALS.index(second)}, second: {"input": SIGNALS.index(first)}}


def random_table(seed, swap=None):
    """A [simulation] section. `swap` names two cables. Ten seeds in a row span 30 to 90% throughput."""
    rng = np.random.default_rng([seed, 13])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    signals = {signal: {"dark_volts": float(rng.uniform(-0.03, 0.03))} for signal in SIGNALS}
    signals["total"]["transmission"] = between(0.05, 1)
    quadrant = float(rng.choice([1, between(0.1, 1)]))
    for signal in ("quadrant_x", "quadrant_sum"):
        signals[signal]["transmission"] = quadrant
    for signal, place in (swapped(*swap) if swap else {}).items():
        signals[signal] |= place
    sources = {
        key: {
            "shutter_delay_s": between(0.01, 0.4),
            "shutter_leak": between(1e-5, 3e-4),
            "on_is_high": bool(rng.random() > 0.25),
            "stage_sign": int(rng.choice([-1, 1])),
            "w0_per_mm": between(0.9, 3),
        }
        for key in SOURCE_KEYS
    }
    return {
        "actual": sources | {"signals": signals},
        "optics": {"throughput": 0.3 + 0.6 * (seed % 10) / 9},
        "noise": {"stage_jitter_mm": between(2e-5, 2e-4)},
        "disturbances": {"hum_volts": between(1e-4, 1e-3), "mains_hz": int(rng.choice([50, 60]))},
        "delivery": {
            "late_s": float(rng.uniform(0, 0.5)),
            "transfer_bytes": int(rng.choice([0, 4096, 32768])),
            "stall_s": float(rng.choice([0, 0.2])),
        },
    }


def commissioned(file, seed=1, prepare=lambda bench, outcome: None, **options):
    lab = LabSession(Workspace(file.parent))
    lab.connect(file, simulate=True, seed=seed)
    bench = lab.connected().bench
    outcome = CommissioningResult(bench.config, file)
    with bench:
        prepare(bench, outcome)
        commission(lab.rig(Control(simulated_operator=True)), outcome, **options)
    return outcome


def said(outcome, subject):
    return " ".join(each.text for each in outcome.findings if each.subject == subject)


def spadelab(monkeypatch, *arguments):
    """The exit status, or the error's message."""
    monkeypatch.setattr(sys, "argv", ["spadelab", *map(str, arguments)])
    for stream in ("stdout", "stderr"):
        monkeypatch.setattr(sys, stream, getattr(sys, stream))
    with pytest.raises(SystemExit) as ended:
        main()
    return ended.value.code
