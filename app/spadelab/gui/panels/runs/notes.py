"""The tab that shows a run's notes and adds new ones."""

from PyQt6.QtWidgets import QLineEdit, QPlainTextEdit

from spadelab.analysis.run import Run
from spadelab.formatting import local_time
from spadelab.gui.session import WindowSession
from spadelab.gui.widgets import Panel, column, row
from spadelab.lab.workspace.summary_cache import cache_key


class NotesPage(Panel):
    """A run's notes. Text that is typed but not yet added is kept for that run in the console's settings."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self._run: Run | None = None
        self._draft_key = ""
        self._adding = False
        self.notes, self.draft = QPlainTextEdit(), QLineEdit()
        self.notes.setReadOnly(True)
        self.notes.setPlaceholderText("No notes yet. They stay with the run, and go into its report.")
        self.draft.setPlaceholderText("A new note")
        self.draft.textEdited.connect(self._store_draft)
        self.add = self.button("Add", self._add)
        self.draft.returnPressed.connect(self.add.click)
        self.setLayout(column(self.notes, row(self.draft, self.add)))

    def show_run(self, run: Run | None) -> None:
        """Show the notes and the draft of `run`, or clear the tab if it is None."""
        self._run, self._draft_key = run, "" if run is None else f"draft/{cache_key(run.path)}"
        self.draft.setText(self.session.recall(self._draft_key))
        self.notes.clear()
        if run is None:
            return

        def show(notes: list[tuple[str, str]]) -> None:
            if run is self._run:
                lines = (f"{local_time(at, run.manifest.created)[:16]}  {text}" for at, text in notes)
                self.notes.setPlainText("\n".join(lines))

        self.session.in_background(run.folder.notes, show)

    def _store_draft(self, text: str) -> None:
        if self._run is not None:
            self.session.remember(self._draft_key, text)

    def _add(self) -> None:
        run, draft_key, text = self._run, self._draft_key, self.draft.text()
        if run is None or self._adding or not text.strip():
            return

        def added(_: None) -> None:
            self._adding = False
            # Until it is stored, the text stays a draft.
            if self.session.recall(draft_key) == text:
                self.session.remember(draft_key, "")
            if draft_key == self._draft_key:
                self.show_run(self._run)

        def failed(why: str) -> None:
            self._adding = False
            self.session.complain(f"The note for {run.path.name} was not added, and stays a draft. {why}")

        self._adding = True
        self._store_draft(text)
        self.session.in_background(lambda: run.folder.add_note(text.strip()), added, failed)
