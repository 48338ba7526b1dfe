"""The record of one finished step, and its HDF5 file: raw samples and what is needed to interpret them."""

import io
import json
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from spadelab.arrays import Floats
from spadelab.bench.signals import Channel
from spadelab.errors import InputError
from spadelab.records.durable import retry_if_locked
from spadelab.records.effects import Effects, effects_in_format_1
from spadelab.records.results import as_mapping, json_value, storable_results

log = logging.getLogger(__name__)

FORMAT_VERSION = 3
"""The version of the run format that is written. Every earlier version can be read."""
# A chosen limit on one array, so that a damaged file cannot exhaust the memory.
MAX_SAMPLES_PER_STEP = 100_000_000
TRUE_ZEROS = "true_zeros"
"""The key, in a simulated scale step's results, of each beam's true zero at the step's end."""


class DamagedStep(InputError):
    """A step file cannot be read, or holds impossible values."""


@dataclass(frozen=True)
class Reading:
    """Consecutive time bins, recorded while the stages stood still."""

    label: str
    """The role of the reading within its step, such as "dark"."""
    volts: Floats
    """The mean voltage in each time bin, shaped (bins, channels). A counted channel has counts per second."""
    peak_volts: Floats
    """The largest magnitude of any sample before averaging, shaped (channels,). It shows clipping."""
    time_s: float
    """The bench's clock at the end of the reading."""
    stage_mm: tuple[float, float]
    """The position of each source's stage."""
    sources_on: tuple[bool, bool]
    truth: tuple[float, ...] | None = None
    """The simulator's x1, x2, p and second demultiplexer's x, with lengths in w0. For scoring only."""
    sample: tuple[tuple[float, ...], ...] = ()
    """The simulator's x, y, share and source (from 0) of each point of a sample that stood in place of the
    sources, in the frame of `truth`. For scoring only.
    """


@dataclass(frozen=True)
class Step:
    """One finished step: its readings, and the settings with which they were taken."""

    kind: str
    parameters: Mapping[str, Any]
    layout: str
    """The name of the cable layout in the bench file."""
    channels: tuple[Channel, ...]
    """The signal and the detector of each column of the readings."""
    rate_hz: float
    """The number of time bins per second."""
    oversampling: int
    """The number of samples averaged into each bin."""
    started_s: float
    """The bench's clock when the step began."""
    finished_s: float
    readings: Sequence[Reading]
    results: Mapping[str, Any] = field(default_factory=dict)
    """What the step decided at the bench, such as where it left a stage."""
    plan_index: int | None = None
    """The step's index in the expanded plan, or None if the engine added or inherited it."""
    inherited: bool = False
    """Whether the step was taken from an earlier run, so that this run's folder is complete by itself."""
    simulator_state: Mapping[str, Any] | None = None
    """The state of the simulated bench after the step. None on hardware and for an inherited step."""
    declared: Effects | None = None
    """The effects that were stored with the step, or None in format 1. Use `effects`."""
    conditions: Mapping[str, Any] = field(default_factory=dict)
    """For a step inside a sweep, the swept keys with their values, and `repeat`, which counts from 1."""

    @property
    def effects(self) -> Effects:
        """How the step changes the bench's state."""
        return effects_in_format_1(self.kind) if self.declared is None else self.declared

    def as_inherited(self) -> Self:
        """Return the step as a later run holds it, without what applies only to the run that recorded it."""
        return replace(self, inherited=True, plan_index=None, simulator_state=None, conditions={})

    def labelled(self, label: str) -> list[Reading]:
        """Return the readings with this label, in order."""
        return [reading for reading in self.readings if reading.label == label]


_PLAIN_FIELDS = (
    "kind", "parameters", "layout", "rate_hz", "oversampling", "started_s", "finished_s", "results",
    "plan_index", "inherited", "simulator_state",
)  # fmt: skip
_ARRAYS = {
    "volts": ("V", "reading, bin, channel"),
    "counts": ("", "reading, bin, channel"),
    "peak_volts": ("V", "reading, channel"),
    "time_s": ("s", "reading"),
    "stage_mm": ("mm", "reading, source"),
    "sources_on": ("", "reading, source"),
    "truth": ("w0, w0, 1, w0", "reading, (x1, x2, p, second_x)"),
}


