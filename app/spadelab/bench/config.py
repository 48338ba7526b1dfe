"""The bench file: which devices there are, how they are wired, and their limits.

docs/bench.md describes every key.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, model_validator

from spadelab.bench.input_config import InputConfig as InputConfig
from spadelab.bench.input_config import Positive
from spadelab.bench.signals import (
    NO_INPUT,
    QUADRANT,
    QUADRANT_SUM,
    QUADRANT_X,
    TOTAL,
    Channel,
    has_quadrant,
    is_mode,
)
from spadelab.bench.simulation_config import SimulationConfig
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.presets import locate
from spadelab.tomlfiles import StrictModel, load_toml, suggest
from spadelab_drivers.ni_counter import MAX_CLOCK_HZ
from spadelab_drivers.sample_clock import CLOCK_PPM

MEASUREMENT = "measurement"
"""The name of the cable layout in which scenes are recorded."""
BRIGHT = "bright"
"""The name of the optional layout in which a counting bench is calibrated, with photodiodes on its modes."""

_LEAST_BRIGHT_RATE_HZ = 100.0
_PAPER_WAVELENGTH_NM = 1550.0
_PLANCK_TIMES_LIGHT_SPEED = 6.62607015e-34 * 299_792_458.0  # J·m
_MODE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,23}")
_CLASS_NAME = re.compile(r"[\w.]+(?<!\.py):\w+")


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
    counters: int = Field(default=4, ge=0, le=64)
    max_rate_hz: Positive = 2e6
    max_counter_clock_hz: Positive = MAX_CLOCK_HZ
    """The highest sample rate of a layout that uses the DAQ's counters."""
    clock_output: str | None = Field(default=None, pattern=r"^[\w/-]+$")
    """A terminal, such as "PFI12", that gives a pulse at each sample, for a lab's own counter."""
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
    attenuator_darkest: Literal["highest", "lowest"] = "highest"
    """The end of `attenuator_volts` that passes the least light. On counters, the light is raised from it."""
    attenuator_s: float = Field(default=0.03, ge=0, le=60)
    """The wait after changing the attenuator's voltage."""
    shutter: DriverConfig | None = None

    @property
    def movable(self) -> bool:
        """Whether the source has a stage."""
        return self.axis is not None or self.driver is not None

    @property
    def attenuator_darkest_first(self) -> tuple[float, float]:
        """The ends of `attenuator_volts`: that of the least light, and then that of the most."""
        low, high = self.attenuator_volts
        return (high, low) if self.attenuator_darkest == "highest" else (low, high)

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


