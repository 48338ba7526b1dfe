"""The bench file: which devices there are, how they are wired, and their limits.

docs/bench.md describes every key.
"""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, model_validator

from spadelab.bench.signals import QUADRANT, QUADRANT_SUM, QUADRANT_X, TOTAL, Channel, has_quadrant, is_mode
from spadelab.bench.simulation_config import SimulationConfig
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.presets import locate
from spadelab.tomlfiles import StrictModel, load_toml, suggest
from spadelab_drivers.photodiode import PDQ30C_SEGMENTS, Photodiode, new_focus_2011, pda50b2
from spadelab_drivers.sample_clock import CLOCK_PPM

MEASUREMENT = "measurement"
"""The name of the cable layout in which scenes are recorded."""

Positive = Annotated[float, Field(gt=0)]
_MODE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,23}")
_CLASS_NAME = re.compile(r"[\w.]+(?<!\.py):\w+")
# A chosen value, for a detector of unknown model whose bandwidth the bench file does not give.
_ASSUMED_BANDWIDTH_HZ = 100e3


class DriverConfig(StrictModel):
    """The section of a device that a lab's own class may drive. The class is imported only on connecting."""

    driver: str | None = None
    """The class, as "module:Class", or None for the built-in driver."""
    options: dict[str, JsonValue] | None = None
    """The keyword arguments of the class's constructor."""

    @model_validator(mode="after")
    def _names_a_class(self) -> Self:
        if self.driver is None and self.options:
            raise ValueError('options go to a class of your own. Name it, as driver = "module:Class"')
        if self.driver is not None and not _CLASS_NAME.fullmatch(self.driver):
            raise ValueError(
                f'write driver as "module:Class", with no folder and no .py, not {self.driver!r}'
            )
        return self


