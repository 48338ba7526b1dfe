"""Where the modules and names of earlier releases live now. The old ones import with a warning."""

import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import FrameType, ModuleType
from typing import Any

MOVED = {
    "analysis.anchors": "analysis.model.observations",
    "analysis.bench_state:Findings": "analysis.bench_state:BenchState",
    "analysis.bound_curves": "analysis.presentation.bound_curves",
    "analysis.calibrations": "analysis.calibration.measured",
    "analysis.checks.verdicts": "analysis.checks.bench_checks",
    "analysis.close_up": "analysis.presentation.landscape_views",
    "analysis.conversion": "analysis.detectors.conversion",
    "analysis.dataset": "analysis.results.dataset",
    "analysis.drift": "analysis.model.drift",
    "analysis.drift:Drift": "analysis.model.drift:DriftModel",
    "analysis.events": "analysis.presentation.events",
    "analysis.findings": "analysis.bench_state",
    "analysis.findings:ALIGNMENT_KINDS": "records.effects:ALIGNMENT_KINDS",
    "analysis.geometry": "analysis.calibration.geometry",
    "analysis.hum": "analysis.detectors.hum",
    "analysis.identical": "analysis.paper.identical",
    "analysis.imported.models:SceneModel": "analysis.imported.models:ImportedModel",
    "analysis.listing": "analysis.results.text",
    "analysis.live": "live.monitor",
    "analysis.live_calibration": "live.calibration",
    "analysis.live_calibration:SavedCalibration": "analysis.saved.calibration:SavedCalibration",
    "analysis.live_estimator": "live.estimator",
    "analysis.live_history": "live.history",
    "analysis.live_readout": "live.readout",
    "analysis.live_signals": "live.signals",
    "analysis.live_solution": "live.solution",
    "analysis.noise.chain": "analysis.noise.channel_noise",
    "analysis.noise.channel_noise:Chain": "analysis.noise.channel_noise:ChannelNoise",
    "analysis.noise.survey": "analysis.noise_survey",
    "analysis.noise.words": "analysis.noise.text",
    "analysis.outside": "analysis.imported.estimates",
    "analysis.outside:Scene": "analysis.imported.estimates:ImportedScene",
    "analysis.outside:SceneRows": "analysis.imported.estimates:EstimatedScene",
    "analysis.outside_models": "analysis.imported.models",
    "analysis.paper.bound_curves": "analysis.presentation.bound_curves",
    "analysis.paper.close_up": "analysis.presentation.landscape_views",
    "analysis.plots": "analysis.presentation",
    "analysis.plots.curves": "analysis.presentation.curve_lines",
    "analysis.plots.drift": "analysis.presentation.drift_series",
    "analysis.plots.landscape": "analysis.scene.landscape",
    "analysis.plots.listing": "analysis.presentation.text_table",
    "analysis.plots.provenance": "analysis.presentation.provenance",
    "analysis.plots.results": "analysis.presentation.result_tables",
    "analysis.plots.scenes": "analysis.presentation.scene_points",
    "analysis.presentation.text_table:Column": "analysis.presentation.text_table:TextColumn",
    "analysis.presentation.text_table:Listing": "analysis.presentation.text_table:TextTable",
    "analysis.presentation.text_table:Ruler": "analysis.presentation.text_table:LengthUnit",
    "analysis.presentation.verdict:Level": "analysis.presentation.verdict:Concern",
    "analysis.quoted": "analysis.results.rows",
    "analysis.recorded_run": "analysis.run",
    "analysis.results.rows:QuotedScene": "analysis.results.rows:ReportedScene",
    "analysis.results:Analysis": "analysis.results.analysis:Analysis",
    "analysis.results:Group": "analysis.results.groups:Group",
    "analysis.saved.stamp": "analysis.saved.table_header",
    "analysis.saved.stand_in": "analysis.saved.from_table",
    "analysis.saved.table_header:Stamp": "analysis.saved.table_header:TableHeader",
    "analysis.scene.landscape:Relief": "analysis.scene.landscape:LandscapeImage",
    "analysis.scenes": "analysis.scene.data",
    "analysis.solving": "analysis.scene.solve",
    "analysis.source_count": "analysis.scene.source_count",
    "analysis.step_by_step": "analysis.running",
    "analysis.traces.moving": "analysis.traces.moving_scene",
    "analysis.traces.overview:Series": "analysis.traces.overview:ParameterSummary",
    "analysis.traces.pieces:Basis": "analysis.traces.pieces:TraceContext",
    "analysis.traces.pieces:Dark": "analysis.traces.pieces:MissingLight",
    "analysis.traces.running_statistics:Envelope": "analysis.traces.running_statistics:RunningEnvelope",
    "analysis.traces.running_statistics:Tally": "analysis.traces.running_statistics:RunningMoments",
    "analysis.traces.showing": "analysis.traces.stability_display",
    "analysis.traces.tallies": "analysis.traces.running_statistics",
    "analysis.truth": "analysis.calibration.truth",
    "analysis.uncertainty": "analysis.scene.interval",
    "analysis.verdict": "analysis.presentation.verdict",
    "analysis.wording": "formatting",
    "bench.config:Driven": "bench.config:DriverConfig",
    "bench.devices:Hands": "bench.devices:ManualControls",
    "bench.doctor:Verdict": "bench.doctor:Severity",
    "bench.editing:Change": "bench.editing:SettingChange",
    "cli.tables:duration": "formatting:duration",
    "cli.terminal": "lab.terminal",
    "gui.application:Guard": "gui.application:ErrorGuard",
    "gui.cures": "gui.remedies",
    "gui.desk": "gui.dock_area",
    "gui.dock_area:Desk": "gui.dock_area:DockArea",
    "gui.escape": "gui.escape_key",
    "gui.escape_key:Escape": "gui.escape_key:EscapeKey",
    "gui.garbage": "gui.main_thread_gc",
    "gui.lifetimes": "gui.notice_lifetime",
    "gui.main_thread_gc:Collector": "gui.main_thread_gc:MainThreadCollector",
    "gui.message:CureButtons": "gui.message:RemedyButtons",
    "gui.pages:Stage": "gui.pages:PageGroup",
    "gui.panels.align:BigFigure": "gui.panels.align:LargeReading",
    "gui.panels.run": "gui.panels.runs.details",
    "gui.panels.run_pages": "gui.panels.runs.pages",
    "gui.panels.run_pages:FiguresPage": "gui.panels.runs.preview:FiguresPage",
    "gui.panels.run_pages:NotesPage": "gui.panels.runs.notes:NotesPage",
    "gui.panels.run_summary": "gui.panels.runs.summary",
    "gui.panels.runs.details:Examined": "gui.panels.runs.details:RunResults",
    "gui.panels.runs.text": "gui.views.text_page",
    "gui.panels.simulator:TwinPanel": "gui.panels.simulator:SimulatorPanel",
    "gui.panels.twin": "gui.panels.simulator",
    "gui.phase_bar:Strip": "gui.phase_bar:PhaseBar",
    "gui.plan_draft:Form": "gui.step_draft:Form",
    "gui.plan_draft:StepDraft": "gui.step_draft:StepDraft",
    "gui.session:Cure": "gui.session:RemedyButton",
    "gui.session:Session": "gui.session:WindowSession",
    "gui.strip": "gui.phase_bar",
    "gui.unfinished": "gui.resume_offer",
    "gui.views.drawings:Bars": "gui.views.drawings:SignalBars",
    "gui.views.drawings:Spot": "gui.views.drawings:QuadrantSpot",
    "gui.views.plots:Axis": "gui.views.plots:PlotAxis",
    "gui.views.plots:Figure": "gui.views.figure:Figure",
    "gui.views.plots:Key": "gui.views.plots:Legend",
    "gui.views.readout:Numbers": "gui.views.readout:EstimateNumbers",
    "gui.views.readout:Verdict": "gui.views.readout:ConditionMessage",
    "gui.views.scenes": "gui.views.scene_plots",
    "gui.views.tables:Table": "gui.views.tables:TableView",
    "gui.widgets:Line": "gui.widgets:OneLineLabel",
    "inference.allan": "inference.timeseries.allan",
    "inference.averages": "inference.detection.averages",
    "inference.bounds": "inference.limits.bounds",
    "inference.checks": "inference.responses.validation",
    "inference.compiled": "inference.kernels.compilation",
    "inference.cores": "inference.parallel",
    "inference.curves": "inference.responses.curves",
    "inference.descent": "inference.kernels.descent",
    "inference.design": "inference.limits.design",
    "inference.detection.averages:MeanFractions": "inference.detection.averages:AveragedFractions",
    "inference.detection.one_or_two:NullModel": "inference.detection.null_model:NullModel",
    "inference.ensemble": "inference.limits.ensemble",
    "inference.estimator": "inference.fit.estimator",
    "inference.estimator:estimate": "inference.fit.any_model:estimate",
    "inference.estimator:warm_up": "inference.warming:warm_up",
    "inference.flags": "inference.fit.flags",
    "inference.hidden_pair": "inference.detection.hidden_pair",
    "inference.ideal": "inference.responses.ideal",
    "inference.intervals": "inference.fit.intervals",
    "inference.kernel_cache": "inference.kernels.kernel_cache",
    "inference.landscape": "inference.fit.landscape",
    "inference.likelihoods": "inference.responses.likelihoods",
    "inference.limits.design:Choice": "inference.limits.design:DesignChoice",
    "inference.minimise": "inference.fit.minimise",
    "inference.mixture": "inference.responses.mixture",
    "inference.mixture_descent": "inference.kernels.mixture_descent",
    "inference.mixture_search": "inference.fit.mixture_search",
    "inference.noise_model": "inference.fit.noise_model",
    "inference.one_or_two": "inference.detection.one_or_two",
    "inference.polynomials": "inference.responses.polynomials",
    "inference.robust": "inference.responses.outliers",
    "inference.scenes": "inference.fit.any_sources",
    "inference.scenes:MINIMA_OF_MEAN": "inference.fit.mixture_search:MINIMA_OF_MEAN",
    "inference.scenes:STARTS_FOR_BIN": "inference.fit.mixture_search:STARTS_FOR_BIN",
    "inference.scenes:STARTS_FOR_MEAN": "inference.fit.mixture_search:STARTS_FOR_MEAN",
    "inference.search": "inference.kernels.search",
    "inference.spectrum": "inference.timeseries.spectrum",
    "inference.stability": "inference.timeseries.stability",
    "inference.sweep": "inference.fit.stage_scale",
    "inference.timeseries.spectrum:Line": "inference.timeseries.spectrum:SpectralLine",
    "inference.valley": "inference.kernels.valley",
    "lab.bench_files": "lab.workspace.bench_files",
    "lab.channels": "lab.console.channel_levels",
    "lab.commission.channels:Darkness": "lab.commission.channels:DarkReading",
    "lab.commission.outcome:Outcome": "lab.commission.outcome:CommissioningResult",
    "lab.commission.sweeps:Sweep": "lab.commission.sweeps:ModeSweep",
    "lab.commission.timing:Response": "lab.commission.timing:StepResponse",
    "lab.comparing": "lab.workspace.comparison",
    "lab.console.alignment_guide:Guide": "lab.console.alignment_guide:AlignmentGuide",
    "lab.console.channel_levels:Level": "lab.console.channel_levels:ChannelLevel",
    "lab.console.controller:Station": "lab.console.controller:Controller",
    "lab.console.job_queue:Worker": "lab.console.job_queue:JobQueue",
    "lab.console.run_monitor:RunWatch": "lab.console.run_monitor:RunMonitor",
    "lab.console.simulation_speed:PaceKeeper": "lab.console.simulation_speed:SpeedLimiter",
    "lab.console.workflow:Task": "lab.console.workflow:Phase",
    "lab.day": "lab.console.workflow",
    "lab.digests": "lab.workspace.summary_cache",
    "lab.guide": "lab.console.alignment_guide",
    "lab.jobs": "lab.console.job_queue",
    "lab.logfile": "lab.workspace.logfile",
    "lab.manual:go_to": "lab.console.manual_commands:go_to",
    "lab.manual:go_to_scene": "lab.console.manual_commands:go_to_scene",
    "lab.manual:jog": "lab.console.manual_commands:jog",
    "lab.manual:patch": "lab.console.manual_commands:patch",
    "lab.manual:reference": "lab.console.manual_commands:reference",
    "lab.manual:switch": "lab.console.manual_commands:switch",
    "lab.pace": "lab.console.simulation_speed",
    "lab.prompts:Prompts": "lab.prompts:ScriptTerminal",
    "lab.station": "lab.console.controller",
    "lab.status": "lab.console.device_status",
    "lab.support": "lab.workspace.support_bundle",
    "lab.terminal:Command": "lab.terminal:ManualCommand",
    "lab.watch": "lab.console.run_monitor",
    "lab.workspace.summary_cache:Digest": "lab.workspace.summary_cache:RunSummary",
    "lab.workspace.summary_cache:Digests": "lab.workspace.summary_cache:SummaryCache",
    "lab.workspace:RunEntry": "lab.workspace.folders:RunEntry",
    "lab.workspace:Workspace": "lab.workspace.folders:Workspace",
    "live.calibration:Series": "live.calibration:SweepPoints",
    "live.calibration:Sweep": "live.calibration:CalibrationSweep",
    "live.recent": "live.recent_bins",
    "live.solution:Model": "live.solution:LiveModel",
    "live.steady_window:Stretch": "live.steady_window:SteadyWindow",
    "live.stretch": "live.steady_window",
    "records.csv_output": "tables.csv_output",
    "records.replacing": "records.exports",
    "records.steps:MOST_SAMPLES_PER_STEP": "records.steps:MAX_SAMPLES_PER_STEP",
    "records.tables": "tables.text.parser",
    "records.tables_fractions": "tables.fractions",
    "records.tables_layout": "tables.text.layout",
    "records.tables_layout:is_unit": "tables.cell_parsing:is_unit",
    "records.tables_layout:split_unit": "tables.cell_parsing:split_unit",
    "records.tables_volts": "tables.samples.volts",
    "records.tdms": "tables.formats.tdms",
    "records.traces:Piece": "records.traces:TracePiece",
    "records.traces:Stored": "records.traces:StoredExtent",
    "records.writer:SecondWriter": "records.writer:ConcurrentWriter",
    "report.axes:key": "report.axes:legend_entry",
    "report.document:report_pages": "report.sections:report_pages",
    "report.options:omitted": "report.options:selection_note",
    "report.page:Page": "report.page:ReportPage",
    "report.page:put": "report.page:draw_text",
    "report.scenes": "report.scene_plots",
    "sequencer.agenda:Setting": "sequencer.agenda:SetupSteps",
    "sequencer.control": "steps.control",
    "sequencer.interlocks": "steps.interlocks",
    "sequencer.plan:MOST_PLAN_STEPS": "sequencer.plan:MAX_PLAN_STEPS",
    "sequencer.procedures": "steps.kinds",
    "sequencer.procedures.alignment": "steps.alignment",
    "sequencer.procedures.base": "steps.base",
    "sequencer.procedures.base:MOST_BINS": "steps.base:MAX_BINS",
    "sequencer.procedures.checks": "steps.verification",
    "sequencer.procedures.checks:FARTHEST_UNTRACKED": "steps.verification:MAX_UNTRACKED_DRIFT",
    "sequencer.procedures.measurement": "steps.calibration",
    "sequencer.procedures.measurement:Placed": "steps.calibration:SingleSourceStep",
    "sequencer.procedures.measurement:Scan": "steps.scan:Scan",
    "sequencer.procedures.measurement:Scene": "steps.scan:RecordScene",
    "sequencer.procedures.measurement:WIDEST": "steps.calibration:MAX_POSITION",
    "sequencer.procedures.power": "steps.power",
    "sequencer.procedures.tracking": "steps.tracking",
    "sequencer.procedures.tracking:FARTHEST_TRACKED": "steps.tracking:MAX_TRACKED_DRIFT",
    "sequencer.procedures.tracking:WORST_MISFIT": "steps.tracking:MAX_MISFIT",
    "sequencer.procedures:Scene": "steps.scan:RecordScene",
    "sequencer.requests": "steps.requests",
    "sequencer.resuming:Unfinished": "sequencer.resuming:UnfinishedRun",
    "sequencer.rig": "steps.rig",
    "sequencer.runs": "sequencer.starting",
    "sequencer.schedule:FEWEST_CALIBRATION_POINTS": "steps.calibration:MIN_CALIBRATION_POINTS",
    "sequencer.schedule:MOST_BINS_PER_STEP": "steps.rig:MAX_BINS_PER_STEP",
    "sequencer.schedule:MOST_SCENES": "sequencer.schedule:MAX_SCENES",
    "sequencer.schedule:MOST_SCENE_BINS": "sequencer.schedule:MAX_SCENE_BINS",
    "sequencer.schedule:Scheduled": "sequencer.schedule:ScheduledStep",
    "sequencer.simulated_operator": "steps.simulated_operator",
    "sequencer.station": "lab.console.controller",
    "sequencer.station_files": "lab.workspace.folders",
    "sequencer.station_files:save_bench": "lab.workspace.bench_files:save_bench",
    "sequencer.station_guide": "lab.console.alignment_guide",
    "sequencer.station_manual": "lab.console.manual_commands",
    "sequencer.station_manual:NO_SCALE": "lab.manual:NO_SCALE",
    "sequencer.station_manual:known_geometry": "lab.manual:known_geometry",
    "sequencer.station_status": "lab.console.device_status",
    "sequencer.station_watch": "lab.console.run_monitor",
    "sequencer.station_worker": "lab.console.job_queue",
    "sequencer.summary:Summary": "sequencer.summary:SummaryFile",
    "steps.control:NobodyThere": "steps.control:NoOperator",
    "steps.tracking:Comparing": "steps.tracking:ComparisonStep",
    "steps.unknown.series:Watching": "steps.unknown.series:UnknownSceneSeries",
    "steps.unknown.trace:Stretch": "steps.unknown.trace:TraceSegment",
    "steps.unknown.trace:Trace": "steps.unknown.trace:RecordTrace",
    "steps.unknown.watching": "steps.unknown.series",
    "steps.verification:Mismatch": "steps.verification:CalibrationMismatch",
    "tables.calibration.sweeps:Points": "tables.calibration.sweeps:CalibrationRows",
    "tables.captions": "tables.text.captions",
    "tables.cells": "tables.text.parser",
    "tables.formats.channels": "tables.named_series",
    "tables.formats.tdms:Trace": "tables.formats.tdms:TdmsChannel",
    "tables.formats.transposed": "tables.text.transposed",
    "tables.gathered": "tables.text.growing_columns",
    "tables.layout": "tables.text.layout",
    "tables.layout:is_unit": "tables.cell_parsing:is_unit",
    "tables.layout:split_unit": "tables.cell_parsing:split_unit",
    "tables.named_series:Series": "tables.named_series:NamedSeries",
    "tables.positions": "tables.calibration.positions",
    "tables.preamble": "tables.text.preamble",
    "tables.samples.scenes:Place": "tables.samples.scenes:RowOrigin",
    "tables.samples.scenes:Samples": "tables.samples.scenes:SampleRows",
    "tables.scenes": "tables.samples.scenes",
    "tables.sections": "tables.text.sections",
    "tables.summaries": "tables.summary_rows",
    "tables.sweeps": "tables.calibration.sweeps",
    "tables.table:Document": "tables.document:Document",
    "tables.tdms": "tables.formats.tdms",
    "tables.text.growing_columns:Gathered": "tables.text.growing_columns:GrowingColumns",
    "tables.volts": "tables.samples.volts",
    "tables.witness": "tables.calibration.outliers",
    "tomlfiles:nearest": "tomlfiles:suggest",
}
"""Within spadelab, as `module` or `module:name`. A name that moved with its module needs no row."""

