"""The report's sections and their order. A section for which the run has no data has no pages."""

from collections.abc import Callable, Iterable, Iterator

from spadelab.analysis.presentation.landscape_views import landscape_views
from spadelab.analysis.study import Study
from spadelab.report.bounds import bound_pages
from spadelab.report.calibration import calibration_pages
from spadelab.report.detection_limits import detection_limit_pages
from spadelab.report.drift import drift_pages
from spadelab.report.landscape import landscape_page
from spadelab.report.listings import flagged_pages, noise_pages, provenance_pages, uncertainty_pages
from spadelab.report.measured import measured_pages
from spadelab.report.options import ReportOptions
from spadelab.report.page import ReportPage
from spadelab.report.photons import photon_pages
from spadelab.report.scene_plots import ERRORS, ESTIMATES, SCATTER, scene_pages
from spadelab.report.summary import identical_table_pages, verdict_pages
from spadelab.report.traces import trace_pages


def _scan_pages(study: Study, options: ReportOptions) -> Iterator[ReportPage]:
    yield from scene_pages(study.main, "", "", (ESTIMATES, ERRORS, SCATTER), options)
    for first_alone in study.measured[1:] if study.placed else ():
        yield from scene_pages(first_alone, "One demultiplexer", "one-demultiplexer-", (ESTIMATES,), options)


def _supplement_pages(study: Study, options: ReportOptions) -> Iterator[ReportPage]:
    """Yield the pages on identical sources and shot-noise bounds, as in the paper's supplement.

    They test the method, so they are left out of a run that only has measured scenes or traces.
    """
    if not study.placed and (study.main.labelled or study.traces):
        return
    if study.identical:
        yield from identical_table_pages(study)
        yield from scene_pages(
            study.identical[0], "Emulated identical sources", "identical-", (ESTIMATES, SCATTER), options
        )
    yield from bound_pages(study, options)


def _landscape_pages(study: Study, options: ReportOptions) -> Iterator[ReportPage]:
    if (views := landscape_views(study, options.scene, options.time_bin)) is not None:
        yield landscape_page(views)


SECTIONS: tuple[Callable[[Study, ReportOptions], Iterable[ReportPage]], ...] = (
    verdict_pages,
    uncertainty_pages,
    lambda study, _: measured_pages(study),
    lambda study, _: photon_pages(study),
    detection_limit_pages,
    trace_pages,
    noise_pages,
    lambda study, options: calibration_pages(study.run, options),
    _scan_pages,
    _supplement_pages,
    _landscape_pages,
    lambda study, _: drift_pages(study),
    flagged_pages,
    lambda study, options: provenance_pages(study.run, options),
)
"""The functions that return each section's pages, in the report's order."""
