"""The PDF report of a stored run, and its figures as separate files.

This package only lays out and draws what `spadelab.analysis` computes. It may import `analysis` and the
packages below it, and matplotlib, but neither Qt nor pyplot. Start with `document.py`, which writes the
files, and then `sections.py`, which lists the pages. `figures.py` gives one figure alone, for a paper.
"""

from spadelab.report.document import FIGURE_FORMATS, write_report
from spadelab.report.figures import figure, figure_names, figure_numbers, save_figure
from spadelab.report.options import ReportOptions

__all__ = [
    "FIGURE_FORMATS",
    "ReportOptions",
    "figure",
    "figure_names",
    "figure_numbers",
    "save_figure",
    "write_report",
]
