"""Questions and file choosers. None is modal, so Stop can always be reached."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Literal

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QFileDialog, QMessageBox, QWidget

from spadelab.gui.widgets import Panel
from spadelab.lab.console.workflow import work_at_stake


def ask(
    parent: QWidget,
    question: str,
    detail: str,
    yes: str,
    no: str,
    then: Callable[[], object],
    save: Callable[[], object] | None = None,
) -> None:
    """Ask a question with two buttons, labelled `yes` and `no`, and call `then` if the answer is `yes`.

    If `save` is given, a third button, Save, calls that instead.
    """
    box = QMessageBox(QMessageBox.Icon.Question, "spadelab", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setInformativeText(detail)
    role = QMessageBox.ButtonRole
    answers: dict[object, Callable[[], object]] = {}
    if save is not None:
        answers[box.addButton("Save…", role.AcceptRole)] = save
    answers[box.addButton(yes, role.AcceptRole if save is None else role.DestructiveRole)] = then
    box.setDefaultButton(box.addButton(no, role.RejectRole))
    box.finished.connect(lambda: answers.get(box.clickedButton(), lambda: None)())
    show_dialog(box)


def ask_to_save(
    panel: Panel, question: str, save: Callable[[Callable[[], object]], object], then: Callable[[], object]
) -> None:
    """Ask what to do with unsaved changes, and call `then` once they are discarded or saved.

    `save` receives `then`, and must call it when it has saved them.
    """
    saving = partial(panel.session.attempt, partial(save, then))
    ask(panel, question, "", "Discard them", "Keep editing", then, saving)


def inform(parent: QWidget, title: str, rich_text: str) -> None:
    """Show a message box. Any text from a user must be escaped in `rich_text`."""
    box = QMessageBox(QMessageBox.Icon.NoIcon, title, rich_text, QMessageBox.StandardButton.Close, parent)
    box.setTextFormat(Qt.TextFormat.RichText)
    box.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    show_dialog(box)


def unless_work_is_lost(panel: Panel, verb: str, then: Callable[[], object], run: Path | None = None) -> None:
    """Call `then`, but ask first if the session's alignment, scale or calibration would be lost.

    Use it for any action that replaces the connected bench or resumes `run`. `verb` labels the button that
    agrees.
    """
    if not (work := work_at_stake(panel.controller, run)):
        then()
        return
    detail = "The recorded runs stay on disk, and the Calibration page can reuse their calibrations."
    question = f"The console will forget this session's {work}. {verb} all the same?"
    ask(panel, question, detail, verb, "Keep this bench", lambda: panel.session.attempt(then))


def choose_path(
    panel: Panel,
    purpose: Literal["open", "save", "folder"],
    title: str,
    start: Path,
    then: Callable[[Path], object],
    kinds: str = "",
) -> None:
    """Let the operator choose a file or a folder, and call `then` with it.

    `start` is where to begin; for saving, it is the file to propose. The operator is asked before a file is
    replaced. `kinds` is a Qt name filter.
    """

    def prepare() -> Path:
        if purpose == "save":
            start.parent.mkdir(parents=True, exist_ok=True)
        return next(folder for folder in (start, *start.parents, Path.cwd()) if folder.is_dir())

    def show(folder: Path) -> None:
        dialog = QFileDialog(panel)
        dialog.setOption(QFileDialog.Option.DontUseNativeDialog)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)  # Qt's own question is modal.
        dialog.setWindowTitle(title)
        dialog.setDirectory(str(folder))
        dialog.setNameFilter(kinds or None)
        if purpose == "folder":
            dialog.setFileMode(QFileDialog.FileMode.Directory)
            dialog.setOption(QFileDialog.Option.ShowDirsOnly)
        elif purpose == "open":
            dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        else:
            dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
            dialog.setDefaultSuffix(start.suffix.lstrip("."))
            dialog.selectFile(start.name)
        dialog.fileSelected.connect(lambda name: chosen(Path(name)))
        show_dialog(dialog)

    def chosen(path: Path) -> None:
        def go() -> None:
            panel.session.attempt(lambda: then(path))

        if purpose == "save" and path.exists():
            ask(panel, f"{path.name} exists. Replace it?", "", "Replace", "Keep it", go)
        else:
            go()

    panel.session.in_background(prepare, show, lambda _: show(Path.home()))


def show_dialog(dialog: QDialog) -> None:
    """Show a dialog that is not modal, and is deleted when it is closed."""
    dialog.setWindowModality(Qt.WindowModality.NonModal)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.show()
