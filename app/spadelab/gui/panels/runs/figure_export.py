"""The dialog that exports one figure for a paper. matplotlib is imported when it is first opened."""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QImage, QPixmap, QResizeEvent
from PyQt6.QtWidgets import QDialog, QFormLayout

from spadelab.analysis.run import Run
from spadelab.errors import InputError, SpadelabError
from spadelab.formatting import counted
from spadelab.gui.dialogs import ask, choose_path, show_dialog
from spadelab.gui.fields import Choice, NumberField
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import MARKS, Panel, Text, column, hint, holder, row, scrolling, short_path

if TYPE_CHECKING:
    from spadelab.report.choices import FigureChoice, FigureRequest, Preview
    from spadelab.report.contents import Contents

EXPORT_FIGURE = "Export figure…"
_MORE = "More figures…"
_ALL_PANELS = ("All", ())
_REDRAW_DELAY_MS = 250


def export_figure(
    parent: Panel,
    runs: Sequence[Run | Path],
    modes: Sequence[str] | None = None,
    run_lock: AbstractContextManager[object] | None = None,
) -> None:
    """Open the dialog for these runs. `run_lock` is that of a `Run` which others work on too."""
    dialog = QDialog(parent)
    name = (runs[0].path if isinstance(runs[0], Run) else runs[0]).name
    dialog.setWindowTitle(f"Export a figure of {name if len(runs) == 1 else counted(len(runs), 'run')}")
    dialog.setLayout(
        column(FigureExport(parent.session, runs, modes, run_lock or threading.Lock(), dialog.close))
    )
    if (window := parent.window()) is not None:
        dialog.resize(min(int(0.75 * window.width()), 1200), int(0.85 * window.height()))
    show_dialog(dialog)


