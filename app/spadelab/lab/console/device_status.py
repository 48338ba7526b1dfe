"""Each device's state in a few words, from what is already known. Nothing here calls a device."""

from enum import StrEnum
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, NamedTuple

from spadelab.errors import Remedy
from spadelab.formatting import duration
from spadelab_drivers.protocols import StageState

if TYPE_CHECKING:
    from spadelab.live.monitor import Live
    from spadelab.live.snapshot import Snapshot


class Health(StrEnum):
    """How well a device or a phase of the work stands, which sets the colour of its indicator."""

    IDLE = "idle"
    GOOD = "good"
    ATTENTION = "attention"
    FAULT = "fault"


class Status(NamedTuple):
    """A state as the console shows it, with the actions that it recommends."""

    health: Health
    text: str
    remedy: Remedy = Remedy.NONE


SUBJECTS = ("DAQ", "Stage 1", "Stage 2", "Source 1", "Source 2", "Cables", "Calibration", "Estimator")

_SOURCES = {
    True: Status(Health.GOOD, "on"),
    False: Status(Health.IDLE, "off"),
    None: Status(Health.ATTENTION, "unknown"),
}


def statuses(live: "Live | None", snapshot: "Snapshot | None" = None) -> dict[str, Status]:
    """Return the status of each of SUBJECTS, by default from a new snapshot of `live`, if there is one."""
    if live is None:
        return dict.fromkeys(SUBJECTS, Status(Health.IDLE, "–"))
    bench, snapshot = live.bench, snapshot or live.snapshot()
    confirmed = bench.patched == bench.layout
    found = (
        _daq(live, snapshot),
        *(
            _stage(axis.last_state) if source.movable else Status(Health.IDLE, "none")
            for axis, source in zip(bench.axes, bench.config.both_sources, strict=True)
        ),
        *(_SOURCES[on] for on in snapshot.sources_on),
        Status(Health.GOOD, bench.layout) if confirmed else Status(Health.ATTENTION, "not confirmed"),
        _calibration(live),
        _estimator(live, snapshot),
    )
    return dict(zip(SUBJECTS, found, strict=True))


def faults(live: "Live") -> dict[str, Status]:
    """Return the present fault of each device that has one, with its remedy."""
    found, bench = {}, live.bench
    if (error := bench.stream.error) is not None:
        found["DAQ"] = Status(Health.FAULT, str(error), error.remedy)
    elif (levels := live.levels) is not None and levels.saturated:
        text = f"Saturated: {', '.join(levels.saturated)}. Lower the power, or the detector's gain."
        found["DAQ"] = Status(Health.FAULT, text, Remedy.ADJUST_CHANNELS)
    for axis in bench.axes:
        if (state := axis.last_state) is None:
            text = f"{axis.name} does not answer. Check its cable and power, then check the devices."
            found[axis.name] = Status(Health.FAULT, text, Remedy.CHECK_DEVICES)
        elif state.referenced and not state.servo_on:
            text = f"{axis.name} has lost its servo. Free the carriage, then switch the servo on."
            found[axis.name] = Status(Health.FAULT, text, Remedy.SWITCH_SERVO_ON)
    return found


def combined_fault(live: "Live") -> Status | None:
    """Return the faults of all the devices as one status, or None if there are none."""
    if not (found := faults(live).values()):
        return None
    remedy = reduce(or_, (each.remedy for each in found))
    return Status(Health.FAULT, " ".join(each.text for each in found), remedy)


def _daq(live: "Live", snapshot: "Snapshot") -> Status:
    levels = snapshot.levels
    if live.bench.stream.error is not None or levels is None:
        return Status(Health.FAULT, "no samples")
    if levels.saturated:
        return Status(Health.FAULT, "saturated")
    if snapshot.samples_delay:
        return Status(Health.ATTENTION, f"{snapshot.samples_delay} behind")
    return Status(Health.GOOD, f"{live.bench.stream.rate_hz / 1e3:.4g} kHz")


def _stage(state: StageState | None) -> Status:
    if state is None:
        return Status(Health.FAULT, "no answer")
    if not state.referenced:
        return Status(Health.ATTENTION, "not referenced")
    if not state.servo_on:
        return Status(Health.FAULT, "servo off")
    return Status(Health.GOOD, f"{state.position_mm:+z.4f} mm".replace("-", "−"))


def _calibration(live: "Live") -> Status:
    if live.saved is not None:
        return Status(Health.GOOD, "saved")
    if (calibration := live.bench_state.calibration) is not None:
        return Status(Health.GOOD, f"{duration(max(live.bench.clock.now() - calibration.time_s, 0))} old")
    if live.bench_state.last_calibration is not None:
        return Status(Health.ATTENTION, "stale")
    return Status(Health.IDLE, "none")


def _estimator(live: "Live", snapshot: "Snapshot") -> Status:
    estimator = live.estimator
    if not estimator.ready:
        return Status(Health.ATTENTION, "compiling…")
    if snapshot.levels is None or live.bench.stream.error is not None:
        return Status(Health.IDLE, "idle")
    if snapshot.estimate_delay:
        return Status(Health.ATTENTION, f"{snapshot.estimate_delay} behind")
    if estimator.overloaded:
        return Status(Health.FAULT, "skipping bins")
    if estimator.bins_skipped:
        return Status(Health.ATTENTION, f"{estimator.bins_skipped:,} skipped")
    return Status(Health.GOOD, "every bin") if estimator.bins_estimated else Status(Health.IDLE, "idle")
