"""The state of the optical table, and the light that it sends to each detector."""

import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spadelab_sim.clock import VirtualClock
from spadelab_sim.disturbances import BEAMS, DEMULTIPLEXERS, DisturbanceModel
from spadelab_sim.drift import Wander
from spadelab_sim.exposure import Exposure
from spadelab_sim.faults import Fault, Faults
from spadelab_sim.optics import Floats, make_beams, make_demultiplexer, port_of
from spadelab_sim.sample import Emitter, make_sample
from spadelab_sim.settings import (
    BLINDING_HZ,
    Detector,
    Disturbances,
    Drift,
    Imperfections,
    Noise,
    Part,
    PhotonCounter,
    SourceWiring,
)
from spadelab_sim.timeline import Timeline

KNOBS = {
    "telescope": "Telescope spacing",
    **{f"source{n}_height": f"Source {n} height" for n in (1, 2)},
    **{f"source{n}_yaw": f"Source {n} horizontal tilt" for n in (1, 2)},
    **{f"source{n}_pitch": f"Source {n} vertical tilt" for n in (1, 2)},
    "second_across": "Second demultiplexer, across",
    "second_height": "Second demultiplexer, height",
    **{f"source{n}_attenuator": f"Source {n} attenuator" for n in (1, 2)},
}
"""The manual adjustments of the table, by name, with their labels. Each goes from −1 to 1."""

QUADRANT_SIGNALS = ("quadrant_x", "quadrant_y", "quadrant_sum")
_W0_PER_TURN = 0.4
_SECOND_W0_PER_TURN = 0.8
_FULL_POWER_WATTS = 600e-6
_WAVELENGTH_MM = 1.55e-3
_QUADRANT_GAP = 0.14
_SHUTTER_S = 0.008
_ATTENUATOR_S = 0.005
# Beyond this voltage an attenuator's mirror steers the beam off its fibre, which adds 48 dB at 5 V.
_BLOCKING_VOLTS, _BLOCKING_WIDTH_VOLTS = 4.0, 0.3
_KICK_RELAXATION_S = 90.0
_OPTICS_STEP_S = 0.002
_OPTICS_STEP = 0.001
_MAX_KNOTS = 50
# The slow motion is averaged over a reading at this spacing, which is the usual length of one read.
_POSE_STEP_S = 0.05
# The half-widths, in w0, of ever finer grids on which the HG10 minimum is sought. The first lies between
# HG10's two lobes, and each later one is one step of the grid before it.
_ZERO_SEARCH_HALF_WIDTHS = 0.5 / 20.0 ** np.arange(5)


@dataclass(frozen=True)
class Truth:
    """The true scene, used only to score results.

    `x1` and `x2` are the beams' horizontal positions and `second_x` is the second demultiplexer's, in w0 in
    the table's frame. `p` is source 1's fraction of the power before the shutters.
    """

    x1: float
    x2: float
    p: float
    second_x: float


@dataclass(frozen=True)
class _Pose:
    """The slowly changing state of the table at one time. Positions are in w0."""

    demultiplexers: Floats  # [which, axis]
    pointing: Floats  # [source, axis]
    power: Floats
    waist: float
    quadrant: Floats  # [axis]


def _arm(signal: str) -> Part | None:
    """Return the part at the end of a signal's arm, or None for the total power, which no motion changes."""
    if (port := port_of(signal)) is not None:
        return DEMULTIPLEXERS[port[0]]
    return Part.QUADRANT if signal in QUADRANT_SIGNALS else None


def _interpolated(fractions_at: Callable[[Floats], Floats], along: Sequence[Floats]) -> Floats:
    """Return each signal's fraction at its own positions `along`, from `fractions_at` a few knots."""
    low, high = np.min(along), np.max(along)
    knots = np.linspace(low, high, min(3 + int((high - low) / _OPTICS_STEP), _MAX_KNOTS))
    return np.array([np.interp(at, knots, row) for at, row in zip(along, fractions_at(knots), strict=True)])