class FigureExport(Panel):
    """The choice of a figure, its x axis and its size, beside a preview."""

    def __init__(
        self,
        session: WindowSession,
        runs: Sequence[Run | Path],
        modes: Sequence[str] | None,
        run_lock: AbstractContextManager[object],
        close: Callable[[], object],
    ) -> None:
        super().__init__(session)
        self._run_lock = run_lock
        self._contents: Contents | None = None
        self._choices: list[FigureChoice] = []
        self._busy = self._outdated = False
        """One task runs at a time. `_outdated` says that the choices have changed since it began."""
        self._gone = threading.Event()
        self.destroyed.connect(partial(_set, self._gone))
        self.figure, self.against = Choice("Figure"), Choice("What the x axis shows")
        self.panels = Choice("The panels to keep", [_ALL_PANELS])
        self.width_mm = NumberField("Width", session.recall("figure_mm") or 86, 30, 600)
        self.font_pt = NumberField("Text size", session.recall("figure_pt") or 8, 4, 36)
        self.picture, self.status = Text(tone="idle", wrap=True), hint()
        self.picture.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._area, self._timer = scrolling(self.picture), QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._draw)
        self.figure.currentIndexChanged.connect(self._figure_chosen)
        self.against.currentIndexChanged.connect(self._redraw)
        self.panels.currentIndexChanged.connect(self._redraw)
        self.save_pdf = self.button("Save as PDF…", partial(self._save, "pdf"), primary=True)
        self.save_svg = self.button("Save as SVG…", partial(self._save, "svg"))
        buttons = self.button("Close", close), self.save_svg, self.save_pdf
        for button in buttons:
            button.setAutoDefault(False)
        for field in (self.width_mm, self.font_pt):
            field.textChanged.connect(self._redraw)
        self._arrange(row(self.status, *buttons, grow=[self.status]))

        def read() -> "tuple[Contents, list[FigureChoice]]":
            from spadelab.report.choices import scene_choices
            from spadelab.report.figures import figure_contents
            from spadelab.report.options import ReportOptions

            contents = figure_contents(runs, ReportOptions(modes))
            return contents, scene_choices(contents)

        self._show_message("Analysing…")
        self._compute(read, lambda found: self._opened(*found))

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self._timer.start(_REDRAW_DELAY_MS)

    def _arrange(self, bottom: Any) -> None:
        form = QFormLayout()
        for choice, label in ((self.figure, "Figure"), (self.against, "Against"), (self.panels, "Panels")):
            choice.setFixedWidth(choice.maximumWidth())
            form.addRow(label, choice)
        form.addRow("Width", row(self.width_mm, "mm", None))
        form.addRow("Text size", row(self.font_pt, "pt", None))
        about = hint(
            "In most journals one column is 86 mm wide, and two are 170 to 180 mm.\n\n"
            "The figure's numbers are saved beside it, in a CSV file of the same name."
        )
        body = row(holder(column(form, about, None)), self._area, grow=[self._area])
        body.setSpacing(14)
        self.lay_out(body, bottom, grow=[body])

    def _compute(self, work: Callable[[], Any], done: Callable[[Any], object]) -> None:
        run_lock, gone = self._run_lock, self._gone

        def locked() -> Any:
            with run_lock:
                return None if gone.is_set() else work()

        def finish(show: Callable[[Any], object], outcome: Any) -> None:
            if not gone.is_set():
                self._busy = False
                show(outcome)
                if self._outdated:
                    self._draw()

        self._busy, self._outdated = True, False
        self.session.in_background(locked, partial(finish, done), partial(finish, self._refuse))

    def _opened(self, contents: "Contents", choices: "list[FigureChoice]") -> None:
        self._contents, self._choices = contents, choices
        self.figure.offer([*((each.title, each) for each in choices), (_MORE, _MORE)])
        self._figure_chosen()

    def _list_more(self, others: "list[FigureChoice]") -> None:
        chosen = next(iter(others), None) if self.figure.value == _MORE else self.figure.value
        self.figure.offer(((each.title, each) for each in (*self._choices, *others)), chosen)
        if (view := self.figure.view()) is not None:
            view.setMinimumWidth(view.sizeHintForColumn(0) + 30)
        self._figure_chosen()
        if not self.figure.values:
            self._refuse("There are no figures yet, since nothing has been calibrated.")

    def _figure_chosen(self) -> None:
        choice, before = self.figure.value, self.against.currentText()
        pages = {} if choice in (None, _MORE) else choice.against
        self.against.offer(pages.items(), pages.get(before))
        self.against.setEnabled(len(pages) > 1)
        self.panels.offer([_ALL_PANELS])
        self._draw()

    def _request(self) -> "FigureRequest":
        from spadelab.report.choices import FigureRequest

        size = self.width_mm.value(), self.font_pt.value()
        return FigureRequest(self.against.value, self.figure.value.simulated, *size, self.panels.value)

    def _redraw(self) -> None:
        self._allow_saving(False)
        self.status.say("", "idle")
        self._timer.start(_REDRAW_DELAY_MS)

    def _draw(self) -> None:
        self._outdated = self._busy
        if self._busy or (contents := self._contents) is None or self.figure.value is None:
            return
        if self.figure.value == _MORE:
            from spadelab.report.choices import other_choices

            self._show_message("Preparing the report's other figures…")
            self._compute(partial(other_choices, contents), self._list_more)
            return
        try:
            request = self._request()
        except SpadelabError as error:
            self._refuse(str(error))
            return
        room, ratio = (self._area.width() - 24, self._area.height() - 4), self.devicePixelRatioF()
        self._allow_saving(False)
        self._compute(partial(request.preview, room, ratio), self._show_preview)

    def _show_preview(self, preview: "Preview") -> None:
        image: QImage = QImage.fromData(preview.png)
        image.setDevicePixelRatio(self.devicePixelRatioF())
        self.picture.setPixmap(QPixmap.fromImage(image))
        options = [_ALL_PANELS, *((f"Only {name}", (name,)) for name in preview.offered)]
        if [value for _, value in options] != self.panels.values:
            self.panels.offer(options, self.panels.value)
        self.panels.setEnabled(len(preview.offered) > 1)
        self.status.say("The figure is {:g} mm wide and {:.0f} mm tall.".format(*preview.size_mm), "idle")
        self._allow_saving(not (self._outdated or self._timer.isActive()))

    def _show_message(self, text: str, tone: str = "idle") -> None:
        self.picture.say(text, tone)
        self.status.say("")
        self._allow_saving(False)

    def _refuse(self, text: str) -> None:
        self._show_message(f"{MARKS['fault']} {text}", "fault")

    def _allow_saving(self, allowed: bool) -> None:
        for button in (self.save_pdf, self.save_svg):
            button.setEnabled(allowed)

    def _save(self, kind: str) -> None:
        request, session, run_lock, gone = self._request(), self.session, self._run_lock, self._gone
        session.remember("figure_mm", f"{request.width_mm:g}")
        session.remember("figure_pt", f"{request.font_pt:g}")

        def say(text: str, tone: str) -> None:
            if not gone.is_set():
                self.status.say(f"{MARKS[tone]} {text}", tone)

        def saved(paths: list[Path]) -> None:
            text = f"Saved {paths[0].name} and {paths[1].name} in {short_path(paths[0].parent)}."
            session.controller.say(text, headline=True)
            say(text, "good")

        def failed(text: str) -> None:
            session.complain(text)
            say(text, "fault")

        def write(path: Path) -> None:
            def locked() -> list[Path]:
                with run_lock:
                    return request.save(path)

            say(f"Writing {path.name}…", "idle")
            session.in_background(locked, saved, failed)

        def chosen(path: Path) -> None:
            if path.suffix.lower() != f".{kind}":
                raise InputError(
                    f"{path.name} would hold {kind.upper()}. Give it a name that ends in .{kind}."
                )
            if (table := path.with_suffix(".csv")).exists():
                question = f"{table.name} exists. Replace it with the figure's numbers?"
                ask(self, question, "", "Replace", "Save nothing", partial(write, path))
            else:
                write(path)

        start = self.controller.workspace.home / "plots" / f"{request.page.figure_name}.{kind}"
        choose_path(self, "save", "Save the figure", start, chosen, f"{kind.upper()} files (*.{kind})")


def _set(event: threading.Event, *_: object) -> None:
    event.set()