_PREFIX = "spadelab."
_WITH_MOVED_NAMES = {old.partition(":")[0] for old in MOVED if ":" in old}


def _warn(old: str, new: str) -> None:
    level = 1
    frame: FrameType | None = sys._getframe()
    # Python shows the warning only if it is blamed on the user's own line.
    while frame is not None and (frame.f_globals["__name__"] == __name__ or _is_in_importlib(frame)):
        level += "importlib._bootstrap" not in frame.f_code.co_filename  # which `warn` itself passes over
        frame = frame.f_back
    was, now = (_PREFIX + each.replace(":", ".") for each in (old, new))
    warnings.warn(f"{was} has moved. Use {now}.", DeprecationWarning, stacklevel=level)


def _is_in_importlib(frame: FrameType) -> bool:
    return str(frame.f_globals["__name__"]).partition(".")[0] in ("importlib", "_frozen_importlib")


def _look_up(module: str, name: str) -> Any:
    """Return what `name` meant in the module of an earlier release. This is that module's `__getattr__`."""
    if (old := f"{module}:{name}") in MOVED:
        _warn(old, MOVED[old])
        home, _, name = MOVED[old].partition(":")
        return getattr(import_module(_PREFIX + home), name)
    if module in MOVED and name == "__all__":
        return [each for each in dir(import_module(_PREFIX + MOVED[module])) if not each.startswith("_")]
    if module in MOVED and not name.startswith("__"):
        return getattr(import_module(_PREFIX + MOVED[module]), name)
    raise AttributeError(f"module {_PREFIX + module!r} has no attribute {name!r}")


class _Finder:
    """Supplies each module that has moved, and adds the old names to each module that has lost some."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        short = name.removeprefix(_PREFIX)
        if short == name or (short not in MOVED and short not in _WITH_MOVED_NAMES):
            return None
        spec = PathFinder.find_spec(name, path)
        # A folder that holds only an old __pycache__ is found too, as a package without a loader.
        if spec is None or spec.loader is None:
            is_package = any(old.startswith(f"{short}.") for old in MOVED)
            return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]
        spec.loader.create_module = self.create_module  # type: ignore[method-assign]
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = partial(_look_up, spec.name.removeprefix(_PREFIX))
        return module

    def exec_module(self, module: ModuleType) -> None:
        short = module.__name__.removeprefix(_PREFIX)
        _warn(short, MOVED.get(short, short))


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.insert(0, _Finder())
