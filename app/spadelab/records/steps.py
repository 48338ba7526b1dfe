"""One finished step: raw volts and all that is needed to interpret them, in one HDF5 file."""

import io
import json
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spadelab.arrays import Floats
from spadelab.bench.signals import Channel
from spadelab.errors import InputError
from spadelab.records.durable import retry_if_locked
from spadelab.records.effects import Effects, effects_in_format_1
from spadelab.records.results import as_mapping, json_value, storable_results

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
MAX_SAMPLES_PER_STEP = 100_000_000
TRUE_ZEROS = "true_zeros"
"""The key, in a simulated scale step's results, of each beam's true zero at the step's end."""


class DamagedStep(InputError):
    pass


@dataclass(frozen=True)
class Reading:
    """One stretch of samples, with nothing moving."""

    label: str
    volts: Floats
    """Shaped (bins, channels)."""
    peak_volts: Floats
    time_s: float
    stage_mm: tuple[float, float]
    sources_on: tuple[bool, bool]
    truth: tuple[float, ...] | None = None
    """The simulator's x1, x2, p and second demultiplexer's x. For scoring only."""


@dataclass(frozen=True)
class Step:
    kind: str
    parameters: Mapping[str, Any]
    layout: str
    channels: tuple[Channel, ...]
    rate_hz: float
    oversampling: int
    started_s: float
    finished_s: float
    readings: Sequence[Reading]
    results: Mapping[str, Any] = field(default_factory=dict)
    """What the step decided at the bench, such as where it left a stage."""
    plan_index: int | None = None
    """Its place in the expanded plan; None for a step that the engine added or inherited."""
    inherited: bool = False
    """Copied from an earlier run, so that this folder stands alone."""
    simulator_state: Mapping[str, Any] | None = None
    declared: Effects | None = None

    @property
    def effects(self) -> Effects:
        return effects_in_format_1(self.kind) if self.declared is None else self.declared

    def labelled(self, label: str) -> list[Reading]:
        return [reading for reading in self.readings if reading.label == label]


_PLAIN_FIELDS = (
    "kind", "parameters", "layout", "rate_hz", "oversampling", "started_s", "finished_s", "results",
    "plan_index", "inherited", "simulator_state",
)  # fmt: skip
_ARRAYS = {
    "volts": ("V", "reading, bin, channel"),
    "peak_volts": ("V", "reading, channel"),
    "time_s": ("s", "reading"),
    "stage_mm": ("mm", "reading, source"),
    "sources_on": ("", "reading, source"),
    "truth": ("w0, w0, 1, w0", "reading, (x1, x2, p, second_x)"),
}


def encode_step(step: Step) -> bytes:
    """Built in memory, because HDF5 does not recover from a write that fails on a full disk."""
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
        text = json.dumps(header, default=json_value)
        file.create_dataset("step", data=np.array([text.encode()]), fletcher32=True)
        file.attrs["kind"] = np.bytes_(step.kind.encode())
        file.attrs["signals"] = np.array([channel.signal.encode() for channel in step.channels])
        for name, (unit, axes) in _ARRAYS.items():
            values = [getattr(reading, name) for reading in step.readings]
            if values and values[0] is not None:
                if name == "volts" and len(set(header["bins"])) > 1:
                    data, axes = np.concatenate(values), "bin of each reading in turn, channel"
                else:
                    data = np.array(values)
                dataset = file.create_dataset(name, data=data, chunks=data.shape, fletcher32=True)
                dataset.attrs["unit"], dataset.attrs["axes"] = np.bytes_(unit), np.bytes_(axes)
    return buffer.getvalue()


def require_known_format(version: object, origin: Path) -> None:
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
        # Not damage, which a resume would repair by measuring again.
        raise InputError(
            f"{path} cannot be read: another program holds it open, or you lack permission. "
            "Close that program, and try again."
        ) from error


def _array(file: Any, name: str) -> Any:
    """Through h5py's low level, which takes half the time for arrays as small as a scene's."""
    dataset = h5py.h5d.open(file.id, name.encode())
    if math.prod(shape := dataset.shape) > MAX_SAMPLES_PER_STEP:
        raise ValueError(f"it claims more than {MAX_SAMPLES_PER_STEP:,} samples")
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values := np.zeros(shape, dataset.dtype))
    return values


def _checked(step: Step) -> Step:
    """Raises ValueError or TypeError for a header or arrays that no reader could rely on."""
    texts = (step.kind, step.layout, *step.effects.outdates)
    if not (
        all(isinstance(text, str) for text in texts)
        and isinstance(step.parameters, dict)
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
    try:
        # From memory, HDF5 does not mind that a viewer has the file open, or once died with it open.
        with h5py.File(io.BytesIO(_content(path)), "r") as file:
            # A version that is no number is damage to this file alone. A newer one is refused.
            require_known_format(max(int(file.attrs["format_version"]), 1), path)
            header = json.loads(_array(file, "step")[0])
            arrays = {name: _array(file, name) for name in _ARRAYS if file.id.links.exists(name.encode())}
        if "volts" in arrays and arrays["volts"].ndim == 2:
            arrays["volts"] = np.split(arrays["volts"], np.cumsum(header["bins"])[:-1])
        readings = [
            Reading(
                label,
                arrays["volts"][row],
                arrays["peak_volts"][row],
                float(arrays["time_s"][row]),
                tuple(arrays["stage_mm"][row].tolist()),
                tuple(arrays["sources_on"][row].tolist()),
                tuple(arrays["truth"][row].tolist()) if "truth" in arrays else None,
            )
            for row, label in enumerate(header["labels"])
        ]
        channels = tuple(Channel(**channel) for channel in header["channels"])
        fields = {name: header[name] for name in _PLAIN_FIELDS}
        fields["results"] = as_mapping(fields["results"])  # Earlier releases stored it as the step left it.
        if effects := header.get("effects"):
            fields["declared"] = Effects(tuple(effects["outdates"]), effects["sets_up"])
        return _checked(Step(channels=channels, readings=readings, **fields))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, ArithmeticError) as error:
        raise DamagedStep(f"{path.name} is damaged and was left out ({error}).") from error
