"""Wave optics: aberrated beams projected on the ports of imperfect demultiplexers. Lengths are in w0."""

import functools
import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spadelab_sim.settings import Imperfections

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_PORT_ORDER = 3
_BEAM_ORDER = 4
_PHASE_JITTER = 0.3
PORTS = tuple((n, m) for n in range(_PORT_ORDER + 1) for m in range(_PORT_ORDER + 1 - n))
"""The indices (n, m) of the modes HGnm that a demultiplexer has a port for: all with n + m ≤ 3."""
_PORT_N, _PORT_M = np.transpose(PORTS)
_GRID = np.linspace(-6, 6, 97)


def hermite_gauss(x: Floats, order: int) -> Floats:
    """Return the normalised Hermite-Gauss modes 0 to `order` at `x`, on a new last axis.

    Mode 0 is proportional to exp(−x²).
    """
    modes = [(2 / math.pi) ** 0.25 * np.exp(-(x**2))]
    for n in range(order):
        below = modes[n - 1] if n else 0.0
        modes.append((2 * x * modes[n] - math.sqrt(n) * below) / math.sqrt(n + 1))
    return np.stack(modes, axis=-1)


_PORT_FIELDS = hermite_gauss(_GRID, _PORT_ORDER).T * (_GRID[1] - _GRID[0])


@functools.cache
def port_of(signal: str) -> tuple[int, int] | None:
    """Return the demultiplexer (0 or 1) and the index in `PORTS` of a signal such as "HG10_2nd".

    The result is None if the signal is not a port.
    """
    match = re.fullmatch(r"HG(\d)(\d)(_2nd)?", signal)
    if match is None or (indices := (int(match[1]), int(match[2]))) not in PORTS:
        return None
    return int(match[3] is not None), PORTS.index(indices)


def _overlaps(offset: Floats, tilt: Floats, waist: Floats) -> Complexes:
    """Return ⟨port mode | beam mode⟩ along one axis. A tilt of 1 costs as much overlap as an offset of 1."""
    scaled = (_GRID - offset[..., None]) / waist[..., None]
    phase = np.exp(2j * tilt[..., None] * _GRID) / np.sqrt(waist[..., None])
    return np.asarray((_PORT_FIELDS * phase[..., None, :]) @ hermite_gauss(scaled, _BEAM_ORDER))


@dataclass(frozen=True)
class Beam:
    """The field of one aberrated beam, as a sum of Hermite-Gauss modes."""

    coefficients: Complexes
    """The complex amplitudes on HGnm, indexed [n, m], with unit norm."""

    def cumulative_profile(self, axis: int) -> tuple[Floats, Floats]:
        """Return positions in w0 along `axis` (0 for x, 1 for y), and the fraction of power below each."""
        x = np.linspace(-6, 6, 4801)
        along = self.coefficients if axis == 0 else self.coefficients.T
        intensity = (np.abs(hermite_gauss(x, _BEAM_ORDER) @ along) ** 2).sum(axis=1)
        return x, (np.cumsum(intensity) - intensity / 2) / intensity.sum()

    def amplitudes(self, x: Floats, y: Floats, tilt_x: Floats, tilt_y: Floats, waist: Floats) -> Complexes:
        """Return the beam's amplitude on the ideal mode of each of `PORTS`, on a new last axis.

        The offsets `x` and `y` from the demultiplexer's axis, and the `waist`, are in w0. A tilt t multiplies
        the field by exp(2i·t·x).
        """
        horizontal, vertical = _overlaps(x, tilt_x, waist), _overlaps(y, tilt_y, waist)
        return (horizontal @ self.coefficients @ np.swapaxes(vertical, -1, -2))[..., _PORT_N, _PORT_M]


