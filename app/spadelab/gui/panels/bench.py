"""The Bench page: choosing, editing, checking and connecting a bench."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QCheckBox, QPlainTextEdit, QTabWidget

from spadelab.bench.config import BenchConfig, load_bench
from spadelab.errors import InputError
from spadelab.gui.dialogs import ask_to_save, choose_path, unless_work_is_lost
from spadelab.gui.fields import Choice, NumberField, set_tip
from spadelab.gui.session import WindowSession
from spadelab.gui.views.settings_form import SettingsForm
from spadelab.gui.widgets import Panel, Text, as_tip, row
from spadelab.lab.workspace.bench_files import save_bench
from spadelab.lab.workspace.folders import file_stem, is_preset
from spadelab.presets import locate

_FILES = "Bench files (*.toml);;All files (*)"


class BenchPanel(Panel):
    """Edits a bench file, checks its devices and connects it."""

    title = "Bench"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self._origin: str | Path = "sim"
        self._config: BenchConfig | None = None
        self.unsaved = False
        self._examined: list[str] = []
        self._connected: BenchConfig | None = None
        self._chosen_at_connect: tuple[str | Path, bool] | None = None
        """The file and "Simulate it" as chosen when the bench connected. A resumed run connects its own."""
        self.state, self.note = Text(wrap=True), Text(wrap=True)
        self.choice, self.simulate = Choice("Bench"), QCheckBox("Simulate it")
        self.choice.activated.connect(lambda: self.open(self.choice.value))
        self.seed = NumberField("The seed", None, 0, 2**31, whole=True, optional=True)
        self.seed.setPlaceholderText("random")
        set_tip(self.seed, "The same seed gives the same simulated bench. Leave it empty for a new one.")
        self.connect_button = self.button("Connect", self._connect, primary=True)
        self.disconnect_button = self.button(
            "Disconnect", lambda: unless_work_is_lost(self, "Disconnect", self.controller.disconnect)
        )
        self.check = self.button("Check the devices", self.examine, "Moves and switches nothing.")
        self.form, self.findings, self.tabs = SettingsForm(), QPlainTextEdit(), QTabWidget()
        self.form.edited.connect(lambda: setattr(self, "unsaved", True))
        self.findings.setReadOnly(True)
        self.findings.setPlaceholderText(
            "“Check the devices” reports on the drivers, each input and each stage."
        )
        self.tabs.addTab(self.form, "Settings")
        self.tabs.addTab(self.findings, "Devices")
        folder = self.controller.workspace.home / "benches"
        browse = self.button(
            "Open…", lambda: choose_path(self, "open", "Open a bench file", folder, self.open, _FILES)
        )
        self.save = self.button("Save as…", self._save)
        self.lay_out(
            self.state,
            row("Bench", self.choice, browse, None, self.simulate, "Seed", self.seed),
            row(self.connect_button, self.disconnect_button, self.check, None),
            self.tabs,
            row(self.note, self.save, grow=[self.note]),
            grow=[self.tabs],
        )

    @property
    def origin(self) -> str | Path:
        """The bench file or preset that is chosen, whether or not it is connected."""
        return self._origin

    def start_with(self, origin: str | Path, simulate: bool) -> None:
        """Show this bench file or preset, and set "Simulate it"."""
        self.simulate.setChecked(simulate)
        self.open(origin)

    def open(self, origin: str | Path) -> None:
        """Show a bench file or preset, after asking about unsaved changes. Nothing is connected."""

        def show(config: BenchConfig | None) -> None:
            self._config = config
            self.form.edit(config)

        def list_choices(choices: list[str | Path]) -> None:
            origins = dict.fromkeys([*choices, self._origin])
            self.choice.offer([(Path(each).name, each) for each in origins], self._origin)

        def load() -> None:
            self._origin, self.unsaved = origin, False
            show(None)
            self.session.in_background(
                lambda: load_bench(origin), lambda found: show(found) if self._origin == origin else None
            )
            self.session.in_background(lambda: self.controller.workspace.choices("benches"), list_choices)

        self.choice.choose(self._origin)
        self.unless_unsaved(load)

    def unless_unsaved(self, then: Callable[[], object]) -> None:
        """Call `then`, after asking whether to save any changed settings."""
        if self.unsaved:
            question = "The bench's settings have changes that are not saved."
            ask_to_save(self, question, self._save, then)
        else:
            then()

    def refresh(self) -> None:
        controller, bench = self.controller, self.controller.bench
        if bench is not None and bench.config is not self._connected:
            self._follow(bench.config, controller.bench_file)
        if bench is None:
            self.state.say("○ No bench is connected.", "idle")
        else:
            self.state.say(f"● {bench.config.name} is connected: {bench.origin}.", "good")
            self.state.setToolTip(
                as_tip("\n".join(f"{name}: {text}" for name, text in bench.identities.items()))
            )
        free, always_simulated = controller.job is None, self._config is not None and self._config.simulated
        self.connect_button.setEnabled(free)
        self.disconnect_button.setEnabled(free and bench is not None)
        self.check.setEnabled(free)
        self.simulate.setVisible(not always_simulated)
        self.seed.setEnabled(always_simulated or self.simulate.isChecked())
        if self.unsaved:
            self.note.say("▲ Save the changes, then connect.", "attention")
        else:
            self.note.say("Settings take effect when the bench is connected.", "idle")
        if self._examined != (lines := list(controller.examination)):
            self._examined = lines
            self.findings.setPlainText("\n".join(lines))

    def _follow(self, config: BenchConfig, file: Path | None) -> None:
        """Reload the file if another page has changed it, so that Connect cannot restore old settings."""
        self._connected = config
        if file is not None and config != self._config and not (self.unsaved or is_preset("benches", file)):
            self.open(file)
        self._chosen_at_connect = self._origin, self.simulate.isChecked()

    def _require_saved(self) -> None:
        if self.unsaved:
            raise InputError("The bench's settings have been changed. Save them first.")

    def _connect(self) -> None:
        self._require_saved()
        seed = self.seed.value_or_none() if self.seed.isEnabled() else None
        wanted = self._origin, self.simulate.isChecked(), None if seed is None else int(seed)
        unless_work_is_lost(self, "Connect", lambda: self.controller.connect(*wanted))

    def examine(self) -> None:
        """Check the devices of the connected bench, or of another one if that has been chosen since."""
        chosen = self._origin, self.simulate.isChecked()
        if self.controller.bench is not None and chosen == self._chosen_at_connect:
            self.controller.examine()
        else:
            self._require_saved()
            self.controller.examine(*chosen)
        self.tabs.setCurrentWidget(self.findings)

    def _save(self, then: Callable[[], object] = lambda: None) -> None:
        config = self.form.read()

        def saved(path: Path) -> None:
            self.unsaved = False
            self.open(path)
            then()

        def write(path: Path) -> None:
            writer = partial(save_bench, config, origin=locate("benches", self._origin))
            self.session.write(path, writer, lambda: saved(path))

        start = self.controller.workspace.home / "benches" / f"{file_stem(config.name)}.toml"
        start = self._origin if isinstance(self._origin, Path) else start
        choose_path(self, "save", "Save the bench file", start, write, _FILES)
