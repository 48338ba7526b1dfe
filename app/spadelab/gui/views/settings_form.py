"""An editor for the settings of a bench file, with forms generated from the file's pydantic model."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel
from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QTreeWidget, QTreeWidgetItem, QWidget

from spadelab.bench.config import BenchConfig
from spadelab.bench.setting_text import SettingText, text_of
from spadelab.errors import InputError, Remedy
from spadelab.gui.fields import Choice, NumberField, set_tip
from spadelab.gui.term_tips import explain_terms
from spadelab.gui.widgets import Text, as_tip, column, heading, hint, holder, row, scrolling
from spadelab.tomlfiles import validate

SettingPath = tuple[str, ...]
"""The keys that lead to a section or a setting, such as ("daq", "device")."""


_GENERAL = SettingText("General", "", "The bench as a whole.")


class _Section(NamedTuple):
    """A section of the bench file. It has no model if its keys are names that the user chose."""

    place: SettingPath
    model: BaseModel | None
    text: SettingText

    def has(self, wanted: str) -> bool:
        """Return whether this text is in a label or a dotted key, of the section or of a setting in it."""
        words = [self.text.label, ".".join(self.place)]
        if self.model is not None:
            for key in type(self.model).model_fields:
                words += [text_of(type(self.model), key).label, ".".join((*self.place, key))]
        return any(wanted.casefold() in each.casefold() for each in words)


def _sections(value: object, place: SettingPath = (), text: SettingText = _GENERAL) -> Iterator[_Section]:
    if isinstance(value, BaseModel | dict):
        model = value if isinstance(value, BaseModel) else None
        yield _Section(place, model, text)
        for key, inner in dict(value).items():
            own = SettingText(key, "", "") if model is None else text_of(type(model), key)
            yield from _sections(inner, (*place, key), own)


def _options(annotation: Any) -> list[Any]:
    """Return the alternatives of a union type, without their constraints."""
    if get_origin(annotation) in (None, Literal, tuple, dict):
        return [annotation]
    return [inner for each in get_args(annotation) for inner in _options(each)]


class SettingsForm(QWidget):
    """A tree of the bench file's sections, beside the form of the chosen one.

    It emits `edited` on a change.
    """

    edited = pyqtSignal(arguments=[])

    def __init__(self) -> None:
        super().__init__()
        self.tree, self._area = QTreeWidget(), scrolling()
        self.tree.setHeaderHidden(True)
        self.tree.setIndentation(14)
        self.tree.currentItemChanged.connect(self._open)
        self.fields: dict[SettingPath, list[QWidget]] = {}
        self.items: dict[SettingPath, QTreeWidgetItem] = {}
        self._config: BenchConfig | None = None
        self._readers: dict[SettingPath, Callable[[], object]] = {}
        self._pages: dict[SettingPath, QWidget] = {}
        self.search = QLineEdit()
        self.search.setPlaceholderText("Find a setting or its key")
        self.search.textChanged.connect(self._filter)
        side = column(self.search, self.tree)
        self.setLayout(row(side, self._area, grow=[side, *[self._area] * 3]))

    def edit(self, config: BenchConfig | None) -> None:
        """Show these settings, or none, and discard any edits."""
        self._config, self.items = config, {}
        self._area.takeWidget()
        self.tree.clear()
        self._readers, self._pages, self.fields = {}, {}, {}
        self.search.clear()
        for place, _, text in _sections(config):
            item = self.items[place] = QTreeWidgetItem([text.label])
            item.setToolTip(0, as_tip(text.meaning))
            self.items[place[:-1]].addChild(item) if len(place) > 1 else self.tree.addTopLevelItem(item)
        self.tree.setCurrentItem(self.items.get(()))

    def read(self) -> BenchConfig:
        """Return the settings with the edits applied. Raises `InputError` if they are not valid."""
        if self._config is None:
            raise InputError("There is no bench file to save. Choose one.", remedy=Remedy.SET_UP_BENCH)
        data = self._config.model_dump()
        for (*place, key), reader in self._readers.items():
            section = data
            for name in place:
                section = section[name]
            section[key] = reader()
        return validate(data, BenchConfig, "The bench")

    def _filter(self, typed: str) -> None:
        """Show only the sections that have this label or key, and open the first."""
        wanted = typed.strip()
        found = [each.place for each in _sections(self._config) if each.has(wanted)]
        for place, item in self.items.items():
            leads_to_one = bool(place) and any(each[: len(place)] == place for each in found)
            item.setHidden(place not in found and not leads_to_one)
            item.setExpanded(leads_to_one and bool(wanted))
        if wanted and found:
            self.tree.setCurrentItem(self.items[found[0]])

    def _open(self, item: QTreeWidgetItem | None) -> None:
        for section in _sections(self._config):
            if item is not None and self.items.get(place := section.place) is item:
                item.setExpanded(True)
                if place not in self._pages:
                    self._pages[place] = self._page(section)
                self._area.takeWidget()  # Kept, with whatever was typed in it.
                self._area.setWidget(self._pages[place])

    def _page(self, section: _Section) -> QWidget:
        """Return a section's form: each setting's label, input, unit and key."""
        place, model, about = section
        grid = QGridLayout()
        grid.setVerticalSpacing(3)
        grid.setHorizontalSpacing(14)
        grid.setColumnStretch(2, 1)
        for key, field in type(model).model_fields.items() if model else ():
            assert model is not None
            if widgets := self._inputs((*place, key), _options(field.annotation), getattr(model, key)):
                self.fields[*place, key] = widgets
                text, index = text_of(type(model), key), grid.rowCount()
                label, unit, in_file = Text(text.label), Text(text.unit or about.unit), Text(key, tone="idle")
                in_file.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
                for each in (label, *widgets, unit, in_file):
                    set_tip(each, f"{text.meaning}\nKey in the bench file: {'.'.join((*place, key))}")
                grid.addWidget(label, index, 0)
                grid.addLayout(row(*widgets, unit, None), index, 1)
                grid.addWidget(in_file, index, 2)
        title = row(heading(about.label), Text(f"[{'.'.join(place)}]" * bool(place), tone="idle"), None)
        page = holder(column(title, hint(about.meaning), grid, None))
        explain_terms(page)
        return page

    def _inputs(self, place: SettingPath, options: list[Any], value: Any) -> list[QWidget]:
        optional, kind = type(None) in options, options[0]
        number = partial(NumberField, ".".join(place))
        fields: list[QLineEdit]
        if kind is bool and not optional:
            box = QCheckBox()
            box.setChecked(value)
            box.toggled.connect(self.edited)
            self._readers[place] = box.isChecked
            return [box]
        if kind is bool or get_origin(kind) is Literal:
            named = {"yes": True, "no": False} if kind is bool else {str(one): one for one in get_args(kind)}
            choice = Choice(place[-1], [*named.items(), *[("not set", None)] * optional], value)
            choice.currentIndexChanged.connect(self.edited)
            self._readers[place] = lambda: choice.value
            return [choice]
        if kind in (int, float):
            fields = [single := number(value, whole=kind is int, optional=optional)]
            self._readers[place] = single.value_or_none
        elif get_args(kind) == (float, float):
            fields = [*(pair := [number(each) for each in value])]
            self._readers[place] = lambda: [each.value() for each in pair]
        elif kind is str:
            fields = [line := QLineEdit(value or "")]
            self._readers[place] = lambda: line.text().strip() or (None if optional else "")
        else:
            return []
        for field in fields:
            field.setPlaceholderText("not set" if optional else "")
            field.textEdited.connect(self.edited)
        return [*fields]
