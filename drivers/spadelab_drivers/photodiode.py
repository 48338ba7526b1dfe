"""Photodiodes by model and gain setting. Every figure is nominal, and a bench file can replace it."""

from dataclasses import dataclass

_PDA50B2_AMPS_PER_WATT = 0.878  # at 1550 nm
_PDA50B2_VOLTS_PER_AMP = (1.51e3, 4.75e3, 15e3, 47.5e3, 151e3, 475e3, 1.5e6, 4.75e6)  # into high impedance
_NEW_FOCUS_2011_TOP_VOLTS_PER_WATT = 1.9e7


@dataclass(frozen=True)
class Photodiode:
    """An amplified photodiode at one gain setting: its responsivity, saturation level and bandwidth."""

    volts_per_watt: float
    saturation_volts: float
    bandwidth_hz: float


def _gain_step(model: str, gain_db: float, top_db: int) -> int:
    if gain_db not in range(0, top_db + 1, 10):
        raise ValueError(
            f"a {model} has no gain of {gain_db:g} dB; its switch goes from 0 to {top_db} in tens"
        )
    return round(gain_db / 10)


def pda50b2(gain_db: float) -> Photodiode:
    """Return the nominal figures of a Thorlabs PDA50B2 at a gain of 0, 10, ..., 70 dB."""
    step = _gain_step("PDA50B2", gain_db, 70)
    # Only the ends are known, 510 kHz and about 1 kHz; the settings between are interpolated.
    bandwidth_hz = 510e3 * (1 / 510) ** (step / 7)
    return Photodiode(_PDA50B2_AMPS_PER_WATT * _PDA50B2_VOLTS_PER_AMP[step], 10.0, bandwidth_hz)


def new_focus_2011(gain_db: float) -> Photodiode:
    """Return the nominal figures of a New Focus 2011 at 0, 10, ..., 90 dB above its lowest gain."""
    step = _gain_step("New Focus 2011", gain_db, 90)
    return Photodiode(_NEW_FOCUS_2011_TOP_VOLTS_PER_WATT * 10 ** ((step - 9) / 2), 5.0, 200e3)


PDQ30C_SEGMENTS = Photodiode(volts_per_watt=1e4, saturation_volts=10.0, bandwidth_hz=150e3)
"""The nominal figures for the outputs of a Thorlabs PDQ30C quadrant detector."""
