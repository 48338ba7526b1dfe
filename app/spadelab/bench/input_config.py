"""One signal of a layout in the bench file: a photodiode on an analog input, or a detector on a counter."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from spadelab.bench.setting_text import setting
from spadelab.tomlfiles import StrictModel
from spadelab_drivers.photodiode import PDQ30C_SEGMENTS, Photodiode, new_focus_2011, pda50b2

Positive = Annotated[float, Field(gt=0)]
# A chosen value, for a detector of unknown model whose bandwidth the bench file does not give.
_ASSUMED_BANDWIDTH_HZ = 100e3


class CountingFigures(NamedTuple):
    """The nominal figures of a single-photon detector. `spadelab.CountingDetector` defines the last four."""

    efficiency: float
    """The chance that a photon which reaches the detector, while it is not dead, is counted."""
    dead_time_s: float
    afterpulsing: float = 0.0
    afterpulse_s: float = 0.0
    dark_hz: float = 0.0


# Unverified: typical settings, within the ranges that ID Quantique's brochures are quoted as giving.
# No maker's figure for afterpulsing was found, and published ones for InGaAs run from 2% to 9%.
_COUNTING_DETECTORS = {
    "ID230": CountingFigures(0.2, 10e-6, 0.05, 2e-6, 200.0),
    "IDQube": CountingFigures(0.2, 10e-6, 0.05, 2e-6, 1000.0),
    "ID281": CountingFigures(0.8, 30e-9, dark_hz=100.0),
}
_ANALOG_KEYS = ("gain_db", "volts_per_watt", "range_volts", "saturation_volts", "bandwidth_hz", "dark_volts")
_COUNTING_KEYS = ("terminal", *CountingFigures._fields, "max_rate_hz", "max_power_watts")


class InputConfig(StrictModel):
    """One signal of a layout: its analog input or its counter, numbered from 0, and its detector."""

    input: int | None = setting(
        "Analog input",
        "",
        "The DAQ's analog input, counted from 0. Give this or a counter.",
        default=None,
        ge=0,
    )
    counter: int | None = setting(
        "Counter", "", "The counter of a single-photon detector, counted from 0.", default=None, ge=0
    )
    detector: Literal["PDA50B2", "NewFocus2011", "PDQ30C", "ID230", "IDQube", "ID281"] | None = setting(
        "Detector model", "", "It gives the nominal figures, which the other settings replace.", default=None
    )
    gain_db: float | None = setting(
        "Gain switch", "dB", "The position of the photodiode's gain switch.", default=None
    )
    volts_per_watt: Positive | None = setting(
        "Response",
        "V/W",
        "The output per optical power, for another photodiode or in place of the model's.",
        default=None,
    )
    transmission: float = setting(
        "Transmission",
        "",
        "The power on this detector divided by the power in its signal, such as 0.1 behind a 10% pick- off.",
        default=1.0,
        gt=0,
        le=100,
    )
    range_volts: float = setting(
        "Input range",
        "± V",
        "The range of the DAQ's input. A smaller one has less converter noise.",
        default=10.0,
        gt=0,
        le=10,
    )
    saturation_volts: Positive | None = setting(
        "Saturation level", "V", "The photodiode's highest output, in place of the model's.", default=None
    )
    bandwidth_hz: Positive | None = setting(
        "Bandwidth", "Hz", "The photodiode's bandwidth, in place of the model's.", default=None
    )
    dark_volts: float = setting(
        "Offset", "V", "The output in the dark. It is used only where there is no dark reading.", default=0.0
    )
    terminal: str | None = setting(
        "Counter terminal",
        "",
        "The terminal that receives the pulses, such as PFI8, if not the counter's own.",
        default=None,
        pattern=r"^[\w/-]+$",
    )
    efficiency: float | None = setting(
        "Detection efficiency",
        "",
        "The chance that a photon is counted while the detector is not dead.",
        default=None,
        gt=0,
        le=1,
    )
    dead_time_s: float | None = setting(
        "Dead time", "s", "The non-paralysable dead time after each count.", default=None, ge=0, le=1e-3
    )
    afterpulsing: float | None = setting(
        "Afterpulse probability",
        "",
        "The chance that a count arms an afterpulse.",
        default=None,
        ge=0,
        le=0.5,
    )
    afterpulse_s: float | None = setting(
        "Afterpulse delay",
        "s",
        "The mean delay of an afterpulse after the dead time.",
        default=None,
        ge=0,
        le=1e-3,
    )
    dark_hz: float | None = setting(
        "Dark count rate",
        "1/s",
        "The rate without light, before dead time and afterpulsing.",
        default=None,
        ge=0,
    )
    max_rate_hz: Positive | None = setting(
        "Highest count rate", "1/s", "The count rate above which the sources are closed.", default=None
    )
    max_power_watts: Positive | None = setting(
        "Highest power", "W", "The most light that may reach a counted detector.", default=None
    )

    @property
    def counted(self) -> bool:
        """Whether the signal is on a counter, rather than on an analog input."""
        return self.counter is not None

    @property
    def connector(self) -> str:
        """Where the signal's cable goes, such as "AI 3" or "counter 0 (PFI8)"."""
        if not self.counted:
            return f"AI {self.input}"
        return f"counter {self.counter}" + (f" ({self.terminal})" if self.terminal else "")

    def photodiode(self) -> Photodiode:
        """Return an analog detector's response: the model's figures, except those that the file gives.

        Its volts per watt include `transmission`.
        """
        if self.counted:
            raise ValueError("it is on a counter, and has no photodiode")
        if self.detector == "PDQ30C":
            nominal = PDQ30C_SEGMENTS
        elif self.detector is not None and self.gain_db is not None:
            nominal = (pda50b2 if self.detector == "PDA50B2" else new_focus_2011)(self.gain_db)
        elif self.volts_per_watt is not None:
            nominal = Photodiode(self.volts_per_watt, self.range_volts, _ASSUMED_BANDWIDTH_HZ)
        else:
            raise ValueError("give its detector and gain_db, or its volts_per_watt")
        return Photodiode(
            (self.volts_per_watt or nominal.volts_per_watt) * self.transmission,
            self.saturation_volts or nominal.saturation_volts,
            self.bandwidth_hz or nominal.bandwidth_hz,
        )

    def counting(self) -> CountingFigures:
        """Return a counted detector's figures: the model's nominal ones, except those that the file gives."""
        given = {key: value for key in CountingFigures._fields if (value := getattr(self, key)) is not None}
        if self.detector in _COUNTING_DETECTORS:
            return _COUNTING_DETECTORS[self.detector]._replace(**given)
        if self.efficiency is None or self.dead_time_s is None:
            raise ValueError(
                f"give its efficiency and dead_time_s, or its detector: {', '.join(_COUNTING_DETECTORS)}"
            )
        return CountingFigures(**given)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.input is None) == (self.counter is None):
            raise ValueError("give either its analog input, as input = 0, or its counter, as counter = 0")
        foreign = [
            key
            for key in (_ANALOG_KEYS if self.counted else _COUNTING_KEYS)
            if getattr(self, key) != type(self).model_fields[key].default
        ]
        if self.detector is not None and (self.detector in _COUNTING_DETECTORS) != self.counted:
            foreign.insert(0, f'detector = "{self.detector}"')
        if foreign:
            here, there = ("a counter", "an analog input")[:: 1 if self.counted else -1]
            raise ValueError(f"it is on {here}, so remove what is for {there}: {', '.join(foreign)}")
        if self.counted:
            self._require_limits()
        else:
            self.photodiode()
        return self

    def _require_limits(self) -> None:
        figures = self.counting()
        if self.max_rate_hz is None or self.max_power_watts is None:
            raise ValueError(
                "bright light destroys a single-photon detector, so state its limits: max_rate_hz, in counts "
                "per second, and max_power_watts. Take them from its manual, or ask its maker"
            )
        if self.max_rate_hz * figures.dead_time_s >= 1:
            raise ValueError(
                f"with its dead time it never counts more than {1 / figures.dead_time_s:,.0f} per second, so "
                f"max_rate_hz = {self.max_rate_hz:g} would not protect it. Give about half of that, or less"
            )
        if figures.dark_hz >= self.max_rate_hz:
            raise ValueError("its dark_hz must be below its max_rate_hz")
