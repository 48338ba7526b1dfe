"""The Report tab, which previews the report's pages. matplotlib is imported when it is first shown."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QRectF, QSize, Qt, QTimer
from PyQt6.QtGui import QImage, QPainter, QPaintEvent, QPixmap, QResizeEvent
from PyQt6.QtWidgets import QCheckBox, QLabel, QSizePolicy

from spadelab.analysis.run import Run
from spadelab.analysis.study import Study
from spadelab.errors import InputError
from spadelab.gui.dialogs import choose_path
from spadelab.gui.fields import Choice
from spadelab.gui.panels.runs.pages import Compute
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import Panel, column, row, scrolling
from spadelab.records.exports import replacing

_PAGE_SHAPE = QSize(1169, 827)
_REDRAW_DELAY_MS = 200
_SAVED_PIXELS = 2400


class _Picture(QLabel):
    """A label that scales its pixmap to fit, keeping the page's aspect ratio."""

    def __init__(self) -> None:
        super().__init__()
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    @property
    def area(self) -> QRectF:
        """The rectangle within the widget that the page fills."""
        size = _PAGE_SHAPE.scaled(self.size(), Qt.AspectRatioMode.KeepAspectRatio)
        return QRectF((self.width() - size.width()) // 2, 0, size.width(), size.height())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if (pixmap := self.pixmap()).isNull():
            super().paintEvent(event)
            return
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.drawPixmap(self.area, pixmap, QRectF(pixmap.rect()))


class FiguresPage(Panel):
    """Shows one page of the report at a time, and saves it as SVG or PNG."""

    def __init__(self, session: WindowSession, compute: Compute) -> None:
        super().__init__(session)
        self._compute = compute
        self._run: Run | None = None
        self._wanted: object = None
        self.choice, self.picture, self.enlarge = Choice("Page"), _Picture(), QCheckBox("Enlarge")
        self.choice.setMaximumWidth(420)
        self.choice.currentIndexChanged.connect(self._draw)
        self.enlarge.setToolTip("Show the page as wide as the window, with a scroll bar.")
        self.enlarge.toggled.connect(self._fit)
        self.previous, self.next = (
            self.button("‹", lambda: self._turn(-1)),
            self.button("›", lambda: self._turn(1)),
        )
        self.previous.setAccessibleName("Previous page")
        self.next.setAccessibleName("Next page")
        self.save = self.button("Save this page…", self._save)
        self._area = scrolling(self.picture)
        self._redraw_timer = QTimer(self)
        self._redraw_timer.setSingleShot(True)
        self._redraw_timer.timeout.connect(self._draw)
        top = row(self.previous, self.next, self.choice, self.enlarge, None, self.save)
        self.setLayout(column(top, self._area))

    def show_study(self, study: Study, progress: Callable[[float], None] = lambda done: None) -> None:
        """List the report's pages in the background, and show the selected one.

        Each trace must first be estimated in full. `progress` is called with the fraction of it that is done.
        """

        def list_pages() -> list[Any]:
            from spadelab.report.options import ReportOptions
            from spadelab.report.sections import report_pages
            from spadelab.report.style import report_style

            for trace in study.traces:
                trace.overview(progress)
            with report_style():
                return list(report_pages(study, ReportOptions()))

        def show(pages: list[Any]) -> None:
            self.choice.offer((f"{number}. {page.title}", page) for number, page in enumerate(pages, 1))
            self._draw()

        self._run = study.run
        self.choice.offer(())
        self.picture.setText("Preparing the report…")
        self.save.setEnabled(False)
        self._compute(list_pages, show)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        self._fit()

    def _fit(self) -> None:
        tall = self._area.width() * _PAGE_SHAPE.height() // _PAGE_SHAPE.width()
        self.picture.setMinimumHeight(tall if self.enlarge.isChecked() else 0)
        self._redraw_timer.start(_REDRAW_DELAY_MS)

    def _turn(self, by: int) -> None:
        self.choice.setCurrentIndex(min(max(self.choice.currentIndex() + by, 0), self.choice.count() - 1))

    def _draw(self) -> None:
        if (page := self.choice.value) is None or (run := self._run) is None:
            return
        self._wanted = page
        # Small print is easier to read when it is drawn at twice the size and scaled down.
        pixels = 2 * max(self.devicePixelRatioF() * self.picture.area.width(), 300)

        def draw() -> QImage | None:
            if page is not self._wanted:  # Another page has been chosen meanwhile.
                return None
            image: QImage = QImage.fromData(_rendered(page, run, "png", pixels))
            return image.scaledToWidth(round(pixels / 2), Qt.TransformationMode.SmoothTransformation)

        def show(image: QImage | None) -> None:
            if image is not None and page is self.choice.value:
                self.picture.setPixmap(QPixmap.fromImage(image))
                self.save.setEnabled(True)

        self.save.setEnabled(False)
        self._compute(draw, show)

    def _save(self) -> None:
        page, run = self.choice.value, self._run
        assert run is not None

        def chosen(path: Path) -> None:
            if (suffix := path.suffix.lower()) not in (".svg", ".png"):
                raise InputError(f"{path.name} does not end in .svg or .png. Give a name that does.")
            self._compute(
                lambda: _rendered(page, run, suffix[1:], _SAVED_PIXELS),
                lambda image: self.session.write(path, lambda _: _write(path, image)),
            )

        start = run.path / f"{page.figure_name or 'page'}.svg"
        choose_path(self, "save", "Save the page", start, chosen, "Figures (*.svg *.png)")


def _rendered(page: Any, run: Run, figure_format: str, pixels: float) -> bytes:
    """Return the page as the contents of an image file. A PNG is `pixels` wide."""
    from spadelab.report.page import WIDTH, render
    from spadelab.report.style import report_style

    with report_style(), io.BytesIO() as image:
        render(page, run).savefig(image, format=figure_format, dpi=pixels / WIDTH)
        return image.getvalue()


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)