class Twin:
    """The simulated bench: two sources, two demultiplexers and a quadrant detector.

    The seed fixes its aberrations, misalignments, drift and noise. `speed` is that of its `VirtualClock`.
    Sources are numbered 0 and 1. (In the paper, "twin" means the second demultiplexer instead.)
    """

    def __init__(
        self,
        seed: int,
        wiring: Sequence[SourceWiring] = (SourceWiring("port0/line0"), SourceWiring("port0/line1")),
        *,
        imperfections: Imperfections = Imperfections(),  # noqa: B008 - frozen
        noise: Noise = Noise(),  # noqa: B008
        drift: Drift = Drift(),  # noqa: B008
        speed: float | None = None,
        disturbances: Disturbances = Disturbances(),  # noqa: B008
        started_s: float = 0.0,
        filter_transmission: float = 1.0,
    ) -> None:
        self.seed, self.wiring, self.noise, self.drift = seed, tuple(wiring), noise, drift
        self.clock = VirtualClock(speed)
        self.clock.set_time(started_s)
        self.started_s = started_s
        """The clock's time at power-on. Drift and disturbances count from then."""
        self.disturbances = DisturbanceModel(seed, disturbances)
        self.faults = Faults(self.clock)
        self.lock = threading.RLock()
        self.rng = np.random.default_rng([seed, 0])
        build = np.random.default_rng([seed, 1])
        self.beams = make_beams(build, imperfections)
        self.demultiplexers = [make_demultiplexer(build, imperfections) for _ in range(2)]
        self._profiles = [[beam.cumulative_profile(axis) for axis in (0, 1)] for beam in self.beams]
        self._wander = Wander(build, 11)

        def errors(count: int) -> Floats:
            return np.asarray(build.choice([-1, 1], count) * build.uniform(0.6, 1.2, count))

        nominal = np.array([source.nominal_w0_per_mm for source in wiring])
        signs, scales = build.choice([-1, 1], 2), nominal * build.uniform(0.88, 1.12, 2)
        self._w0_per_mm = np.array(
            [(each.stage_sign or signs[n]) * (each.w0_per_mm or scales[n]) for n, each in enumerate(wiring)]
        )
        self._axis_mm = imperfections.misalignment * errors(2)
        self._knob_errors = dict(zip(KNOBS, imperfections.misalignment * errors(len(KNOBS)), strict=True))
        self._quadrant_centre = 0.03 * errors(2)
        self._attenuator_half_volts = build.uniform(2.2, 2.8, 2)

        fixed = [n for n, each in enumerate(wiring, start=1) if not each.movable]
        self.knob_labels = KNOBS | {f"source{n}_across": f"Source {n} across" for n in fixed}
        """`KNOBS`, and the knob that moves a source without a stage."""
        self.knobs = dict.fromkeys(self.knob_labels, 0.0)
        self.stages_mm = (Timeline(0.0), Timeline(0.0))
        self.referenced = [False, False]
        self.servo_on = [False, False]
        self.shutters = (Timeline(0.0), Timeline(0.0))
        self._shutters_wanted = [False, False]
        self._attenuator_volts = (Timeline(0.0), Timeline(0.0))
        self._kicks_s: list[float] = []
        self._kick_jumps = np.zeros((0, 2, 2))
        self.patch: Mapping[int, Detector] = {}
        """The detector whose cable is on each DAQ input, by the input's index."""
        self.counter_patch: Mapping[int, PhotonCounter] = {}
        """The single-photon detector that is connected to each counter, by the counter's index."""
        self.filter_transmission = filter_transmission
        """The fraction of the power that the filter before the demultiplexers passes. It is 1 without one."""
        self.filter_in = True
        """Whether the operator has put the filter in, or believes so: see `Fault.FILTER_LEFT_OUT`."""
        self._filter = Timeline(1.0)
        self._exposure = Exposure()
        self.sample: tuple[Emitter, ...] = ()
        """The points that stand in the beam in place of the two sources. It is empty without a sample."""
        self.sample_aside = False
        """Whether the sample is out of the beam for the time being, so that the sources themselves show."""

    @staticmethod
    def has_signal(signal: str) -> bool:
        """Return whether the simulator can compute the signal of this name."""
        return signal == "total" or signal in QUADRANT_SIGNALS or port_of(signal) is not None

    def turn(self, knob: str, position: float) -> None:
        """Set one of `knob_labels` to `position`, clipped to the range −1 to 1."""
        with self.lock:
            self.knobs[knob] = min(max(position, -1.0), 1.0)
            self._note_exposure()

    def plug(self, patch: Mapping[int, Detector], counter_patch: Mapping[int, PhotonCounter]) -> None:
        """Connect these detectors to the analog inputs and to the counters, and no others."""
        with self.lock:
            self.patch, self.counter_patch = dict(patch), dict(counter_patch)
            self._note_exposure()

    def set_filter(self, is_in: bool) -> None:
        """Put the filter into the beam, or take it out."""
        with self.lock:
            self.filter_in = is_in
            self._move_parts()

    def filter_passes(self, times: Floats) -> Floats:
        """Return the fraction of the power that passes the filter's place at each of `times`."""
        with self.lock:
            return np.asarray(self.filter_transmission ** self._filter.at(times))

    def bright_light_s(self) -> dict[str, float]:
        """Return for how long each single-photon detector has had bright light, by signal, if it had any."""
        with self.lock:
            return self._exposure.seconds(self.clock.now())

    def open_enclosure(self) -> None:
        """Open the enclosure now, which makes both demultiplexers jump (see `Drift.kick`)."""
        with self.lock:
            self._set_kicks([*self._kicks_s, self.clock.now()])

    def set_shutter(self, source: int, is_open: bool) -> None:
        """Command a source's shutter to open or close."""
        with self.lock:
            self._shutters_wanted[source] = is_open
            self._move_parts()

    def set_sample(self, rows: Iterable[Sequence[float]]) -> None:
        """Replace the sample by one with these rows of (x, y, share, source), as in `Emitter`."""
        with self.lock:
            self.sample = make_sample(rows)

    def sample_in_beam(self) -> tuple[Emitter, ...]:
        """Return the sample, or no points while it is set aside."""
        return () if self.sample_aside else self.sample

    def set_line(self, line: str, high: bool) -> None:
        """Set a digital line of the DAQ, and so any shutter that is wired to it."""
        for source, wiring in enumerate(self.wiring):
            if wiring.line == line:
                self.set_shutter(source, high == wiring.on_is_high)

    def set_output(self, index: int, volts: float) -> None:
        """Set an analog output of the DAQ, and so any attenuator that is wired to it."""
        with self.lock:
            for source, wiring in enumerate(self.wiring):
                if wiring.attenuator_output == index:
                    self._attenuator_volts[source].ramp(self.clock.now(), volts, _ATTENUATOR_S)
            self._note_exposure()

    def light(self, signals: Sequence[str], times: Floats) -> Floats:
        """Return the noise-free power in watts from each source on each signal: (2, signals, times)."""
        with self.lock:
            self._move_parts()
            if split := self.disturbances.first_index_after_knock(times - self.started_s):
                parts = self.light(signals, times[:split]), self.light(signals, times[split:])
                return np.concatenate(parts, axis=2)
            pose = self._pose(float(times[len(times) // 2]))
            watts = np.zeros((2, len(signals), len(times)))
            sample = self.sample_in_beam()
            for source in (0, 1):
                passed = np.maximum(self.shutters[source].at(times), self.wiring[source].shutter_leak)
                if sample:
                    if passed.any() and (points := [each for each in sample if each.source == source]):
                        watts[source] = self._light_of_points(points, signals, times, pose) * passed
                elif (power := self._watts(source, times, pose) * passed).any():
                    watts[source] = self._fractions_along(source, signals, times, pose) * power
            if self.filter_transmission < 1:
                watts[:, [port_of(each) is not None for each in signals]] *= self.filter_passes(times)
            return watts

    def truth(self, during_s: tuple[float, float] | None = None) -> Truth:
        """Return the true scene, with the positions averaged over `during_s`, a start and an end time.

        Without it they are the present positions of rest, which leave out vibration and air currents.
        """
        with self.lock:
            start_s, end_s = during_s or (self.clock.now(),) * 2
            count = min(max(round((end_s - start_s) / _POSE_STEP_S), 1), _MAX_KNOTS)
            rows = []
            for time in start_s + (end_s - start_s) * (np.arange(count)[:, None] + 0.5) / count:
                pose = self._pose(float(time[0]))
                beams = [of(source, time, pose)[0] for of in (self._x, self._watts) for source in (0, 1)]
                rows.append([*beams, pose.demultiplexers[1, 0]])
            x1, x2, first, second, second_x = np.mean(rows, axis=0).tolist()
            if during_s is not None:
                ages_s = start_s - self.started_s, end_s - self.started_s
                x1 += self.disturbances.mean_fast_motion(Part.SOURCE1, *ages_s)
                x2 += self.disturbances.mean_fast_motion(Part.SOURCE2, *ages_s)
            return Truth(x1, x2, first / (first + second) if first + second else math.nan, second_x)

    def true_sample(self, start_s: float, end_s: float) -> tuple[Emitter, ...]:
        """Return the points of the sample that is in the beam, at their mean positions between two times."""
        with self.lock:
            if not (sample := self.sample_in_beam()):
                return ()
            ages_s = start_s - self.started_s, end_s - self.started_s
            moved = [self.disturbances.mean_fast_motion(beam, *ages_s) for beam in BEAMS]
            return tuple(each._replace(x=each.x + moved[each.source]) for each in sample)

    def true_zeros(self) -> tuple[float, ...]:
        """Return where on the table each beam now gives the least HG10 on the first demultiplexer, in w0.

        The air is taken to be at rest, and nothing vibrates.
        """
        with self.lock:
            pose, zeros = self._pose(self.clock.now()), []
            for source in (0, 1):
                zero = pose.demultiplexers[0, 0]
                for half_width in _ZERO_SEARCH_HALF_WIDTHS:
                    x = zero + half_width * np.linspace(-1, 1, 41)
                    zero = x[np.argmin(self._fractions(source, ["HG10"], x, pose)[0])]
                zeros.append(float(zero))
            return tuple(zeros)

    def snapshot(self) -> dict[str, Any]:
        """Return the state that the seed does not fix, as plain data.

        The cables and shutters are left out.
        """
        with self.lock:
            return {
                "time_s": self.clock.now(),
                "started_s": self.started_s,
                "knobs": dict(self.knobs),
                "stages_mm": [stage.target for stage in self.stages_mm],
                "referenced": list(self.referenced),
                "servo_on": list(self.servo_on),
                "attenuator_volts": [volts.target for volts in self._attenuator_volts],
                "kicks_s": list(self._kicks_s),
                "sample": [list(each) for each in self.sample],
                "filter_in": self.filter_in,
                "bright_light_s": self.bright_light_s(),
                "rng": self.rng.bit_generator.state,
            }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Return the bench to the state of a `snapshot`, its clock and random numbers included."""
        with self.lock:
            self.clock.set_time(state["time_s"])
            self.started_s = state.get("started_s", 0.0)
            self.knobs.update(state["knobs"])
            for source in (0, 1):
                self.stages_mm[source].reset(state["stages_mm"][source])
                self._attenuator_volts[source].reset(state["attenuator_volts"][source])
                self.shutters[source].reset(self.shutters[source].target)
            self.referenced[:], self.servo_on[:] = state["referenced"], state["servo_on"]
            self._set_kicks(state["kicks_s"])
            self.set_sample(state.get("sample", ()))
            self.filter_in = bool(state.get("filter_in", True))
            self._filter.reset(float(self.filter_in))
            self._exposure = Exposure(state.get("bright_light_s"))
            self._note_exposure()
            self.rng.bit_generator.state = state["rng"]

    def _move_parts(self) -> None:
        """Bring the filter and the shutters to where they were told to be, as far as the faults allow."""
        if self._filter.target != (
            is_in := self.filter_in and not self.faults.strikes(Fault.FILTER_LEFT_OUT)
        ):
            self._filter.ramp(self.clock.now(), float(is_in))
            self._note_exposure()
        for source, (shutter, wanted) in enumerate(zip(self.shutters, self._shutters_wanted, strict=True)):
            if shutter.target != wanted and not self.faults.strikes(Fault.SHUTTER_STUCK, source):
                moves_s = self.clock.now() + self.wiring[source].shutter_delay_s
                shutter.ramp(moves_s, float(wanted), _SHUTTER_S)
                self._note_exposure()

    def _note_exposure(self) -> None:
        """Record which detectors have bright light from now on.

        Each is taken to get a demultiplexer's whole light, from the command to open until that to close.
        """
        now_s, watts = self.clock.now(), 0.0
        if self.counter_patch:
            settled, pose = np.array([now_s + _ATTENUATOR_S]), self._pose(now_s)
            for source, (shutter, wiring) in enumerate(zip(self.shutters, self.wiring, strict=True)):
                watts += max(shutter.target, wiring.shutter_leak) * self._watts(source, settled, pose)[0] / 2
            watts *= self.filter_transmission**self._filter.target
        detectors = self.counter_patch.values()
        self._exposure.note(
            now_s, (each.signal for each in detectors if each.hz_per_watt * watts > BLINDING_HZ)
        )

    def _set_kicks(self, times_s: Sequence[float]) -> None:
        self._kicks_s = list(times_s)
        jumps = [np.random.default_rng([self.seed, 2, n]).normal(size=(2, 2)) for n in range(len(times_s))]
        self._kick_jumps = np.reshape(jumps, (-1, 2, 2))

    def _error(self, knob: str, w0_per_turn: float = _W0_PER_TURN) -> float:
        return float(self._knob_errors[knob] + w0_per_turn * self.knobs[knob])

    def _pose(self, time_s: float) -> _Pose:
        drift, age_s = self.drift, time_s - self.started_s
        walk = drift.scale * self._wander.at(age_s)
        demultiplexers = drift.origin * walk[:4].reshape(2, 2)
        for kick_s, jump in zip(self._kicks_s, self._kick_jumps, strict=True):
            if time_s >= kick_s:
                remains = (1 + math.exp((kick_s - time_s) / _KICK_RELAXATION_S)) / 2
                demultiplexers += drift.scale * drift.kick * remains * jump
        demultiplexers[1] += [
            self._error(f"second_{way}", _SECOND_W0_PER_TURN) for way in ("across", "height")
        ]
        waist = math.exp(self._error("telescope") + drift.waist * walk[10])
        pointing = drift.pointing * walk[4:8].reshape(2, 2)
        moved = self.disturbances.displacements(age_s)
        demultiplexers[:, 0] += [moved[part] for part in DEMULTIPLEXERS]
        pointing[:, 0] += [moved[part] + moved[Part.SOURCES] for part in BEAMS]
        quadrant = self._quadrant_centre + np.array([moved[Part.QUADRANT], 0.0])
        return _Pose(demultiplexers, pointing, 1 + drift.power * walk[8:10], waist, quadrant)

    def _x(self, source: int, times: Floats, pose: _Pose) -> Floats:
        travel_mm = self.stages_mm[source].at(times) - self._axis_mm[source]
        by_hand = _W0_PER_TURN * self.knobs.get(f"source{source + 1}_across", 0.0)
        return np.asarray(self._w0_per_mm[source] * travel_mm + pose.pointing[source, 0] + by_hand)

    def _watts(self, source: int, times: Floats, pose: _Pose) -> Floats:
        """Return a source's power in watts before its shutter, with shape (times,)."""
        return self._after_faults(source, self._watts_without_faults(source, times, pose))

    def _watts_without_faults(self, source: int, times: Floats, pose: _Pose) -> Floats:
        dial = (1 + self.knobs[f"source{source + 1}_attenuator"]) / 2
        watts: Floats = np.full(len(times), _FULL_POWER_WATTS * dial**2 * pose.power[source])
        if self.wiring[source].attenuator_output is not None:
            # Normally open, like a MEMS attenuator; such a bench is set up with power to spare.
            volts = np.abs(self._attenuator_volts[source].at(times))
            watts *= 2.2 / (1 + (volts / self._attenuator_half_volts[source]) ** 7)
            watts *= np.exp(-((np.maximum(volts - _BLOCKING_VOLTS, 0.0) / _BLOCKING_WIDTH_VOLTS) ** 2))
        return watts

    def _after_faults(self, source: int, watts: Floats) -> Floats:
        if self.faults.strikes(Fault.SOURCE_LOST, source):
            return 0 * watts
        return 0.4 * watts if self.faults.strikes(Fault.SOURCE_DIM, source) else watts

    def _light_of_points(
        self, points: Sequence[Emitter], signals: Sequence[str], times: Floats, pose: _Pose
    ) -> Floats:
        """Return the watts before the shutter, (signals, times), of a sample's points of one source."""
        source, (x, y, shares, _) = points[0].source, np.transpose(points)

        def displaced(by: Floats) -> Floats:
            each = self._fractions(source, signals, (by[:, None] + x).ravel(), pose, np.tile(y, len(by)))
            return np.asarray(each.reshape(len(signals), len(by), len(x)) @ shares)

        along = self._shaken(source, signals, times, np.zeros(len(times)))
        fractions = displaced(np.zeros(1)) if along is None else _interpolated(displaced, along)
        total = self._watts_without_faults(0, times, pose) + self._watts_without_faults(1, times, pose)
        return fractions * self._after_faults(source, total)

    def _shaken(self, source: int, signals: Sequence[str], times: Floats, x: Floats) -> list[Floats] | None:
        """Return for each signal a beam's `x` plus vibration and air currents, or None without any.

        Each signal depends only on the beam's position relative to the end of its own arm.
        """
        ages_s, arms = times - self.started_s, [_arm(signal) for signal in signals]
        beam = self.disturbances.fast_motion(BEAMS[source], ages_s)
        motions = {arm: self.disturbances.fast_motion(arm, ages_s) for arm in set(arms) if arm is not None}
        moving: dict[Part | None, Floats] = {arm: by for arm, by in motions.items() if by is not None}
        if beam is None and not moving:
            return None
        on_table = x + (0.0 if beam is None else beam)
        return [on_table - moving.get(arm, 0.0) for arm in arms]

    def _fractions_along(self, source: int, signals: Sequence[str], times: Floats, pose: _Pose) -> Floats:
        """Return `_fractions` over `times`. For a moving beam it is interpolated between a few knots."""
        x = self._x(source, times, pose)
        if (along := self._shaken(source, signals, times, x)) is not None:
            return _interpolated(lambda knots: self._fractions(source, signals, knots, pose), along)
        if self.stages_mm[source].steady_since(times[0]):
            return self._fractions(source, signals, x[:1], pose)
        count = min(2 + int((times[-1] - times[0]) / _OPTICS_STEP_S), _MAX_KNOTS)
        knots = np.linspace(times[0], times[-1], count)
        rows = self._fractions(source, signals, self._x(source, knots, pose), pose)
        return np.array([np.interp(times, knots, row) for row in rows])

    def _tilt(self, source: int, x: Floats, pose: _Pose) -> Floats:
        """Return a beam's horizontal tilt, in units of its divergence, when its stage has put it at `x`."""
        tilt = np.array([self._error(f"source{source + 1}_yaw")])
        if not (yaw_rad_per_mm := self.disturbances.yaw_rad_per_mm[source]):
            return tilt
        # The waist at the stage is the travel that moves the beam by one w0, and the divergence is λ/(π·w).
        divergence_rad = _WAVELENGTH_MM * abs(self._w0_per_mm[source]) / math.pi
        travel_mm = (x - pose.pointing[source, 0]) / self._w0_per_mm[source]
        return np.asarray(tilt + yaw_rad_per_mm * travel_mm / divergence_rad)

    def _fractions(
        self, source: int, signals: Sequence[str], x: Floats, pose: _Pose, raised: Floats | float = 0.0
    ) -> Floats:
        """Return the fraction of a source's power in each signal with the beam at `x`: (signals, len(x)).

        The beam is `raised` above its own height, in w0, by one amount or by one for each `x`.
        """
        name = f"source{source + 1}"
        y = np.array([self._error(f"{name}_height") + pose.pointing[source, 1]]) + raised
        tilts = self._tilt(source, x, pose), np.array([self._error(f"{name}_pitch")])
        across, height = pose.demultiplexers.T[:, :, None]
        amplitudes = self.beams[source].amplitudes(x - across, y - height, *tilts, np.array([pose.waist]))
        ports = [each.powers(falling) for each, falling in zip(self.demultiplexers, amplitudes, strict=True)]
        left, right = self._halves(source, 0, x, pose)
        bottom, top = self._halves(source, 1, y, pose)
        others = {
            "total": np.ones(len(x)),
            "quadrant_x": (left - right) * (top + bottom),
            "quadrant_y": (top - bottom) * (left + right),
            "quadrant_sum": (left + right) * (top + bottom),
        }
        # Each demultiplexer gets half of the light.
        return np.array(
            [
                others[each] if (port := port_of(each)) is None else ports[port[0]][:, port[1]] / 2
                for each in signals
            ]
        )

    def _halves(self, source: int, axis: int, position: Floats, pose: _Pose) -> tuple[Floats, Floats]:
        """Return the fractions of a beam's power below and above the quadrant's gap, along one axis."""
        gap_centre = pose.quadrant[axis] - position
        low, high = (
            np.interp((gap_centre + side * _QUADRANT_GAP / 2) / pose.waist, *self._profiles[source][axis])
            for side in (-1, 1)
        )
        return low, 1 - high
