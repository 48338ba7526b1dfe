"""When, where and how a calibration was measured, as the `# key: value` lines above its table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from spadelab.analysis.model.drift import DriftModel

_DRIFT = "drift_per_minute_"


@dataclass(frozen=True)
class TableHeader:
    """The header of a calibration table, whose keys are these fields.

    Any may be missing, as in a table that another program wrote.
    """

    calibrated: datetime | None = None
    """When the sweep ended."""
    bench: str | None = None
    p: float | None = None
    simulated_seed: int | None = None
    simulated_clock_s: float | None = None
    """When the sweep ended on the simulator's clock, by which a simulated calibration ages."""
    sweep_s: float | None = None
    """The duration of the sweeps."""
    total_uw: float | None = None
    """The power of both sources together, in µW."""
    scale_error: float | None = None
    """The relative standard uncertainty of the stages' scale."""
    position_error_w0: float | None = None
    """The standard uncertainty of the sources' zeros: the larger of the two."""
    drift: Mapping[str, float] = field(default_factory=dict)
    """The root-mean-square change in a minute, for each of `model.unobserved.TABLE_KINDS`."""
    shift_w0: float | None = None
    """The second demultiplexer's shift."""

    @classmethod
    def of(cls, drift: "DriftModel", bench: str, seed: int | None, recorded: datetime) -> Self:
        """Return the header of a drift model's calibration.

        `seed` is the simulator's, and the date is then `recorded`. For a real bench `seed` is None, and the
        date comes from the bench's clock.
        """
        from spadelab.analysis.model.unobserved import drift_per_minute

        measured = drift.calibration
        return cls(
            datetime.fromtimestamp(measured.time_s, UTC).astimezone() if seed is None else recorded,
            bench,
            measured.p,
            seed,
            None if seed is None else measured.time_s,
            measured.time_s - min(float(each.time_s.min()) for each in measured.series),
            1e6 * sum(each.watts for each in measured.series),
            measured.geometry.scale_error,
            drift.zero_error,
            drift_per_minute(drift),
            measured.geometry.shift,
        )

    @classmethod
    def from_remarks(cls, remarks: Mapping[str, str]) -> tuple[Self, list[str]]:
        """Parse a table's header lines, and return a warning for each bad value. Unknown keys are ignored."""
        values: dict[str, Any] = {}
        warnings = []
        for key, text in remarks.items():
            if (parse := _size if key.startswith(_DRIFT) else _PARSERS.get(key)) is None:
                continue
            try:
                values[key] = parse(text)
            except (ValueError, OverflowError, OSError):
                if key in ("bench", "p"):  # Such short keys may mean something else to another program.
                    continue
                form = "a time such as 2026-01-31T14:30+01:00" if parse is _moment else "a number, 0 or more"
                warnings.append(f"“{key}: {text[:40]}” was left out. Write {form}.")
        if warnings:  # An incomplete description of the drift would give an interval that is too narrow.
            values = {key: values[key] for key in ("bench", "p") if key in values}
            warnings[-1] += " Until then the calibration's age is unknown."
        drift = {key.removeprefix(_DRIFT): values.pop(key) for key in list(values) if key.startswith(_DRIFT)}
        return cls(**values, drift=drift), warnings

    @property
    def remarks(self) -> dict[str, str]:
        """The keys and values to write above a table."""
        values = {key: getattr(self, key) for key in _PARSERS}
        values |= {_DRIFT + kind: size for kind, size in self.drift.items()}
        return {key: _written(key, value) for key, value in values.items() if value is not None}

    @property
    def origin(self) -> str:
        """Which clock the times are on, as in `Bench.origin`: Unix time, or that of one simulated bench."""
        real = self.simulated_seed is None and self.simulated_clock_s is None
        return "hardware" if real else f"simulated, seed {self.simulated_seed}"

    @property
    def time_s(self) -> float | None:
        """When the sweep ended on the clock of `origin`, or None if that is unknown."""
        if self.origin != "hardware":
            return self.simulated_clock_s
        return None if self.calibrated is None else self.calibrated.timestamp()

    def __str__(self) -> str:
        if self.calibrated is None:
            return "It carries no date, so its age is unknown."
        where = "" if self.bench is None else f" on the bench {self.bench}"
        simulated = "" if self.simulated_seed is None else f" ({self.origin})"
        at = "" if self.p is None else f" at p = {self.p:g}"
        return f"Measured {self.calibrated:%Y-%m-%d %H:%M}{where}{simulated}{at}."


def _moment(text: str) -> datetime:
    if len(text) <= len("2026-01-31"):
        raise ValueError("A day alone does not give an age.")
    return datetime.fromisoformat(text).astimezone()


def _size(text: str) -> float:
    if not 0 <= (value := float(text.replace(",", "."))) < 1e12:
        raise ValueError(text)
    return value


def _written(key: str, value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds")
    return format(value, ".3f" if key.endswith("_s") else ".4g") if isinstance(value, float) else str(value)


_PARSERS: dict[str, Callable[[str], object]] = {
    "calibrated": _moment,
    "bench": str,
    "p": _size,
    "simulated_seed": int,
    "simulated_clock_s": _size,
    "sweep_s": _size,
    "total_uw": _size,
    "scale_error": _size,
    "position_error_w0": _size,
    "shift_w0": _size,
}
