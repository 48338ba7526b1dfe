"""The seven checks."""

from collections.abc import Sequence

from spadelab.analysis.checks.check import NAMES, Check
from spadelab.analysis.checks.dark import DarkReading
from spadelab.analysis.model.bench_model import BenchModel
from spadelab.analysis.scene.data import SceneResult


def run_checks(
    model: BenchModel, darks: Sequence[DarkReading], scenes: Sequence[SceneResult]
) -> tuple[Check, ...]:
    return tuple(Check(name, None, "Being rewritten.") for name in NAMES)
