"""The PDF report and its figures."""

from spadelab.report.document import FIGURE_FORMATS, write_report
from spadelab.report.options import ReportOptions

__all__ = ["FIGURE_FORMATS", "ReportOptions", "write_report"]