def _stored_samples(step: Step, volts_as: type[np.floating] | None) -> dict[str, list[Any]]:
    """Return each reading's analog columns as "volts", and its counted columns as whole "counts"."""
    volts, counts = [reading.volts for reading in step.readings], []
    counted = np.array([channel.counted for channel in step.channels], dtype=bool)
    if counted.any():
        whole = [np.rint(each[:, counted] / step.rate_hz) for each in volts]
        # A lab's own step may store rates that are no whole counts. They stay among the volts, unrounded.
        if not all(
            np.array_equal(n * step.rate_hz, each[:, counted]) and np.isfinite(n).all()
            for n, each in zip(whole, volts, strict=True)
        ):
            return {"volts": volts, "counts": []}
        small = all(np.abs(each).max(initial=0) < 2**31 for each in whole)
        counts = [each.astype(np.int32 if small else np.int64) for each in whole]
        volts = [each[:, ~counted] for each in volts]
    return {"volts": [each.astype(volts_as or each.dtype, copy=False) for each in volts], "counts": counts}


def _restored_samples(arrays: Mapping[str, Any], channels: Sequence[Channel], rate_hz: float) -> Any:
    """Return the samples of all channels, with the counted ones in counts per second again."""
    if (counts := arrays.get("counts")) is None:
        return arrays.get("volts")
    counted = np.array([channel.counted for channel in channels], dtype=bool)
    samples = np.empty((*counts.shape[:-1], len(channels)))
    samples[..., counted] = counts * float(rate_hz)
    if not counted.all():
        samples[..., ~counted] = arrays["volts"]
    return samples


def encode_step(step: Step, volts_as: type[np.floating] | None = None) -> bytes:
    """Return the content of the step's HDF5 file. `volts_as` rounds the analog samples to that type.

    It is built in memory, because HDF5 does not recover from a write that fails on a full disk.
    """
    buffer = io.BytesIO()
    # This format checksums the metadata; fletcher32 does so for the arrays.
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        header = {name: getattr(step, name) for name in _PLAIN_FIELDS}
        header["parameters"] = json_value(step.parameters)
        header["results"] = storable_results(step.results, log.warning)
        header["channels"] = [vars(channel) for channel in step.channels]
        header["labels"] = [reading.label for reading in step.readings]
        header["bins"] = [len(reading.volts) for reading in step.readings]
        header["effects"] = None if step.declared is None else step.declared._asdict()
        if step.conditions:
            header["conditions"] = json_value(step.conditions)
        if any(reading.sample for reading in step.readings):
            header["samples"] = [reading.sample for reading in step.readings]
        text = json.dumps(header, default=json_value)
        file.create_dataset("step", data=np.array([text.encode()]), fletcher32=True)
        file.attrs["kind"] = np.bytes_(step.kind.encode())
        file.attrs["signals"] = np.array([channel.signal.encode() for channel in step.channels])
        samples = _stored_samples(step, volts_as)
        for name, (unit, axes) in _ARRAYS.items():
            values = samples[name] if name in samples else [getattr(each, name) for each in step.readings]
            if values and values[0] is not None and np.size(values[0]):
                if name in samples and len(set(header["bins"])) > 1:
                    data, axes = np.concatenate(values), "bin of each reading in turn, channel"
                else:
                    data = np.array(values)
                dataset = file.create_dataset(name, data=data, chunks=data.shape, fletcher32=True)
                dataset.attrs["unit"], dataset.attrs["axes"] = np.bytes_(unit), np.bytes_(axes)
                if name in samples and samples["counts"]:
                    own = (each for each in step.channels if each.counted == (name == "counts"))
                    dataset.attrs["signals"] = np.array([channel.signal.encode() for channel in own])
    return buffer.getvalue()


