"""Removes the values of drivers' `options`, which may be passwords, from bench files and from messages."""

import difflib
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from spadelab.errors import InputError
from spadelab.textfiles import read_text

LEFT_OUT = "(left out)"
"""The text that replaces a removed value."""
# These two limits are chosen to bound the work on a file that is not really a bench file.
_LARGEST_BENCH_BYTES = 500_000
_MOST_LINES_OF_A_VALUE = 200
# Shorter text, such as 1 or on, cannot be told from the rest of a message.
_SHORTEST_SOUGHT = 3
# From this length on, a value is also removed from the middle of a word.
_SHORTEST_SOUGHT_IN_WORDS = 6
_SECRET_WORD = r"pass(?:word|wd|phrase)|pwd|secret|token|api[-_ ]?key|credential"
_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_ASSIGNED_KEY = re.compile(rf"\s*{_KEY}(?:\s*\.\s*{_KEY})*\s*=")
_URL_LOGIN = re.compile(r"[^\s/:@\"']+:[^\s\"']+@(?=[\w\[])")
# The messages that quote options. A log may hold one from a bench file that has since been changed.
_QUOTING = (
    (re.compile(r"(cannot read `).*(` \()"), rf"\1{LEFT_OUT}\2"),
    (re.compile(r"(\.options\b[^\n]*? is ).*(, but )"), rf"\1{LEFT_OUT}\2"),
    (re.compile(r"(using the device \S+ |'options': )\{.*\}"), rf"\1{LEFT_OUT}"),
    (
        re.compile(rf"""(?i)((?:{_SECRET_WORD})\w*["']?\s?[=:] ?)("[^"\n]*"|'[^'\n]*'|\S+)"""),
        rf"\1{LEFT_OUT}",
    ),
    (_URL_LOGIN, f"{LEFT_OUT}@"),
)


class Redactor:
    """Learns the values of options from the settings that it is shown, and removes them from any text."""

    def __init__(self) -> None:
        self._values: set[str] = set()
        self._pattern: re.Pattern[str] | None = None

    def settings(self, data: Any, hidden: bool = False) -> Any:
        """Return nested settings with the options' names but not their values, and learn those values.

        With `hidden`, all of `data` counts as options.
        """
        if isinstance(data, Mapping):
            return {
                key: self._left_out(value) if hidden else self.settings(value, _is_private(key))
                for key, value in data.items()
            }
        if hidden and data is not None:
            return self._left_out(data)
        return [self.settings(item) for item in data] if isinstance(data, list) else data

    def bench_file(self, path: Path) -> str:
        """Return a bench file's text without the options' values, with every line in its place.

        The file need not be valid TOML. If it has options, its comments and the lines that cannot be parsed
        are left out too, since they may hold one. Raises InputError if it is not a text file.
        """
        text = read_text(path, _LARGEST_BENCH_BYTES)
        statements = list(_statements(text.split("\n")))
        if not any(_may_hold_options(*each) for each in statements):
            return text
        lines, hidden = [], False
        for source, parsed in statements:
            if parsed is None:
                # It may open a table of options, so all is left out up to the next section.
                hidden = hidden or source.lstrip().startswith("[") or _may_hold_options(source, None)
                self._learn_words(source)
                key = _ASSIGNED_KEY.match(source)
                shown = f"{key[0] if key and not hidden else ''} (a line that is not TOML, left out)".lstrip()
            elif parsed and source.lstrip().startswith("["):
                hidden = any(map(_is_private, _keys(parsed)))
                shown = _without_comment(source, parsed)
            elif self.settings(parsed, hidden) != parsed:
                key = _ASSIGNED_KEY.match(source)
                shown = f'{key[0] if key else ""} "{LEFT_OUT}"'
            else:
                shown = _without_comment(source, parsed)
            shown = _URL_LOGIN.sub(f"{LEFT_OUT}@", shown)
            lines.append(shown + "\n" * (source.count("\n") - shown.count("\n")))
        return "\n".join(lines)

    def learn_from(self, bench_file: Path) -> None:
        """Learn the values of the options in a bench file, if it can be read."""
        try:
            self.bench_file(bench_file)
        except InputError:
            return  # No driver can have been given options from a file that cannot be read.

    def text(self, text: str) -> str:
        """Return a message or a log without the values learnt so far, and without any quoted options."""
        for pattern, replacement in _QUOTING:
            text = pattern.sub(replacement, text)
        return self.without_values(text)

    def without_values(self, text: str) -> str:
        """Return the text without the values learnt so far."""
        if self._pattern is None and self._values:
            longest_first = sorted(self._values, key=len, reverse=True)
            self._pattern = re.compile("|".join([re.escape(LEFT_OUT), *map(_sought, longest_first)]))
        return text if self._pattern is None else self._pattern.sub(LEFT_OUT, text)

    def json_values(self, data: Any) -> Any:
        """Return JSON data with `text` applied to each of its texts."""
        if isinstance(data, dict):
            return {key: self.json_values(value) for key, value in data.items()}
        if isinstance(data, list):
            return [self.json_values(item) for item in data]
        return self.text(data) if isinstance(data, str) else data

    def _left_out(self, value: Any) -> str:
        if isinstance(value, Mapping | list):
            for item in value.values() if isinstance(value, Mapping) else value:
                self._left_out(item)
        elif isinstance(value, str):
            # A driver's message may quote it escaped, or quote one part of an address.
            escaped = (repr(value)[1:-1], repr(value.encode(errors="replace"))[2:-1], json.dumps(value)[1:-1])
            self._learn(value, *escaped, *re.split(r"[\n:@/;,=&?]+", value))
        elif value is not None and not isinstance(value, bool):
            self._learn(str(value))
        return LEFT_OUT

    def _learn_words(self, line: str) -> None:
        """Learn the quoted values on a line that cannot be parsed, since they may have been used before."""
        self._learn(*re.findall(r"""["“']([^"“”']+)["”']""", line.partition("=")[2]))

    def _learn(self, *values: str) -> None:
        self._values |= {value for value in values if len(value.strip()) >= _SHORTEST_SOUGHT}
        self._pattern = None


