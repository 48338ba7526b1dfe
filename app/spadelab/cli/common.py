"""What the commands share: lists as options, and warnings."""

import sys
from collections.abc import Callable
from typing import TypeVar

from spadelab.errors import InputError

T = TypeVar("T")


def mode_names(option: str | None) -> list[str] | None:
    return None if option is None else listed(option, str, "--modes")


def listed(text: str, kind: Callable[[str], T], option: str) -> list[T]:
    try:
        return [kind(item.strip()) for item in text.split(",") if item.strip()]
    except ValueError:
        raise InputError(f"{option} takes numbers with commas between them, not {text!r}.") from None


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)