def require_known_format(version: object, origin: Path) -> None:
    """Raise `InputError` unless this release can read the format `version`, found in the file `origin`."""
    if not isinstance(version, int | np.integer) or isinstance(version, bool) or version < 1:
        raise InputError(f"{origin} has no format version. It is damaged, or not from spadelab.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{origin} has format {version}, but this spadelab reads up to format {FORMAT_VERSION}. "
            "Update spadelab to open it."
        )


def _content(path: Path) -> bytes:
    try:
        return retry_if_locked(path.read_bytes)
    except PermissionError as error:
        # This must not count as damage, or a resume would measure the step again.
        raise InputError(
            f"{path} cannot be read: another program holds it open, or you lack permission. "
            "Close that program, and try again."
        ) from error


def _array(file: Any, name: str) -> Any:
    """Read a dataset through h5py's low-level interface, which takes half the time for small arrays."""
    dataset = h5py.h5d.open(file.id, name.encode())
    if math.prod(shape := dataset.shape) > MAX_SAMPLES_PER_STEP:
        raise ValueError(f"it claims more than {MAX_SAMPLES_PER_STEP:,} samples")
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values := np.zeros(shape, dataset.dtype))
    return values


def _checked(step: Step) -> Step:
    """Return the step, or raise ValueError or TypeError if its header or its arrays are inconsistent."""
    texts = (step.kind, step.layout, *step.effects.outdates)
    if not (
        all(isinstance(text, str) for text in texts)
        and isinstance(step.parameters, dict)
        and isinstance(step.conditions, dict)
        and isinstance(step.plan_index, int | None)
    ):
        raise ValueError("its header holds a value of the wrong type")
    times_s = (step.started_s, step.finished_s, *(reading.time_s for reading in step.readings))
    if not (all(map(math.isfinite, times_s)) and 0 < step.rate_hz < math.inf and step.oversampling >= 1):
        raise ValueError("its times or its rate are impossible")
    for reading in step.readings:
        if not reading.volts.shape[1:] == reading.peak_volts.shape == (len(step.channels),):
            raise ValueError("its volts do not match its channels")
    return step


def read_step(path: Path) -> Step:
    """Read a step file.

    Raises `DamagedStep` if it is damaged, and a plain `InputError` if it is locked or has a newer format.
    """
    try:
        # Reading from memory works even if a viewer has the file open, or crashed while it had.
        with h5py.File(io.BytesIO(_content(path)), "r") as file:
            # A version that is no number is damage to this file alone. A newer one is refused.
            require_known_format(max(int(file.attrs["format_version"]), 1), path)
            header = json.loads(_array(file, "step")[0])
            arrays = {name: _array(file, name) for name in _ARRAYS if file.id.links.exists(name.encode())}
        channels = tuple(Channel(**channel) for channel in header["channels"])
        volts = _restored_samples(arrays, channels, header["rate_hz"])
        if volts is not None and volts.ndim == 2:
            volts = np.split(volts, np.cumsum(header["bins"])[:-1])
        readings = [
            Reading(
                label,
                volts[row],
                arrays["peak_volts"][row],
                float(arrays["time_s"][row]),
                tuple(arrays["stage_mm"][row].tolist()),
                tuple(arrays["sources_on"][row].tolist()),
                tuple(arrays["truth"][row].tolist()) if "truth" in arrays else None,
            )
            for row, label in enumerate(header["labels"])
        ]
        for row, points in enumerate(header.get("samples", ())):
            sample = tuple((float(x), float(y), float(share), (0, 1)[n]) for x, y, share, n in points)
            readings[row] = replace(readings[row], sample=sample)
        fields = {name: header[name] for name in _PLAIN_FIELDS}
        fields["results"] = as_mapping(fields["results"])  # Earlier releases stored it as the step left it.
        fields["conditions"] = header.get("conditions", {})
        if effects := header.get("effects"):
            fields["declared"] = Effects(tuple(effects["outdates"]), effects["sets_up"])
        return _checked(Step(channels=channels, readings=readings, **fields))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, ArithmeticError) as error:
        raise DamagedStep(f"{path.name} is damaged and was left out ({error}).") from error
