"""The bench file: which devices there are, how they are wired, and their limits.

docs/bench.md describes every key.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, JsonValue, model_validator

from spadelab.bench.device_config import ControllerConfig as ControllerConfig
from spadelab.bench.device_config import DaqConfig as DaqConfig
from spadelab.bench.device_config import DriverConfig as DriverConfig
from spadelab.bench.device_config import FilterConfig as FilterConfig
from spadelab.bench.device_config import MotionConfig as MotionConfig
from spadelab.bench.device_config import QuadrantConfig as QuadrantConfig
from spadelab.bench.device_config import SafetyConfig as SafetyConfig
from spadelab.bench.device_config import SourceConfig as SourceConfig
from spadelab.bench.device_config import SourcesConfig as SourcesConfig
from spadelab.bench.input_config import InputConfig as InputConfig
from spadelab.bench.input_config import Positive
from spadelab.bench.setting_text import setting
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

MEASUREMENT = "measurement"
"""The name of the cable layout in which scenes are recorded."""
BRIGHT = "bright"
"""The name of the optional layout in which a counting bench is calibrated, with photodiodes on its modes."""

_LEAST_BRIGHT_RATE_HZ = 100.0
_PAPER_WAVELENGTH_NM = 1550.0
_PLANCK_TIMES_LIGHT_SPEED = 6.62607015e-34 * 299_792_458.0  # J·m
_MODE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,23}")


class BenchConfig(StrictModel):
    """The validated content of a bench file."""

    name: str = setting(
        "Name", "", "It is shown in the console and stored in each run.", min_length=1, max_length=100
    )
    simulated: bool = setting(
        "Always simulated", "", "Whether this file describes the simulator, and no hardware.", default=False
    )
    waist_um: Positive = setting(
        "Beam waist w0",
        "µm",
        "The waist at the demultiplexers. It only converts results to µm.",
        default=320.0,
    )
    wavelength_nm: Annotated[float, Field(ge=100, le=20_000)] | None = setting(
        "Wavelength",
        "nm",
        "It converts power to photons. Counted channels assume 1550 nm if it is not set.",
        default=None,
    )
    daq: DaqConfig = setting("DAQ", "", "The data acquisition device.", default=DaqConfig())
    counter: DriverConfig = setting(
        "Your own counter",
        "",
        "A lab's own class that counts the detectors' pulses, in place of the DAQ's counters.",
        default=DriverConfig(),
    )
    filter: FilterConfig | None = setting(
        "Filter",
        "",
        "The filter before the demultiplexers, which is in for every layout with counters.",
        default=None,
    )
    controllers: dict[str, ControllerConfig] = setting(
        "Stage controllers",
        "",
        "The connection to each PI stage controller, by a name of your choice.",
        default_factory=lambda: {"main": ControllerConfig()},
    )
    sources: SourcesConfig = setting("Sources", "", "Each source's stage, switch and attenuator.")
    motion: MotionConfig = setting(
        "Stage motion",
        "",
        "When a move counts as finished, and how long it may take.",
        default=MotionConfig(),
    )
    quadrant: QuadrantConfig = setting(
        "Quadrant detector",
        "",
        "The limits within which the quadrant detector gives a beam's position.",
        default=QuadrantConfig(),
    )
    safety: SafetyConfig = setting(
        "Safety", "", "The interlocks, and the response to faults.", default=SafetyConfig()
    )
    uncertainty: UncertaintyConfig = setting(
        "Expected drift and errors",
        "",
        "The priors of the measurement model, as standard deviations.",
        default=UncertaintyConfig(),
    )
    layouts: dict[str, dict[str, InputConfig]] = setting(
        "Cable layouts", "", "The ways of cabling the detectors to the DAQ: by layout, and then by signal."
    )
    simulation: SimulationConfig = setting(
        "Simulation",
        "",
        "How the simulated bench behaves. Hardware ignores these settings.",
        default=SimulationConfig(),
    )
    commissioned: dict[str, JsonValue] | None = setting(
        "Commissioning record",
        "",
        "What commissioning measured. It is only a record, and changes no setting.",
        default=None,
    )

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
