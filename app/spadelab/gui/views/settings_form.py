"""An editor for the settings of a bench file, with forms generated from the file's pydantic model."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QTreeWidget, QTreeWidgetItem, QWidget

from spadelab.bench.config import BenchConfig
from spadelab.errors import InputError, Remedy
from spadelab.gui.fields import Choice, NumberField
from spadelab.gui.widgets import Text, column, holder, row, scrolling
from spadelab.tomlfiles import validate

SettingPath = tuple[str, ...]
"""The keys that lead to a section or a setting, such as ("daq", "device")."""


def _sections(value: object, place: SettingPath = ()) -> Iterator[tuple[SettingPath, BaseModel | None]]:
    if isinstance(value, BaseModel | dict):
        yield place, value if isinstance(value, BaseModel) else None
        for key, inner in dict(value).items():
            yield from _sections(inner, (*place, key))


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
        self.setLayout(row(self.tree, self._area, grow=[*[self.tree] * 2, *[self._area] * 3]))

    def edit(self, config: BenchConfig | None) -> None:
        """Show these settings, or none, and discard any edits."""
        self._config, self.items = config, {}
        self._area.takeWidget()
        self.tree.clear()
        self._readers, self._pages, self.fields = {}, {}, {}
        for place, _ in _sections(config):
            item = self.items[place] = QTreeWidgetItem([place[-1] if place else "general"])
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

    def _open(self, item: QTreeWidgetItem | None) -> None:
        for place, model in _sections(self._config):
            if item is not None and self.items.get(place) is item:
                item.setExpanded(True)
                if place not in self._pages:
                    self._pages[place] = holder(column(self._form(place, model), None))
                self._area.takeWidget()  # Kept, with whatever was typed in it.
                self._area.setWidget(self._pages[place])

    def _form(self, place: SettingPath, model: BaseModel | None) -> QGridLayout:
        grid = QGridLayout()
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(1, 1)
        for key, field in type(model).model_fields.items() if model else ():
            if widgets := self._inputs((*place, key), _options(field.annotation), getattr(model, key)):
                self.fields[*place, key] = widgets
                index = grid.rowCount()
                grid.addWidget(Text(key), index, 0)
                grid.addLayout(row(*widgets, None), index, 1)
        return grid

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