@dataclass(frozen=True)
class Demultiplexer:
    """A Hermite-Gauss demultiplexer with crosstalk and loss."""

    transfer: Complexes
    """The matrix (ports, ports) from ideal modes to ports: a unitary mixing, then each port's loss."""

    def port_powers(
        self, beam: Beam, x: Floats, y: Floats, tilt_x: Floats, tilt_y: Floats, waist: Floats
    ) -> Floats:
        """Return the fraction of the beam's power in each of `PORTS`, on a new last axis."""
        return self.powers(beam.amplitudes(*np.broadcast_arrays(x, y, tilt_x, tilt_y, waist)))

    def powers(self, amplitudes: Complexes) -> Floats:
        """Return the fraction of the power in each port, (..., ports), from amplitudes on the ideal modes."""
        return np.asarray(np.abs(amplitudes @ self.transfer.T) ** 2)


def _complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    return np.asarray((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2))


def _aberration(rng: np.random.Generator, sign: int, free_phases: bool) -> Complexes:
    """Return a random unit vector on the mode orders 2 to 4. Order 1 would be an offset or a tilt."""
    n, m = np.indices((_BEAM_ORDER + 1, _BEAM_ORDER + 1))
    weights = np.select([n + m == 2, n + m == 3, n + m == 4], [1.0, 1.0, 0.3]) * np.where(m == 0, 2.0, 1.0)
    coefficients = weights * np.exp(2j * np.pi * rng.random(n.shape))
    # The phases on HG20 and HG30 decide how well the modes tell the beams apart. Left wholly to chance, one
    # seed in three gives a bench whose scatter is ten times the paper's.
    jitter = np.exp(1j * rng.uniform(-_PHASE_JITTER, _PHASE_JITTER, 2))
    if not free_phases:
        coefficients[2:4, 0] = weights[2:4, 0] * sign * jitter
    return np.asarray(coefficients / np.linalg.norm(coefficients))


def make_beams(rng: np.random.Generator, imperfections: Imperfections) -> tuple[Beam, Beam]:
    """Return two randomly aberrated beams whose fields overlap by exactly the visibility."""
    common = imperfections.aberration * _aberration(rng, +1, imperfections.free_phases)
    common[0, 0] = math.sqrt(1 - imperfections.aberration**2)
    difference = _aberration(rng, -1, imperfections.free_phases)
    difference -= np.vdot(common, difference) * common
    difference /= np.linalg.norm(difference)
    angle = math.acos(imperfections.visibility) / 2
    shared, own = math.cos(angle) * common, math.sin(angle) * difference
    return Beam(shared + own), Beam(shared - own)


def _rigid_generators() -> list[Complexes]:
    """Return the generators of offset, tilt, waist and focus on each axis, as Hermitian port matrices."""
    generators = []
    for axis in (0, 1):
        lower = np.zeros((len(PORTS), len(PORTS)))
        for column, port in enumerate(PORTS):
            if port[axis]:
                below = (port[0] - (axis == 0), port[1] - (axis == 1))
                lower[PORTS.index(below), column] = math.sqrt(port[axis])
        for ladder in (lower, lower @ lower):
            generators += [(ladder + ladder.T).astype(complex), 1j * (ladder - ladder.T)]
    return generators


def make_demultiplexer(rng: np.random.Generator, imperfections: Imperfections) -> Demultiplexer:
    """Return a demultiplexer with random crosstalk and port losses of the given sizes."""
    coupling = np.triu(_complex_normal(rng, (len(PORTS), len(PORTS))), 1)
    coupling = imperfections.crosstalk * (coupling + coupling.conj().T)
    # A demultiplexer's axis and waist are those of the basis that fits it best; crosstalk is the rest.
    for generator in _rigid_generators():
        coupling -= generator * np.vdot(generator, coupling).real / np.vdot(generator, generator).real
    phases, vectors = np.linalg.eigh(coupling)
    mixing = (vectors * np.exp(1j * phases)) @ vectors.conj().T
    efficiency = imperfections.throughput * (1 - imperfections.loss * rng.uniform(0.5, 1.5, len(PORTS)))
    return Demultiplexer(np.sqrt(efficiency)[:, None] * mixing)