class FilterConfig(StrictModel):
    """The [filter] section: the filter before the demultiplexers, which is in for every counted layout."""

    attenuation_db: float = Field(ge=0, le=200)
    """Its nominal attenuation. Zero means no filter, because the sources themselves are faint."""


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
    counter: DriverConfig = DriverConfig()
    """A lab's own class that counts the detectors' pulses, in place of the DAQ's counters."""
    filter: FilterConfig | None = None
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
        return tuple(each for each in self.layouts[MEASUREMENT] if is_mode(each))

    @property
    def calibration_layout(self) -> str:
        """The layout in which the scale, the powers and the curves are measured."""
        return BRIGHT if BRIGHT in self.layouts and self.is_counted(MEASUREMENT) else MEASUREMENT

    @property
    def has_counters(self) -> bool:
        """Whether any layout has a counted channel."""
        return any(map(self.is_counted, self.layouts))

    @property
    def has_filter(self) -> bool:
        """Whether a filter is put in for the counted layouts, and taken out for the others."""
        return self.has_counters and self.filter_transmission < 1

    @property
    def photon_joules(self) -> float:
        """The energy of one photon."""
        return _PLANCK_TIMES_LIGHT_SPEED / (1e-9 * (self.wavelength_nm or _PAPER_WAVELENGTH_NM))

    @property
    def filter_transmission(self) -> float:
        """The nominal fraction of the power that passes the filter, or 1 without one."""
        return 1.0 if self.filter is None else 10 ** (-self.filter.attenuation_db / 10)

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

    def is_counted(self, layout: str) -> bool:
        """Return whether a layout has a counted channel, so that the filter must be in."""
        return any(each.counted for each in self.layouts[layout].values())

    def max_sample_rate_hz(self, layout: str) -> float:
        """Return the highest sample rate of a layout, which the DAQ's counters may lower."""
        on_daq_counters = self.is_counted(layout) and self.counter.driver is None
        return min(self.daq.max_rate_hz, self.daq.max_counter_clock_hz if on_daq_counters else math.inf)

    def acquisition(self, layout: str, rate_hz: float, asked: int) -> tuple[float, int]:
        """Return a layout's bins per second and samples per bin, for a plan that asks for these two.

        Long bins are for counts, so a counting bench reads its photodiodes' layouts no slower than 100 Hz.
        """
        if self.has_counters and not self.is_counted(layout):
            rate_hz = max(rate_hz, _LEAST_BRIGHT_RATE_HZ)
        daq = self.daq.model_copy(update={"max_rate_hz": self.max_sample_rate_hz(layout)})
        return rate_hz, daq.samples_per_bin(rate_hz, asked)

    def channels(self, layout: str) -> tuple[Channel, ...]:
        """Return a layout's channels, in the order of the columns of its readings."""
        return tuple(self._channel(layout, signal) for signal in self.layouts[layout])

    def _channel(self, layout: str, signal: str) -> Channel:
        each = self.layouts[layout][signal]
        passed = self.filter_transmission if is_mode(signal) and self.is_counted(layout) else 1.0
        if each.input is not None:
            photodiode = each.photodiode()
            gain, limit = photodiode.volts_per_watt, min(photodiode.saturation_volts, each.range_volts)
            return Channel(signal, each.input, passed * gain, each.range_volts, limit, each.dark_volts)
        assert each.max_rate_hz is not None
        figures = each.counting()
        return Channel(
            signal,
            NO_INPUT,
            volts_per_watt=passed * each.transmission * figures.efficiency / self.photon_joules,
            range_volts=each.max_rate_hz,
            saturation_volts=each.max_rate_hz,
            dark_volts=figures.dark_hz,
            counter=each.counter,
            terminal=each.terminal,
            dead_time_s=figures.dead_time_s,
            afterpulsing=figures.afterpulsing,
            afterpulse_s=figures.afterpulse_s,
        )

    @model_validator(mode="after")
    def _check_layouts(self) -> Self:
        if MEASUREMENT not in self.layouts:
            raise ValueError(f"there is no [layouts.{MEASUREMENT}]. Add it, with the modes")
        for name, layout in self.layouts.items():
            where, inputs = f"layouts.{name}", self.daq.inputs
            if (analog := sum(not each.counted for each in layout.values())) > inputs:
                raise ValueError(
                    f"{where} has {analog} signals, but the DAQ has {inputs} inputs. "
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
                if each.input is not None and each.input >= inputs:
                    raise ValueError(f"{where}.{signal} is on input {each.input}. Use 0 to {inputs - 1}")
            for key in ("input", "counter", "terminal"):
                used = {signal: getattr(each, key) for signal, each in layout.items()}
                for value in _repeated(used.values()):
                    sharing = " and ".join(signal for signal in used if used[signal] == value)
                    raise ValueError(f"{where} uses {key} {value} twice, for {sharing}. Give each its own")
        if QUADRANT_X in self.layouts[MEASUREMENT] and not self.has_quadrant:
            raise ValueError(
                f"layouts.{MEASUREMENT} has {QUADRANT_X} but no {QUADRANT_SUM}, and a position needs both. "
                f"Add {QUADRANT_SUM}, or remove {QUADRANT_X}"
            )
        return self

    @model_validator(mode="after")
    def _check_counters(self) -> Self:
        for name, layout in self.layouts.items():
            for signal, each in layout.items():
                if each.counter is None:
                    continue
                if not is_mode(signal):
                    raise ValueError(
                        f"layouts.{name}.{signal} is on a counter, but it lies before the filter and sees "
                        "the bright beam. Give it a photodiode, or remove it"
                    )
                if self.counter.driver is None and each.counter >= self.daq.counters:
                    raise ValueError(
                        f"layouts.{name}.{signal} is on counter {each.counter}, but the DAQ has "
                        f"{self.daq.counters} counters, numbered from 0. `spadelab design` says which modes "
                        "to count"
                    )
        if self.has_counters and self.filter is None:
            raise ValueError(
                "a layout has counters, so state the attenuation of the filter before the demultiplexers: "
                "add [filter] with attenuation_db"
            )
        if self.has_counters and any(source.switch == "prompt" for source in self.both_sources):
            raise ValueError(
                'a layout has counters, and a source with switch = "prompt" could not be closed at once to '
                "protect them. Give it a shutter"
            )
        if self.calibration_layout == BRIGHT:
            if self.is_counted(BRIGHT):
                raise ValueError(f"layouts.{BRIGHT} is used with the filter out. Give it only photodiodes")
            if lacking := [each for each in self.layouts[MEASUREMENT] if each not in self.layouts[BRIGHT]]:
                raise ValueError(
                    f"layouts.{BRIGHT} calibrates layouts.{MEASUREMENT}, but lacks its {', '.join(lacking)}. "
                    f"Add what it lacks, or remove layouts.{BRIGHT} to calibrate on counts"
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
