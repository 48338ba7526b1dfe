"""Runs a SPADE (spatial-mode demultiplexing) bench with two demultiplexers, and analyses what it records.

For scripts, start with `Lab` to control a bench, `open_run` to analyse a run, and `Calibration` and
`estimate` to fit your own data. Lengths are in units of the beam waist w0 unless a name says otherwise.

Each package may import only those after it in this list: cli, gui, report, lab, sequencer, steps, live,
analysis, tables, records, inference, bench. All may import `system` and the helper modules in this folder.
`api.py` is no helper: it builds on `analysis`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from spadelab import moved

if TYPE_CHECKING:
    from spadelab.analysis.run import Run as Run
    from spadelab.analysis.run import open_run as open_run
    from spadelab.analysis.runs import Runs as Runs
    from spadelab.analysis.runs import open_runs as open_runs
    from spadelab.api import Calibration as Calibration
    from spadelab.errors import InputError as InputError
    from spadelab.errors import Remedy as Remedy
    from spadelab.errors import SpadelabError as SpadelabError
    from spadelab.inference.detection.faintest_companion import detection_limit as detection_limit
    from spadelab.inference.detection.faintest_companion import (
        direct_imaging_detection_limit as direct_imaging_detection_limit,
    )
    from spadelab.inference.detection.how_many import HowMany as HowMany
    from spadelab.inference.detection.how_many import how_many as how_many
    from spadelab.inference.detection.one_or_two import OneOrTwo as OneOrTwo
    from spadelab.inference.detection.one_or_two import one_or_two as one_or_two
    from spadelab.inference.fit.any_model import estimate as estimate
    from spadelab.inference.fit.any_sources import SceneEstimate as SceneEstimate
    from spadelab.inference.fit.any_sources import estimate_scene as estimate_scene
    from spadelab.inference.fit.estimator import Estimate as Estimate
    from spadelab.inference.fit.flags import Flag as Flag
    from spadelab.inference.fit.intervals import intervals as intervals
    from spadelab.inference.fit.landscape import loss_landscape as loss_landscape
    from spadelab.inference.fit.noise_model import NoiseModel as NoiseModel
    from spadelab.inference.fit.noise_model import estimate_with_noise_model as estimate_with_noise_model
    from spadelab.inference.limits.bounds import direct_imaging_bound as direct_imaging_bound
    from spadelab.inference.limits.bounds import gaussian_bound as gaussian_bound
    from spadelab.inference.limits.bounds import quantum_bound as quantum_bound
    from spadelab.inference.limits.bounds import shot_noise_bound as shot_noise_bound
    from spadelab.inference.limits.design import best_design as best_design
    from spadelab.inference.limits.ensemble import ensemble_band as ensemble_band
    from spadelab.inference.responses.counting_detector import CountingDetector as CountingDetector
    from spadelab.inference.responses.dispersion import count_dispersion as count_dispersion
    from spadelab.inference.responses.extrapolation import ExtrapolationWarning as ExtrapolationWarning
    from spadelab.inference.timeseries.stability import Stability as Stability
    from spadelab.inference.timeseries.stability import StabilityMeter as StabilityMeter
    from spadelab.inference.timeseries.stability import stability as stability
    from spadelab.lab.scripting import Lab as Lab
    from spadelab.report.figures import figure as figure
    from spadelab.report.figures import figure_names as figure_names
    from spadelab.report.figures import figure_numbers as figure_numbers
    from spadelab.report.figures import save_figure as save_figure
    from spadelab.steps.base import BenchProcedure as BenchProcedure
    from spadelab.tables.formats.time_tags import read_time_tags as read_time_tags

    __version__: str

# Loaded on first use: numba alone takes most of a second, and `spadelab --help` needs none of it.
_EXPORTS = {
    "analysis.run": ["Run", "open_run"],
    "analysis.runs": ["Runs", "open_runs"],
    "api": ["Calibration"],
    "errors": ["InputError", "Remedy", "SpadelabError"],
    "inference.limits.bounds": [
        "direct_imaging_bound",
        "gaussian_bound",
        "quantum_bound",
        "shot_noise_bound",
    ],
    "inference.limits.design": ["best_design"],
    "inference.limits.ensemble": ["ensemble_band"],
    "inference.fit.any_model": ["estimate"],
    "inference.fit.estimator": ["Estimate"],
    "inference.fit.flags": ["Flag"],
    "inference.fit.intervals": ["intervals"],
    "inference.fit.landscape": ["loss_landscape"],
    "inference.fit.noise_model": ["NoiseModel", "estimate_with_noise_model"],
    "inference.detection.faintest_companion": ["detection_limit", "direct_imaging_detection_limit"],
    "inference.detection.how_many": ["HowMany", "how_many"],
    "inference.detection.one_or_two": ["OneOrTwo", "one_or_two"],
    "inference.fit.any_sources": ["SceneEstimate", "estimate_scene"],
    "inference.responses.counting_detector": ["CountingDetector"],
    "inference.responses.dispersion": ["count_dispersion"],
    "inference.responses.extrapolation": ["ExtrapolationWarning"],
    "inference.timeseries.stability": ["Stability", "StabilityMeter", "stability"],
    "lab.scripting": ["Lab"],
    "report.figures": ["figure", "figure_names", "figure_numbers", "save_figure"],
    "steps.base": ["BenchProcedure"],
    "tables.formats.time_tags": ["read_time_tags"],
}
_HOMES = {name: f"spadelab.{module}" for module, names in _EXPORTS.items() for name in names}

moved.install()

if not TYPE_CHECKING:
    __all__ = [*_HOMES, "__version__"]

    def __dir__():
        return __all__

    def __getattr__(name):
        if name == "__version__":
            return import_module("importlib.metadata").version("spadelab")
        if name not in _HOMES:
            raise AttributeError(f"module 'spadelab' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name]), name)
        return globals()[name]
