"""The contents of the Help menu: the manual, the keys and the versions. None needs a network."""

import html
import platform
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from PyQt6.QtCore import QT_VERSION_STR, Qt, QUrl
from PyQt6.QtGui import QAction, QImage, QTextCursor, QTextDocument, QTextTable
from PyQt6.QtWidgets import QDialog, QLineEdit, QListWidget, QPushButton, QTextBrowser, QWidget

import spadelab
from spadelab.errors import SpadelabError
from spadelab.gui.widgets import column, row

_FRONT = "README.md"
_PICTURE_WIDTH = 720


def manual_folder() -> Path:
    """Return the folder with README.md and docs/: the package, or an editable install's source tree."""
    packed = Path(spadelab.__file__).parent
    for folder in (packed, packed.parents[1]):
        if (folder / "docs" / "console.md").is_file():
            return folder
    raise SpadelabError(
        "This installation has no manual. Install spadelab again, or read docs/ in its source."
    )


def manual_pages(folder: Path) -> dict[Path, str]:
    """Return each page's title by its path, in the order in which the front page links to them."""
    front = (folder / _FRONT).read_text(encoding="utf-8")
    table = front[front.find("\n|") :]
    paths = sorted((folder / "docs").glob("*.md"), key=lambda path: table.rfind(f"docs/{path.name}"))
    titles = {folder / _FRONT: "Front page"}
    for path in paths:
        title = re.search(r"^# (.+)", path.read_text(encoding="utf-8"), re.MULTILINE)
        titles[path] = title[1].replace("`", "") if title else path.stem
    return titles


class _Reader(QTextBrowser):
    def loadResource(self, kind: int, name: QUrl) -> Any:
        if kind != QTextDocument.ResourceType.ImageResource.value:
            return super().loadResource(kind, name)
        picture, ratio = QImage(self.source().resolved(name).toLocalFile()), self.devicePixelRatioF()
        if picture.width() > _PICTURE_WIDTH * ratio:
            smooth = Qt.TransformationMode.SmoothTransformation
            picture = picture.scaledToWidth(round(_PICTURE_WIDTH * ratio), smooth)
        picture.setDevicePixelRatio(max(1.0, picture.width() / _PICTURE_WIDTH))
        return picture


class Manual(QDialog):
    """A window that shows the manual, with a list of its pages and a search field."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("The spadelab manual")
        self._folder = manual_folder()
        titles = manual_pages(self._folder)
        self._paths = list(titles)
        self.contents, self.reader, self.search = QListWidget(), _Reader(), QLineEdit()
        self.contents.addItems(titles.values())
        self.contents.setFixedWidth(230)
        self.contents.setWordWrap(True)
        self.contents.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.contents.currentRowChanged.connect(lambda index: self._open(self._paths[index]))
        self.reader.setOpenLinks(False)
        self.reader.anchorClicked.connect(self._follow)
        self.reader.sourceChanged.connect(self._opened)
        self.search.setPlaceholderText("Find in the manual (Enter for the next)")
        self.search.returnPressed.connect(self._find)
        back = QPushButton("‹ Back")
        back.setAutoDefault(False)
        back.clicked.connect(self.reader.backward)
        layout = row(self.contents, column(row(back, self.search), self.reader))
        layout.setContentsMargins(6, 6, 6, 6)
        self.setLayout(layout)
        self.resize(min(1040, parent.width()), round(0.9 * parent.height()))

    def open_page(self, name: str, heading: str = "") -> None:
        """Show the file `name` of docs/, scrolled to the heading with this anchor if one is given."""
        self._open(self._folder / "docs" / name, heading)

    def _open(self, path: Path, heading: str = "") -> None:
        url: QUrl = QUrl.fromLocalFile(str(path))
        if url != self.reader.source():
            self.reader.setSource(url, QTextDocument.ResourceType.MarkdownResource)
        document = self.reader.document()
        assert document is not None
        block = document.begin()
        while heading and block.isValid():
            anchor = re.sub(r"[^\w\- ]", "", block.text().lower()).replace(" ", "-")
            if block.blockFormat().headingLevel() and anchor == heading:
                # Scroll back from the end, so that the heading ends up at the top.
                self.reader.moveCursor(QTextCursor.MoveOperation.End)
                self.reader.setTextCursor(QTextCursor(block))
                return
            block = block.next()

    def _opened(self, url: QUrl) -> None:
        self.contents.blockSignals(True)
        self.contents.setCurrentRow(self._paths.index(Path(url.toLocalFile())))
        self.contents.blockSignals(False)
        if (document := self.reader.document()) is not None:
            _add_spacing(document)

    def _follow(self, link: QUrl) -> None:
        """Open a link, but only if it points into the manual."""
        target = self.reader.source().resolved(link)
        if target.isLocalFile() and (path := Path(target.toLocalFile())) in self._paths:
            self._open(path, target.fragment())

    def _find(self) -> None:
        wanted, here = self.search.text().strip(), self.contents.currentRow()
        if not wanted or self.reader.find(wanted):
            return
        for path in (*self._paths[here + 1 :], *self._paths[: here + 1]):
            if wanted.casefold() in path.read_text(encoding="utf-8").casefold():
                self._open(path)
                self.reader.moveCursor(QTextCursor.MoveOperation.Start)
                if self.reader.find(wanted):
                    return


def _add_spacing(document: QTextDocument) -> None:
    """Add space around tables and headings, which Qt's Markdown renderer sets very tight."""
    document.setDocumentMargin(14)
    root, block = document.rootFrame(), document.begin()
    for table in root.childFrames() if root is not None else ():
        if isinstance(table, QTextTable):
            look = table.format()
            look.setCellPadding(4)
            look.setBottomMargin(8)
            table.setFormat(look)
    while block.isValid():
        if (style := block.blockFormat()).headingLevel():
            style.setTopMargin(16)
            QTextCursor(block).setBlockFormat(style)
        block = block.next()


def keys_table(actions: Iterable[QAction]) -> str:
    """Return an HTML table of the actions that have a keyboard shortcut."""
    rows = (
        f"<tr><td><b>{html.escape(action.shortcut().toString())}</b></td>"
        f"<td>{html.escape(action.text().replace('&', ''))}</td></tr>"
        for action in actions
        if not action.shortcut().isEmpty()
    )
    return f"<table cellpadding='3'>{''.join(rows)}</table>"


def versions() -> str:
    """Return the versions of spadelab, Python, Qt and the operating system, as HTML."""
    return (
        f"<b>spadelab {html.escape(spadelab.__version__)}</b><br>Python {platform.python_version()}, "
        f"Qt {QT_VERSION_STR}, {html.escape(platform.platform())}"
    )
