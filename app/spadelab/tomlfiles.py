"""Reads TOML files and validates them. Errors name the file, the key, the cause and the remedy."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from spadelab.errors import InputError
from spadelab.textfiles import read_text

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

M = TypeVar("M", bound=BaseModel)

# Chosen far above the size of any real bench file or plan.
_MAX_BYTES = 5_000_000
_MAX_PROBLEMS_SHOWN = 8
_MAX_KEY_PARTS = 32
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
# tomllib's time and memory grow with the square of a key's parts.
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{_MAX_KEY_PARTS}}}", re.MULTILINE)
_SYNTAX_HINTS = (
    (r"[“”„‘’«»]", 'Replace the curly quotes by straight ones (").'),
    (r"[−–—]\s*[\d.]", "Replace the long dash by a plain minus sign (-)."),
    (r"[\u00a0\u202f\u200b]", "The line holds a non-breaking or invisible space. Type it again."),
    (r'"[^"]*\\', "Write a Windows path in single quotes, as 'C:\\data', or with forward slashes."),
    (r"[=\[,]\s*\d\d?:\d\d", 'Put a time of day in quotes: until = "02:00".'),
    (r"\{[^}]*$|,\s*\}", "Write a table in braces on one line, with no comma after its last key."),
    (r"=\s*0\d", 'A number cannot start with 0. Put a serial number in quotes: address = "0123456789".'),
    (r"=\s*[-+]?\d+,\d", "Write numbers with a decimal point: 1.5, not 1,5."),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "Write a digit on each side of the point: 0.5 or 5.0."),
    (r"(?i)=\s*(true|false|yes|no|on|off)\s*(#|$)", "Write true or false, in lower case."),
    (r"=\s*[-+]?[\d.]+\s*[^\W\deE_]", "Write the number alone; the key's name gives its unit."),
    (r"=\s*[^\W\d]", 'Put text in quotes: name = "text".'),
    (r"^\s*(;|//)", "Start a comment with #."),
)
_EXPECTED_KINDS = {
    "model_type": "should be a [section] of keys",
    "dict_type": "should be a [section] of keys",
    "list_type": "should be a list in square brackets",
    "tuple_type": "should be a list in square brackets",
    "string_type": "should be text in quotes",
    "float_parsing": "should be a number, with a decimal point and no unit",
    "int_parsing": "should be a whole number",
    "int_from_float": "should be a whole number",
}


class StrictModel(BaseModel):
    """Settings that refuse unknown keys, NaN and infinity, and never change once read."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_switches_as_numbers(cls, data: Any) -> Any:
        # pydantic would read `true` as 1.
        if isinstance(data, Mapping):
            for key, field in cls.model_fields.items():
                if isinstance(data.get(key), bool) and field.annotation in (int, float, float | None):
                    raise ValueError(f"{key} should be a number, not true or false")
        return data


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence to append to an error, starting with a space: the closest choice, or all choices."""
    choices = list(choices)
    if match := _closest(word, choices):
        return f" Did you mean {match}?"
    return f" The choices are: {', '.join(choices)}." if choices else ""


def read_toml(path: Path) -> dict[str, Any]:
    """Return the content of a TOML file. A syntax error raises `InputError` with the line and a hint."""
    text = read_text(path, _MAX_BYTES)
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.end()) + 1
        raise InputError(
            f"{path}, line {line}: a key has over {_MAX_KEY_PARTS} parts joined by dots, "
            "and no setting lies so deep. Check the file."
        )
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(path, text, str(error))) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is too long or nested too deeply. Check the file.") from None


def load_toml(path: Path, model: type[M]) -> M:
    """Read a TOML file and return it as an instance of `model`."""
    return validate(read_toml(path), model, str(path))


def validate(data: Mapping[str, Any], model: type[M], origin: str) -> M:
    """Return `data` as an instance of `model`, or raise an `InputError` that lists its problems.

    `origin` is what the message calls the data, such as a file's name or "the plan editor".
    """
    try:
        return model.model_validate(dict(data))
    except ValidationError as error:
        problems = list(dict.fromkeys(_problems(error.errors(), model)))
        lacking = [
            str(at["loc"][0]) for at in error.errors() if at["type"] == "missing" and not at["loc"][1:]
        ]
    foreign = [key for key in data if _closest(str(key), model.model_fields) is None]
    if lacking and len(foreign) > max(1, len(data) / 2):
        raise InputError(
            f"{origin} has no {' or '.join(lacking)}, and most of its keys are unknown "
            f"({', '.join(map(str, foreign[:_MAX_PROBLEMS_SHOWN]))}). Is it a bench file where a plan is "
            "wanted, or the reverse?"
        )
    if len(problems) == 1:
        raise InputError(f"{origin}: {problems[0]}")
    shown = problems[:_MAX_PROBLEMS_SHOWN]
    if len(problems) > len(shown):
        shown.append(f"and {len(problems) - len(shown)} more.")
    raise InputError("\n  ".join([f"{origin} has {len(problems)} problems:", *shown]))


def _closest(word: str, choices: Iterable[str]) -> str | None:
    by_folded = {choice.casefold(): choice for choice in choices}
    folded = word.casefold()
    # A key without its unit ("rate" for "rate_hz") is too short for a similarity score.
    matches = difflib.get_close_matches(folded, by_folded, n=1) or [
        choice for choice in by_folded if choice.startswith(f"{folded}_")
    ]
    return by_folded[matches[0]] if matches else None


def _syntax_message(path: Path, text: str, complaint: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", complaint)
    if place is None:
        return f"{path}: {complaint}. Look for an unclosed quote or bracket, or a key without a value."
    line = text.split("\n")[int(place[1]) - 1].strip()
    if re.search("overwrite|twice|redefine", complaint):
        advice = "This key or section is given twice; keep one."
    else:
        hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line[:500]))
        advice = next(hints, "Each line is a [section], a key = value, or a # comment.")
    return f"{path}, line {place[1]}: cannot read `{line[:120]}` ({complaint[: place.start()]}). {advice}"


def _problems(errors: "list[ErrorDetails]", model: type[BaseModel]) -> Iterator[str]:
    unknown = [error["loc"] for error in errors if error["type"] == "extra_forbidden"]
    meant = {(*at[:-1], _closest(str(at[-1]), _keys_at(model, at[:-1]))) for at in unknown}
    for error in errors:
        location, kind = error["loc"], error["type"]
        key = _key_path(location)
        if kind == "extra_forbidden":
            yield f"{key} is not a known key.{suggest(str(location[-1]), _keys_at(model, location[:-1]))}"
        elif kind == "missing":
            if location not in meant:
                yield f"{key} is missing. Add it."
        elif kind in ("value_error", "assertion_error"):
            cause = str(error["ctx"]["error"])
            yield (f"{key}: " if key else "") + cause + ("" if cause.endswith((".", "?")) else ".")
        # A list whose items were refused is also called too short; the items' messages say it all.
        elif not (kind == "too_short" and any(_lies_within(other["loc"], location) for other in errors)):
            yield _wrong_value(key, error)


def _lies_within(inner: tuple[int | str, ...], outer: tuple[int | str, ...]) -> bool:
    return len(inner) > len(outer) and inner[: len(outer)] == outer


def _wrong_value(key: str, error: "ErrorDetails") -> str:
    value = error["input"]
    if error["type"] in ("literal_error", "enum") and isinstance(value, str):
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        if choices:
            return f"{key} cannot be {value!r}.{suggest(value, choices)}"
    expected = _EXPECTED_KINDS.get(error["type"]) or re.sub(r"^\w+ (?=should)", "", error["msg"])
    return f"{key} is {repr(value)[:60]}, but {expected}."


def _key_path(location: tuple[int | str, ...]) -> str:
    parts = (f" (item {part + 1})" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).removeprefix(".").removesuffix(".[key]")


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if arguments := get_args(annotation):
        return [model for argument in arguments for model in _models_in(argument)]
    return [annotation] if isinstance(annotation, type) and issubclass(annotation, BaseModel) else []


def _keys_at(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    """Return the keys allowed in the section at `location`, skipping list indices, table names and union
    tags.
    """
    models = [model]
    for part in location:
        fields = [field for one in models for name, field in one.model_fields.items() if name == part]
        models = [inner for field in fields for inner in _models_in(field.annotation)] or models
    keys = (field.alias or name for one in models for name, field in one.model_fields.items())
    return list(dict.fromkeys(keys))
