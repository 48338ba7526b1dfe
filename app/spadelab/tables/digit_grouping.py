"""Decides whether the mark in 95,838 or 95.838 is a decimal mark or a thousands separator."""

import re
from collections.abc import Mapping, Sequence

from spadelab.errors import InputError
from spadelab.tables.document import Document

_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}


def _cells_like(pattern: str) -> dict[str, re.Pattern[str]]:
    """Return `pattern` compiled for each mark, to search cells that are joined by line feeds.

    In `pattern`, M stands for the mark (point or comma) and O for the other one.
    """
    return {
        mark: re.compile(
            f"^[-+−]?{pattern}$".replace("M", f"[{mark}]").replace("O", f"[{other}]"), re.MULTILINE
        )
        for mark, other in _OTHER.items()
    }


_AMBIGUOUS = _cells_like(r"[1-9]\d{0,2}M\d{3}")
_GROUPED = _cells_like(r"[1-9]\d{0,2}((M\d{2,3})+M\d{3}(O\d*)?|M\d{3}O\d*)")
_DECIMAL = _cells_like(r"(?![1-9]\d{0,2}M\d{3}$)(\d|O|[^\S\n]|['’])*M\d+([eEdD][-+]?\d+)?")
_SMALL_INTEGER = re.compile(r"^[-+−]?[1-9]\d{0,2}$", re.MULTILINE)


class DigitGrouping:
    """The number format of one table. The first rows that contain a mark decide its meaning for all rows."""

    def __init__(self, document: Document, origin: str, separator: str = "") -> None:
        self.document, self.origin, self.separator = document, origin, separator
        self.groups: dict[str, bool] = {}
        """For each mark that has been met, whether it separates thousands."""
        self._has_small_integers = False
        if decimal := document.hints.decimal:
            self.groups = {mark: name != decimal for mark, name in _NAMES.items()}

    def without_separators(
        self, columns: Mapping[int, Sequence[str]], label: int | None = None
    ) -> dict[int, list[str]]:
        """Return the `columns` that contain a thousands separator, by index, with it removed.

        Cells that can be read in only one way, such as 1,234,567, are left to `parse_number`. The column
        `label` is converted like the others, but does not influence the decision.
        """
        if len(self.groups) == len(_NAMES) and not any(self.groups.values()):
            return {}
        texts = {at: "\n".join(cells) for at, cells in columns.items()}
        numeric = [text for at, text in texts.items() if at != label]
        whole = "\n".join(numeric)
        for mark in _NAMES:
            if mark not in self.groups and (mark in whole or not self.groups):
                self._decide(mark, whole, numeric)
        return {
            at: [cell.replace(mark, "") if _AMBIGUOUS[mark].fullmatch(cell) else cell for cell in columns[at]]
            for mark, groups in self.groups.items()
            for at, text in texts.items()
            if groups and mark in text
        }

    def _decide(self, mark: str, whole: str, columns: list[str]) -> None:
        if mark in whole and _DECIMAL[mark].search(whole):
            self.groups[mark] = False
            return
        # A format with three decimals would write 640 as 640.000. A constant may have been typed in.
        self._has_small_integers |= any(len(set(_SMALL_INTEGER.findall(text))) > 1 for text in columns)
        if mark in whole and _GROUPED[mark].search(whole):
            self.groups[mark] = True
        elif mark in whole and (cell := _AMBIGUOUS[mark].search(whole)):
            other_is_decimal = _DECIMAL[_OTHER[mark]].search(whole) is not None
            self.groups[mark] = self._groups_thousands(mark, cell[0], other_is_decimal)

    def _groups_thousands(self, mark: str, cell: str, other_is_decimal: bool) -> bool:
        """Return whether `mark` separates thousands, in a table where every cell with it is ambiguous.

        Raises InputError if the evidence allows both readings.
        """
        document = self.document
        if self._has_small_integers and (document.counts or other_is_decimal):
            return True
        if document.counts and self.separator == ",":
            if mark == ",":
                document.notes.append(
                    f"{self.origin}: the comma in counts such as {cell} is taken as a thousands separator. "
                    "If it is a decimal comma, give --decimal comma."
                )
            return mark == ","
        if document.counts or self._has_small_integers or (other_is_decimal and document.holds_samples):
            remedy = (
                "Give --decimal point or --decimal comma, or export" if document.holds_samples else "Export"
            )
            raise InputError(
                f"{self.origin}: the {_NAMES[mark]} in {cell} may be a decimal mark or a thousands "
                f"separator. {remedy} the numbers without thousands separators."
            )
        return False
