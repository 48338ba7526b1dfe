"""Which pages the window has, in the order of a day at the bench."""

from importlib import import_module
from typing import NamedTuple

from spadelab.gui.widgets import Panel
from spadelab.lab.console.workflow import Phase


class Page(NamedTuple):
    name: str
    title: str
    source: str
    """Its module in `gui.panels`, and its class."""
    wide: bool = False
    """Whether it takes the room of the estimates too."""

    @property
    def module(self) -> str:
        return f"spadelab.gui.panels.{self.source.partition(':')[0]}"

    def load(self) -> type[Panel]:
        found: type[Panel] = getattr(import_module(self.module), self.source.partition(":")[2])
        return found


class PageGroup(NamedTuple):
    title: str
    pages: tuple[Page, ...]
    beside: tuple[Page, ...]
    """The live columns that stay in view."""
    phase: Phase | None = None


SIGNALS = Page("signals", "Signals", "signals:SignalsPanel")
ESTIMATES = Page("estimates", "Estimates", "estimates:EstimatesPanel")
COLUMNS = (SIGNALS, ESTIMATES)
# Saved window layouts identify this page as "twin", so that name must not change.
SIMULATOR = Page("twin", "Simulator", "simulator:SimulatorPanel")

PAGE_GROUPS = (
    PageGroup("Overview", (Page("overview", "Overview", "overview:OverviewPanel"),), (SIGNALS,)),
    PageGroup(
        "Connect",
        (
            Page("bench", "Bench", "bench:BenchPanel"),
            Page("channels", "Channels", "channels:ChannelsPanel"),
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
            Page("manual", "Manual", "manual:ManualPanel"),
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
    return tuple(page.name for page in GROUP_OF[name].beside if not (PAGES[name].wide and page is ESTIMATES))
