"""The figures that the console offers for export, and their drawing at a chosen size."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from matplotlib import rc_context, rcParams
from matplotlib.figure import Figure

from spadelab.analysis.presentation.condition_series import quantity_of, varying_conditions, varying_keys
from spadelab.report.condition_plots import AGAINST_A_CONDITION, page_against, scenes_of
from spadelab.report.contents import Contents
from spadelab.report.figures import draw_page, drawn_on, save_figure
from spadelab.report.page import ReportPage
from spadelab.report.paper_sheet import MM_PER_INCH
from spadelab.report.style import SETTINGS_LOCK

_TITLES = {"scatter": "Scatter and its bound", "measured": "Measured scenes"}
# In pixels per inch. The least keeps a tall figure's text readable, and it then scrolls.
_PREVIEW_DPI = (90, 220)


@dataclass(frozen=True, eq=False)
class FigureChoice:
    """A figure, and its page for each x axis that it can have. The first is the likeliest to be wanted."""

    title: str
    against: dict[str, ReportPage]
    simulated: bool


def scene_choices(contents: Contents) -> list[FigureChoice]:
    """Return the figures that can be drawn against a condition. They need only the scenes' results."""
    plain, choices = list(contents.scene_figures()), []
    for name in AGAINST_A_CONDITION:
        scenes = scenes_of(name, contents.scenes)
        conditions = varying_conditions(scenes)
        pages = {key: page for key in varying_keys(scenes) if (page := page_against(name, scenes, key))}
        by = {key: {_capitalised(quantity_of(key), key): page} for key, page in pages.items()}
        own = [page for page in plain if str(page.figure_name).partition("-")[0] == name]
        axis = "Time" if name == "measured" else "Reference separation d"
        usual = {axis + f" ({page.figure_name})" * (len(own) > 1): page for page in own}
        ordered = [*(by[key] for key in by if key in conditions), usual, *by.values()]
        if against := {text: page for each in ordered for text, page in each.items()}:
            choices.append(
                FigureChoice(_TITLES.get(name, name.capitalize()), against, contents.runs.simulated)
            )
    return choices


def _capitalised(words: str, key: str) -> str:
    return words if words == key and key not in ("run", "repeat", "label") else words[0].upper() + words[1:]


def other_choices(contents: Contents) -> list[FigureChoice]:
    """Return the report's other figures. This takes as long as its analyses, and reads each trace."""
    return [
        FigureChoice(f"{page.title} ({page.figure_name})", {"Its own axes": page}, origin.simulated)
        for page, origin in contents.figures()
        if not str(page.figure_name).startswith(AGAINST_A_CONDITION)
    ]


class Preview(NamedTuple):
    """A picture of a figure."""

    png: bytes
    size_mm: tuple[float, float]
    offered: tuple[str, ...]
    """The parameters or modes whose panels can be chosen."""


@dataclass(frozen=True, eq=False)
class FigureRequest:
    """A figure as it is to be exported: in the user's matplotlib style, with text of `font_pt` points."""

    page: ReportPage
    simulated: bool
    width_mm: float
    font_pt: float
    only: Sequence[str] = ()

    def preview(self, room: tuple[float, float], pixel_ratio: float = 1.0) -> Preview:
        """Return a picture that fits in (width, height) screen points, as far as it stays readable."""
        with self._drawn() as figure, io.BytesIO() as picture:
            width, height = figure.get_size_inches().tolist()
            dpi = min(max(room[1] / height, _PREVIEW_DPI[0]), room[0] / width, _PREVIEW_DPI[1])
            figure.savefig(picture, format="png", dpi=dpi * pixel_ratio, bbox_inches=figure.bbox_inches)
            size_mm = width * MM_PER_INCH, height * MM_PER_INCH
            return Preview(picture.getvalue(), size_mm, drawn_on(figure).offered)

    def save(self, path: Path) -> list[Path]:
        """Write the figure and its numbers, as `save_figure` does."""
        with self._drawn() as figure:
            return save_figure(figure, path)

    @contextmanager
    def _drawn(self) -> Iterator[Figure]:
        with SETTINGS_LOCK, rc_context():
            scale = self.font_pt / rcParams["font.size"]
            for key in ("font.size", "lines.markersize", "lines.linewidth"):
                rcParams[key] *= scale
            yield draw_page(self.page, self.simulated, self.width_mm, only=self.only)