def _sought(value: str) -> str:
    escaped = re.escape(value)
    return escaped if len(value) >= _SHORTEST_SOUGHT_IN_WORDS else rf"(?<![^\W_]){escaped}(?![^\W_])"


def _is_private(key: str) -> bool:
    """Return whether the key is `options`, a misspelling of it, or the name of a password or token."""
    parts = key.casefold().split(".")
    misspelt = difflib.get_close_matches("options", parts, cutoff=0.8)
    return bool(misspelt or re.search(f"options|{_SECRET_WORD}", key, re.IGNORECASE))


def _keys(data: Any) -> Iterator[str]:
    if isinstance(data, Mapping):
        for key, value in data.items():
            yield key
            yield from _keys(value)
    elif isinstance(data, list):
        for item in data:
            yield from _keys(item)


def _may_hold_options(source: str, parsed: Mapping[str, Any] | None) -> bool:
    """Return whether a statement may hold an option or a login, even if it has been commented out."""
    names = re.findall(r"([\w-]+)[\"']?\s*[=.\]{:]", source) if parsed is not None else source.split()
    return any(map(_is_private, [*_keys(parsed), *names])) or _URL_LOGIN.search(source) is not None


def _statements(lines: list[str]) -> Iterator[tuple[str, dict[str, Any] | None]]:
    """Yield each section header, assignment or comment with its parsed content, and other lines with None."""
    start = 0
    while start < len(lines):
        may_go_on = re.search(r"=.*(\[|\{|'''|\"\"\")", lines[start])
        for end in range(
            start + 1, min(start + (_MOST_LINES_OF_A_VALUE if may_go_on else 1), len(lines)) + 1
        ):
            if (parsed := _parsed(source := "\n".join(lines[start:end]))) is not None:
                break
        else:
            source, end = lines[start], start + 1
        yield source, parsed
        start = end


def _parsed(source: str) -> dict[str, Any] | None:
    try:
        return tomllib.loads(source)
    except (ValueError, RecursionError):
        return None


def _without_comment(source: str, parsed: Mapping[str, Any]) -> str:
    """Return a statement without comments. A # starts one if cutting the line there changes nothing."""
    for mark in reversed([found.start() for found in re.finditer("#", source)]):
        _, newline, rest = source[mark:].partition("\n")
        if _parsed(shorter := source[:mark].rstrip(" \t") + newline + rest) == parsed:
            source = shorter
    return source
