"""What a user can tell the readers about a file, where the file does not state it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from spadelab.errors import InputError

# For a file dialog. The readers go by a file's content, not by its name.
FILE_FILTER = (
    "Tables (*.csv *.tsv *.txt *.dat *.lvm *.tdms *.xlsx *.xlsm *.xls *.ods *.mat *.npy *.npz *.h5 *.hdf5"
    " *.nc *.itx);;All files (*)"
)


class WaistNeeded(InputError):
    """The positions are lengths, pixels or steps, and no waist in a matching unit is known.

    Ask the user for the waist, and read the file again with `Hints.waist`.
    """


@dataclass(frozen=True)
class Hints:
    """Options for reading one file. None is needed for a file that names its columns and units."""

    columns: Sequence[str] | None = None
    """A name for every column, in order, with its unit if it has one. An empty name leaves a column out.

    Alternatively, only the names to change, each written as "CH1=HG00".
    """
    sheet: str | None = None
    """The name of the only sheet, group or variable to read."""
    waist: str | None = None
    """The waist in the plane where `x` was measured, such as "800 µm" or "12.5 px". A bare number is in µm.
    """
    progress: Callable[[float], None] | None = None
    """Is called with the fraction, 0 to 1, of a long text file that has been read."""
    decimal: str | None = None
    """The decimal mark, "point" or "comma". The other one then separates thousands, as in 95,838."""

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"The decimal mark is {self.decimal!r}. Give point or comma.")
        if isinstance(self.columns, str):
            raise InputError(f"Give the columns as a list of names, not as the text {self.columns!r}.")
        if self.renames and (bare := [name for name in self.columns or () if name and "=" not in name]):
            raise InputError(
                f"Among the columns, {bare[0]} is a plain name while others are renamed. Name them all in "
                "their order, or write each as OLD=NEW."
            )

    @property
    def renames(self) -> dict[str, str]:
        """The new name for each old one, if `columns` has the form OLD=NEW."""
        pairs = (name.split("=", 1) for name in self.columns or () if "=" in name)
        return {old.strip(): new.strip() for old, new in pairs}

    @property
    def in_order(self) -> Sequence[str] | None:
        """The name of every column in order, or None if `columns` is absent or has the form OLD=NEW."""
        return None if self.renames else self.columns


NO_HINTS = Hints()
