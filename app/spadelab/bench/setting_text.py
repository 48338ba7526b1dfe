"""The label, unit and meaning of each key of a bench file, kept with the key in its model."""

from typing import Any, NamedTuple

from pydantic import BaseModel, Field


class SettingText(NamedTuple):
    """The words for one key or section. `unit` is empty for a count, a name or a plain ratio."""

    label: str
    unit: str
    meaning: str


def setting(label: str, unit: str, meaning: str, **field: Any) -> Any:
    """Return a pydantic field with its words. `field` has its default and limits, as `Field` takes them."""
    return Field(title=label, description=meaning, json_schema_extra={"unit": unit}, **field)


def text_of(model: type[BaseModel], key: str) -> SettingText:
    """Return the words that `setting` gave this key of a model."""
    field = model.model_fields[key]
    unit = field.json_schema_extra["unit"] if isinstance(field.json_schema_extra, dict) else ""
    return SettingText(field.title or key, str(unit), field.description or "")