class DaqConfig(DriverConfig):
    """The [daq] section: the data acquisition device."""

    device: str = "Dev1"
    inputs: int = Field(default=8, ge=1, le=64)
    outputs: int = Field(default=2, ge=0, le=8)
    max_rate_hz: Positive = 2e6
    buffer_s: float = Field(default=10.0, ge=1, le=120)
    latency_s: float = Field(default=0.02, ge=0, le=5)
    """A further wait before each reading, such as the delay of a converter's digital filter."""
    read_margin_s: float = Field(default=2.0, gt=0, le=60)
    """A read that is this late counts as a gap."""
    clock_ppm: float = Field(default=CLOCK_PPM, ge=0, le=5000)
    """The most by which the rates of the DAQ's clock and the computer's may differ."""
    oversampling: int = Field(default=1, ge=1, le=1000)
    """The fewest samples in a bin, as far as the DAQ's rate allows. A plan may ask for more."""

    def samples_per_bin(self, rate_hz: float, asked: int) -> int:
        """Return the samples to average into each bin, for a plan that asks for `asked` at `rate_hz` bins per
        second.
        """
        return max(asked, min(self.oversampling, int(self.max_rate_hz // rate_hz)))


class ControllerConfig(StrictModel):
    """A [controllers.NAME] section: the connection to one PI stage controller."""

    connection: Literal["usb", "serial", "tcp"] = "usb"
    address: str = Field(default="", coerce_numbers_to_str=True)
    """The USB serial number, the serial port, or the host."""
    baud_rate: int = Field(default=115200, gt=0)
    tcp_port: int = Field(default=50000, ge=1, le=65535)
    timeout_s: float = Field(default=2.0, gt=0, le=60)

    @model_validator(mode="after")
    def _needs_address(self) -> Self:
        if self.connection != "usb" and not self.address:
            raise ValueError(f"a {self.connection} connection needs an address: its port or its host")
        return self


class SourceConfig(DriverConfig):
    """The section of one source: its stage, its switch and its attenuator. `driver` is that of the stage."""

    controller: str = "main"
    axis: str | None = Field(default=None, coerce_numbers_to_str=True)
    """The stage's axis on its controller. A source with no axis and no driver has no stage."""
    limits_mm: tuple[float, float] = (-2.4, 2.4)
    nominal_w0_per_mm: float = Field(default=1.25, ge=0.01, le=1000)
    """A rough value of the beam's displacement per mm of stage travel. It sizes the first sweeps."""
    w0_per_mm: float | None = Field(default=None, ge=0.01, le=1000)
    """That displacement as the lab has measured it, to within `uncertainty.scale`. It replaces the fit."""
    direction: Literal[-1, 1] | None = None
    """1 if the beam moves to the right as the stage's position grows, and −1 if to the left.

    It is used only if neither a quadrant detector nor a second demultiplexer shows the direction.
    """
    switch: Literal["line", "prompt", "driver"] = "line"
    """What switches the source: a digital line of the DAQ, the operator, or the class in `shutter`."""
    line: str | None = Field(default=None, pattern=r"^port\d+/line\d+$")
    on_is_high: bool = True
    switch_s: float = Field(default=0.03, ge=0, le=600)
    """The wait after switching."""
    attenuator_output: int | None = Field(default=None, ge=0)
    """The analog output that drives a voltage-controlled attenuator, if there is one."""
    attenuator_volts: tuple[float, float] = (0.0, 5.0)
    attenuator_s: float = Field(default=0.03, ge=0, le=60)
    """The wait after changing the attenuator's voltage."""
    shutter: DriverConfig | None = None

    @property
    def movable(self) -> bool:
        """Whether the source has a stage."""
        return self.axis is not None or self.driver is not None

    @property
    def on_pi_stage(self) -> bool:
        """Whether the built-in driver moves the source."""
        return self.axis is not None and self.driver is None

    @model_validator(mode="before")
    @classmethod
    def _implied_by_drivers(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("driver"):
            data = {"axis": ""} | data
        if isinstance(data, dict) and data.get("shutter"):
            data = {"switch": "driver"} | data
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.switch == "line" and self.line is None:
            raise ValueError('name its digital line, as line = "port0/line0", or set switch = "prompt"')
        if self.shutter is not None and self.switch != "driver":
            raise ValueError('it has a shutter section, so set switch = "driver", or remove that section')
        if self.switch == "driver" and (self.shutter is None or self.shutter.driver is None):
            raise ValueError('name the class that switches it, as shutter = { driver = "module:Class" }')
        if not self.movable and not self.limits_mm[0] <= 0 <= self.limits_mm[1]:
            raise ValueError("it has limits_mm but no axis. Name its stage's axis, or remove limits_mm")
        for key in ("limits_mm", "attenuator_volts"):
            if not getattr(self, key)[0] < getattr(self, key)[1]:
                raise ValueError(f"{key} must be [lowest, highest]")
        if max(map(abs, self.attenuator_volts)) > 10:
            raise ValueError("attenuator_volts must lie within the output's ±10 V")
        return self


class MotionConfig(StrictModel):
    """The [motion] section: when a move counts as finished, and how long it may take."""

    tolerance_mm: Positive = 0.0002
    settle_s: float = Field(default=0.02, ge=0, le=10)
    timeout_s: float = Field(default=5.0, gt=0, le=600)
    reference_timeout_s: float = Field(default=60.0, gt=0, le=600)


class QuadrantConfig(StrictModel):
    """The [quadrant] section: the lowest SUM and the largest |X/SUM| at which a beam's position is read."""

    min_sum_volts: Positive = 0.02
    max_ratio: float = Field(default=0.9, gt=0, lt=1)


class SafetyConfig(StrictModel):
    """The [safety] section: the interlocks, and the response to faults."""

    sources_on_exit: Literal["closed", "open", "unchanged"] = "closed"
    dark_below_uw: Positive = 4.0
    """A total power below this, after subtracting the offset, counts as darkness."""
    power_tolerance: float = Field(default=0.2, gt=0, lt=1)
    """The fraction by which the power may differ from its set value."""
    attempts: int = Field(default=3, ge=1, le=20)
    """The number of tries at a step before the run is suspended."""
    patience_s: float = Field(default=10.0, ge=0, le=86400)
    """How long a run without an operator waits for a fault to clear."""
    min_free_mb: float = Field(default=50.0, ge=0)


class InputConfig(StrictModel):
    """One signal of a layout: its analog input, counted from 0, and its detector."""

    input: int = Field(ge=0)
    detector: Literal["PDA50B2", "NewFocus2011", "PDQ30C"] | None = None
    gain_db: float | None = None
    volts_per_watt: Positive | None = None
    transmission: float = Field(default=1.0, gt=0, le=100)
    """The power on this detector divided by the power in its signal, such as 0.1 behind a 10% pick-off."""
    range_volts: float = Field(default=10.0, gt=0, le=10)
    saturation_volts: Positive | None = None
    bandwidth_hz: Positive | None = None
    dark_volts: float = 0.0

    @model_validator(mode="after")
    def _known_gain(self) -> Self:
        self.photodiode()
        return self

    def photodiode(self) -> Photodiode:
        """Return the detector's response: the model's nominal figures, except those that the file gives.

        Its volts per watt include `transmission`.
        """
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


class SourcesConfig(StrictModel):
    """The [sources] section. The first source has the weight p."""

    first: SourceConfig
    second: SourceConfig


class BenchConfig(StrictModel):
    """The validated content of a bench file."""

    name: str = Field(min_length=1, max_length=100)
    simulated: bool = False
    waist_um: Positive = 320.0
    wavelength_nm: Annotated[float, Field(ge=100, le=20_000)] | None = None
    daq: DaqConfig = DaqConfig()
    controllers: dict[str, ControllerConfig] = Field(default_factory=lambda: {"main": ControllerConfig()})
    sources: SourcesConfig
    motion: MotionConfig = MotionConfig()
    quadrant: QuadrantConfig = QuadrantConfig()
    safety: SafetyConfig = SafetyConfig()
    uncertainty: UncertaintyConfig = UncertaintyConfig()
    layouts: dict[str, dict[str, InputConfig]]
    """The ways of cabling detectors to the DAQ, which has too few inputs for all: by layout, then by
    signal.
    """
    simulation: SimulationConfig = SimulationConfig()
    commissioned: dict[str, JsonValue] | None = None
    """What commissioning measured. It is only a record, and changes no setting."""

    @property
    def both_sources(self) -> tuple[SourceConfig, SourceConfig]:
        """The settings of the two sources, indexed from 0."""
        return self.sources.first, self.sources.second

    @property
    def modes(self) -> tuple[str, ...]:
        """The names of the modes in the measurement layout, in the file's order."""
        return tuple(filter(is_mode, self.layouts[MEASUREMENT]))

    @property
    def has_total(self) -> bool:
        """Whether the measurement layout has a total-power detector. Without one, the flux is fitted."""
        return TOTAL in self.layouts[MEASUREMENT]

    @property
    def has_quadrant(self) -> bool:
        """Whether the measurement layout has a quadrant detector. Without one, the stages give positions."""
        return has_quadrant(self.layouts[MEASUREMENT])

    @property
    def fixed_source(self) -> int | None:
        """The index of the source that has no stage, or None if both have one."""
        return next((n for n, source in enumerate(self.both_sources) if not source.movable), None)

    @property
    def has_attenuators(self) -> bool:
        """Whether both sources have voltage-controlled attenuators."""
        return all(source.attenuator_output is not None for source in self.both_sources)

    @property
    def lines(self) -> dict[int, str]:
        """The digital line of each source that is switched by one, by the source's index."""
        return {
            n: each.line for n, each in enumerate(self.both_sources) if each.switch == "line" and each.line
        }

    @property
    def warning_on_hardware(self) -> str | None:
        """A warning for use on hardware if the file was commissioned on the simulator, or else None."""
        if str((self.commissioned or {}).get("on")).startswith("simulated"):
            return (
                "This bench file holds figures measured on the simulator. "
                "Run spadelab commission on the real bench."
            )
        return None

    def without_own_drivers(self) -> Self:
        """Return a copy that, connected with a simulated backend, imports none of the lab's own drivers."""
        return self.model_copy(update={"simulated": False})

    def channels(self, layout: str) -> tuple[Channel, ...]:
        """Return a layout's channels, in the order of the columns of its readings."""
        channels = []
        for signal, each in self.layouts[layout].items():
            photodiode = each.photodiode()
            limit = min(photodiode.saturation_volts, each.range_volts)
            channels.append(
                Channel(
                    signal, each.input, photodiode.volts_per_watt, each.range_volts, limit, each.dark_volts
                )
            )
        return tuple(channels)

    @model_validator(mode="after")
    def _check_layouts(self) -> Self:
        if MEASUREMENT not in self.layouts:
            raise ValueError(f"there is no [layouts.{MEASUREMENT}]. Add it, with the modes")
        for name, layout in self.layouts.items():
            where, inputs = f"layouts.{name}", self.daq.inputs
            if len(layout) > inputs:
                raise ValueError(
                    f"{where} has {len(layout)} signals, but the DAQ has {inputs} inputs. "
                    "Move some to another layout"
                )
            if TOTAL not in layout and not any(map(is_mode, layout)):
                raise ValueError(f"{where} has neither a mode nor {TOTAL}, so it cannot show light. Add one")
            for signal, each in layout.items():
                misspelt = is_mode(signal) and signal.lower().startswith("quad")
                if TOTAL not in layout and signal.lower().startswith("tot"):
                    raise ValueError(f"{where} has a signal called {signal!r}. Call the total power {TOTAL}")
                if misspelt or not _MODE_NAME.fullmatch(signal):
                    hint = suggest(signal, QUADRANT) if misspelt else " Use letters, digits and underscores."
                    raise ValueError(f"{where} has a signal called {signal!r}.{hint}")
                if each.input >= inputs:
                    raise ValueError(f"{where}.{signal} is on input {each.input}. Use 0 to {inputs - 1}")
            for index in _repeated(each.input for each in layout.values()):
                sharing = " and ".join(signal for signal, each in layout.items() if each.input == index)
                raise ValueError(f"{where} uses input {index} twice, for {sharing}. Give each its own")
        if QUADRANT_X in self.layouts[MEASUREMENT] and not self.has_quadrant:
            raise ValueError(
                f"layouts.{MEASUREMENT} has {QUADRANT_X} but no {QUADRANT_SUM}, and a position needs both. "
                f"Add {QUADRANT_SUM}, or remove {QUADRANT_X}"
            )
        return self

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        sources = self.both_sources
        if not any(source.movable for source in sources):
            raise ValueError(
                "neither source has an axis or a driver, and a calibration needs a stage. Name one"
            )
        for source in sources:
            if source.on_pi_stage and source.controller not in self.controllers:
                hint = suggest(source.controller, self.controllers)
                raise ValueError(f"a source names the unknown controller {source.controller!r}.{hint}")
            if (source.attenuator_output or 0) >= self.daq.outputs and source.attenuator_output is not None:
                raise ValueError(f"attenuator_output must be below the DAQ's {self.daq.outputs} outputs")
        shared = {
            "axis": _repeated((source.controller, source.axis) for source in sources if source.on_pi_stage),
            "line": _repeated(source.line for source in sources if source.switch == "line"),
            "attenuator_output": _repeated(source.attenuator_output for source in sources),
        }
        for key, values in shared.items():
            if values:
                raise ValueError(f"both sources have the same {key}. Give each its own")
        return self


def _repeated(values: Iterable[object]) -> list[object]:
    return [value for value, count in Counter(values).items() if count > 1 and value is not None]


def load_bench(name_or_path: str | Path) -> BenchConfig:
    """Read and validate a bench file, given its path or the name of a preset."""
    return load_toml(locate("benches", name_or_path), BenchConfig)
