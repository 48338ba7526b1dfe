"""The window's pages and their groups, in the order of a day's work at the bench."""

from importlib import import_module
from typing import NamedTuple

from spadelab.gui.widgets import Panel
from spadelab.lab.console.workflow import Phase


class Page(NamedTuple):
    """One page or live column. Its `name` is its key in `PAGES` and in the saved layout."""

    name: str
    title: str
    source: str
    """Where its panel is defined, as "module:Class" within `gui.panels`."""
    wide: bool = False
    """Whether it also takes the space of the Estimates column."""

    @property
    def module(self) -> str:
        """The full name of the panel's module."""
        return f"spadelab.gui.panels.{self.source.partition(':')[0]}"

    def load(self) -> type[Panel]:
        """Import and return the panel's class. Most need heavy libraries, so this is put off until needed."""
        found: type[Panel] = getattr(import_module(self.module), self.source.partition(":")[2])
        return found


class PageGroup(NamedTuple):
    """The pages that share one button of the phase bar."""

    title: str
    pages: tuple[Page, ...]
    beside: tuple[Page, ...]
    """The live columns that are shown beside its pages."""
    phase: Phase | None = None
    """The phase of the work whose progress its button shows, if any."""


SIGNALS = Page("signals", "Signals", "signals:SignalsPanel")
ESTIMATES = Page("estimates", "Estimates", "estimates:EstimatesPanel")
COLUMNS = (SIGNALS, ESTIMATES)
# Saved window layouts identify this page as "twin", so that name must not change.
SIMULATOR = Page("twin", "Simulator", "simulator:SimulatorPanel")

PAGE_GROUPS = (
    PageGroup("Overview", (Page("overview", "Overview", "overview:OverviewPanel"),), ()),
    PageGroup(
        "Connect",
        (
            Page("bench", "Bench", "bench:BenchPanel"),
            Page("channels", "Channels", "channels:ChannelsPanel"),
            Page("spectrum", "Spectrum", "spectrum:SpectrumPanel"),
            Page("commission", "Commission", "commission:CommissionPanel"),
        ),
        (SIGNALS,),
        Phase.CONNECT,
    ),
    PageGroup("Align", (Page("align", "Align", "align:AlignPanel"),), (SIGNALS,), Phase.ALIGN),
    PageGroup(
        "Calibrate",
        (Page("calibration", "Calibration", "calibration:CalibrationPanel"),),
        (SIGNALS,),
        Phase.CALIBRATE,
    ),
    PageGroup(
        "Measure",
        (
            Page("scan", "Scan", "scan:ScanPanel"),
            Page("stability", "Stability", "stability:StabilityPanel"),
            Page("checks", "Checks", "checks:ChecksPanel"),
            Page("manual", "Move", "manual:ManualPanel"),
            Page("plans", "Plans", "plans:PlansPanel", wide=True),
        ),
        COLUMNS,
        Phase.MEASURE,
    ),
    PageGroup("Review", (Page("runs", "Runs", "runs:RunsPanel"),), (), Phase.REVIEW),
    PageGroup("Tools", (SIMULATOR, Page("log", "Log", "log:LogPanel")), COLUMNS),
)

PAGES = {page.name: page for page in (*COLUMNS, *(page for group in PAGE_GROUPS for page in group.pages))}
GROUP_OF = {page.name: group for group in PAGE_GROUPS for page in group.pages}


def columns_beside(name: str) -> tuple[str, ...]:
    """Return the names of the live columns that belong beside the page `name`."""
    return tuple(page.name for page in GROUP_OF[name].beside if not (PAGES[name].wide and page is ESTIMATES))
