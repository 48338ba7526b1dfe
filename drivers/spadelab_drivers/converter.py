"""Nominal noise and resolution of the USB-6366's analog-to-digital converter."""

NOISE_VOLTS = {1.0: 60e-6, 2.0: 70e-6, 5.0: 135e-6, 10.0: 250e-6}
"""The root-mean-square noise of one sample before quantisation, in volts, for each input range (± volts)."""
LEVELS = 2**16
"""The number of codes of the 16-bit converter."""


def range_for(volts: float) -> float:
    """Return the smallest input range (± volts) that covers `volts`, or the largest range if none does."""
    return min((span for span in NOISE_VOLTS if span >= volts), default=max(NOISE_VOLTS))


def step_volts(range_volts: float) -> float:
    """Return the quantisation step in volts for a requested input range of ±`range_volts`."""
    return 2 * range_for(range_volts) / LEVELS


def sample_variance(range_volts: float) -> float:
    """Return the variance of one sample in V²: the converter's noise squared, plus step²/12."""
    return NOISE_VOLTS[range_for(range_volts)] ** 2 + step_volts(range_volts) ** 2 / 12
