"""The disturbances of a real table: moving optics, mains hum, stray light and imperfect detectors.

Each depends only on the seed and on the bench's age, which is the time since power-on. So none uses up the
noise's random numbers, and a bench that is restored to an earlier time continues with the same disturbances.
"""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from spadelab_sim.drift import Fluctuation, Wander, mean_sine
from spadelab_sim.optics import Complexes, Floats
from spadelab_sim.settings import Disturbances, Part, Vibration

# A mount creeps one way as it warms up, and also does a random walk. The two weights' squares add up to 1.
_CREEP, _WALK = 0.8, 0.6
_CREEP_LEVELS_OFF_S = 3600.0
_HUM_WANDER = 0.05
# Over the default band of air currents this gives six lines in each octave, which one reading cannot resolve.
_AIR_WAVES = 48
BEAMS = (Part.SOURCE1, Part.SOURCE2)
DEMULTIPLEXERS = (Part.FIRST_DEMULTIPLEXER, Part.SECOND_DEMULTIPLEXER)


class DisturbanceModel:
    """Computes the effects of the `Disturbances` settings. Each `ages_s` is ascending, shape (samples,)."""

    def __init__(self, seed: int, settings: Disturbances) -> None:
        self._seed, self.settings = seed, settings
        mains, quadrant = self._stream("mains"), self._stream("quadrant")
        self._mains_frequency, self._mains_load = Fluctuation(mains), Fluctuation(mains)
        self._creep, self._walk = float(quadrant.choice([-_CREEP, _CREEP])), Wander(quadrant, 1)
        self._line_phases = self._stream("vibration").uniform(0, 2 * np.pi, len(settings.vibration))
        self._lamps = [Fluctuation(self._stream(f"lamp {n}")) for n in range(len(settings.stray_light))]
        self._pick_up: dict[str, Complexes] = {}
        self._cycle_phases: dict[str, float] = {}
        air = settings.air_currents
        sizes = dict.fromkeys(BEAMS, air.beams) | dict.fromkeys((*DEMULTIPLEXERS, Part.QUADRANT), air.arms)
        periods_s = (1 / air.highest_hz, 1 / air.lowest_hz)
        self._air = {
            part: (rms, Fluctuation(self._stream(f"air {part}"), periods_s, _AIR_WAVES))
            for part, rms in sizes.items()
            if rms
        }
        self.yaw_rad_per_mm = 1e-6 * settings.stage_yaw_urad_per_mm * self._stream("yaw").choice([-1, 1], 2)
        """The signed yaw of each stage, with shape (2,)."""

    def displacements(self, age_s: float) -> dict[Part, float]:
        """Return each part's horizontal displacement in w0 by knocks, air conditioning and creep."""
        moved = dict.fromkeys(Part, 0.0)
        if size := self.settings.quadrant_drift:
            minutes = -math.expm1(-age_s / _CREEP_LEVELS_OFF_S) * _CREEP_LEVELS_OFF_S / 60
            moved[Part.QUADRANT] = size * (self._creep * minutes + _WALK * float(self._walk.at(age_s)[0]))
        room = self.settings.air_conditioning
        peaks = dict.fromkeys(DEMULTIPLEXERS, room.demultiplexers) | dict.fromkeys(BEAMS, room.beams)
        for part, peak in (peaks | {Part.QUADRANT: room.quadrant}).items():
            if peak:
                moved[part] += peak * self._room_cycle(part, age_s)
        for knock in self.settings.knocks:
            if age_s >= knock.at_s:
                moved[knock.part] += knock.size
        return moved

    def first_index_after_knock(self, ages_s: Floats) -> int:
        """Return the index of the first sample after a knock within `ages_s`, or 0 if there is no knock."""
        among = [each.at_s for each in self.settings.knocks if ages_s[0] < each.at_s <= ages_s[-1]]
        return int(np.searchsorted(ages_s, min(among))) if among else 0

    def fast_motion(self, part: Part, ages_s: Floats) -> Floats | None:
        """Return a part's displacement by vibration and air currents in w0, or None if it has neither.

        The shape is (samples,). Air in an arm counts as a displacement of the part at the end of that arm.
        """
        terms = [
            line.amplitude * np.sin(2 * np.pi * line.hz * ages_s + phase) for line, phase in self._lines(part)
        ]
        if part in self._air:
            rms, air = self._air[part]
            terms.append(rms * air.along(ages_s))
        return np.sum(terms, axis=0) if terms else None

    def mean_fast_motion(self, part: Part, start_s: float, end_s: float) -> float:
        """Return the mean of `fast_motion` between two ages, in w0."""
        terms = [
            line.amplitude * float(mean_sine(2 * np.pi * line.hz, phase, start_s, end_s))
            for line, phase in self._lines(part)
        ]
        if part in self._air:
            rms, air = self._air[part]
            terms.append(rms * air.mean(start_s, end_s))
        return math.fsum(terms)

    def with_room_cycle(
        self, signals: Sequence[str], age_s: float, gain: Floats, offset_volts: Floats
    ) -> tuple[Floats, Floats]:
        """Return the detectors' gains and offsets, each (signals, 1), as air conditioning changes them."""
        room = self.settings.air_conditioning
        if not (room.gains or room.offset_volts):
            return gain, offset_volts
        of_gain, of_offset = (
            np.array([[self._room_cycle(f"{quantity} {signal}", age_s)] for signal in signals])
            for quantity in ("gain", "offset")
        )
        return gain * (1 + room.gains * of_gain), offset_volts + room.offset_volts * of_offset

    def add_stray_light(self, watts: Floats, signals: Sequence[str], ages_s: Floats) -> None:
        """Add the lamps' light in place to `watts`, which has shape (signals, samples)."""
        for lamp, fluctuation in zip(self.settings.stray_light, self._lamps, strict=True):
            lit = (ages_s >= lamp.at_s) & (ages_s < lamp.at_s + (lamp.duration_s or math.inf))
            level = np.maximum(1 + lamp.wander * fluctuation.along(ages_s), 0)
            ripple = 1 - lamp.flicker * np.cos(2 * self._mains_phase(ages_s))
            light = 1e-6 * lamp.microwatts * lit * level * ripple
            for row, signal in enumerate(signals):
                # Light that falls evenly on the quadrant leaves its differences alone.
                if signal == lamp.signal or not (lamp.signal or signal in ("quadrant_x", "quadrant_y")):
                    watts[row] += light

    def after_jumps(
        self, signals: Sequence[str], ages_s: Floats, gain: Floats, offset_volts: Floats
    ) -> tuple[Floats, Floats]:
        """Return the detectors' gains and offsets with every jump applied from its time on.

        Both are given with shape (signals, 1), and become (signals, samples) once a jump has happened.
        """
        for jump in self.settings.jumps:
            if jump.signal in signals and ages_s[-1] >= jump.at_s:
                struck = np.outer([signal == jump.signal for signal in signals], ages_s >= jump.at_s)
                gain = gain * np.where(struck, jump.gain, 1.0)
                offset_volts = offset_volts + struck * jump.offset_volts
        return gain, offset_volts

    def compressed(self, volts: Floats, full_scale_volts: Floats) -> Floats:
        """Return the output of a nonlinear detector, v / (1 + ε/(1 − ε)·|v|/full scale).

        ε is the `nonlinearity` setting: the fraction by which an output at full scale reads low.
        """
        if not (share := self.settings.nonlinearity):
            return volts
        return volts / (1 + share / (1 - share) / full_scale_volts * np.abs(volts))

    def add_hum(self, volts: Floats, signals: Sequence[str], ages_s: Floats) -> None:
        """Add the mains hum in place to `volts`, which has shape (signals, samples)."""
        settings = self.settings
        if settings.hum_volts:
            turning = np.exp(1j * self._mains_phase(ages_s))
            harmonics = np.cumprod([turning] * (1 + len(settings.hum_harmonics)), axis=0)
            load = 1 + _HUM_WANDER * self._mains_load.along(ages_s)
            volts += load * (np.array([self._picked_up(signal) for signal in signals]) @ harmonics).real

    def _lines(self, part: Part) -> list[tuple[Vibration, float]]:
        """Return the vibrations that move a part, each with its phase."""
        lines = []
        for line, phase in zip(self.settings.vibration, self._line_phases, strict=True):
            moved = line.part or (Part.SOURCES if line.source is None else BEAMS[line.source - 1])
            if line.amplitude and (moved == part or (moved == Part.SOURCES and part in BEAMS)):
                lines.append((line, phase))
        return lines

    def _room_cycle(self, name: str, age_s: float) -> float:
        """Return the response of the named quantity to the room's temperature, between −1 and 1."""
        room = self.settings.air_conditioning
        if name not in self._cycle_phases:
            own = self._stream(f"room {name}")
            lag, reversal = own.uniform(0, room.max_lag_s) / room.period_s, own.choice([0, 0.5])
            self._cycle_phases[name] = 2 * math.pi * (self._stream("room").random() - lag + reversal)
        return math.sin(2 * math.pi * age_s / room.period_s + self._cycle_phases[name])

    def _picked_up(self, signal: str) -> Complexes:
        """Return the complex amplitude in volts of each mains harmonic. Each cable has its own phases."""
        if signal not in self._pick_up:
            settings = self.settings
            peaks = settings.hum_volts * np.array([1, *settings.hum_harmonics])
            hums = settings.hum_signals is None or signal in settings.hum_signals
            turns = self._stream(f"hum {signal}").random(len(peaks))
            self._pick_up[signal] = hums * peaks * np.exp(2j * np.pi * turns)
        return self._pick_up[signal]

    def _mains_phase(self, ages_s: Floats) -> Floats:
        slip = self.settings.mains_wander_hz * self._mains_frequency.integral_along(ages_s)
        return 2 * np.pi * (self.settings.mains_hz * ages_s + slip)

    def _stream(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self._seed, 4, zlib.crc32(name.encode())])
