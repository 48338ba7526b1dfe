"""The report's sections and their order. A section for which the run has no data has no pages."""

from collections.abc import Callable, Iterable, Iterator

from spadelab.analysis.presentation.landscape_views import landscape_views
from spadelab.analysis.study import Study
from spadelab.report.bounds import bound_pages
from spadelab.report.calibration import calibration_pages
from spadelab.report.condition_plots import AGAINST_A_CONDITION, condition_pages
from spadelab.report.condition_tables import by_condition_pages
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


def _tests_the_method(study: Study) -> bool:
    """Return whether the run gets the pages of the paper's supplement. One that only measures does not."""
    return bool(study.placed) or not (study.main.labelled or study.traces)


def _identical_pages(study: Study, options: ReportOptions) -> Iterator[ReportPage]:
    if _tests_the_method(study) and study.identical:
        yield from identical_table_pages(study)
        yield from scene_pages(
            study.identical[0], "Emulated identical sources", "identical-", (ESTIMATES, SCATTER), options
        )


def _bound_pages(study: Study, options: ReportOptions) -> Iterable[ReportPage]:
    return bound_pages(study, options) if _tests_the_method(study) else ()


def _landscape_pages(study: Study, options: ReportOptions) -> Iterator[ReportPage]:
    if (views := landscape_views(study, options.scene, options.time_bin)) is not None:
        yield landscape_page(views)


SECTIONS: dict[Callable[[Study, ReportOptions], Iterable[ReportPage]], tuple[str, ...]] = {
    verdict_pages: (),
    by_condition_pages: (),
    uncertainty_pages: (),
    lambda study, _: condition_pages(study.main.scenes): tuple(f"{each}-by-" for each in AGAINST_A_CONDITION),
    lambda study, _: measured_pages(study.main): ("measured",),
    lambda study, _: photon_pages(study): ("photons",),
    detection_limit_pages: ("detection-limit",),
    trace_pages: ("trace",),
    noise_pages: (),
    lambda study, options: calibration_pages(study.run, options): ("calibration",),
    _scan_pages: ("estimates", "errors", "scatter", "one-demultiplexer"),
    _identical_pages: ("identical",),
    _bound_pages: ("bounds",),
    _landscape_pages: ("landscape",),
    lambda study, _: drift_pages(study): ("drift",),
    flagged_pages: (),
    lambda study, options: provenance_pages(study.run, options): (),
}
"""The functions that return each section's pages, in the report's order, and how their figures' names begin.

With those, one figure can be drawn without computing the other sections.
"""


def report_pages(study: Study, options: ReportOptions) -> Iterator[ReportPage]:
    """Yield the pages of one run in order. Iterate over them, and render them, within `report_style`."""
    for pages in SECTIONS:
        yield from pages(study, options)
