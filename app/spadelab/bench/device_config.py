"""The sections of a bench file that describe its devices and their limits."""

import re
from typing import Any, Literal, Self

from pydantic import JsonValue, model_validator

from spadelab.bench.input_config import Positive
from spadelab.bench.setting_text import setting
from spadelab.tomlfiles import StrictModel
from spadelab_drivers.ni_counter import MAX_CLOCK_HZ
from spadelab_drivers.sample_clock import CLOCK_PPM

_CLASS_NAME = re.compile(r"[\w.]+(?<!\.py):\w+")


class DriverConfig(StrictModel):
    """The section of a device that a lab's own class may drive. The class is imported only on connecting."""

    driver: str | None = setting(
        "Your own driver",
        "",
        "A class of yours that replaces the built-in driver, as module:Class.",
        default=None,
    )
    options: dict[str, JsonValue] | None = setting(
        "Driver options", "", "The keyword arguments of that class's constructor.", default=None
    )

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

    device: str = setting("Device name", "", "The DAQ's name in NI MAX.", default="Dev1")
    inputs: int = setting(
        "Analog inputs",
        "",
        "How many analog inputs the DAQ has. Layouts are checked against it.",
        default=8,
        ge=1,
        le=64,
    )
    outputs: int = setting(
        "Analog outputs", "", "How many analog outputs the DAQ has, for attenuators.", default=2, ge=0, le=8
    )
    counters: int = setting(
        "Counters", "", "How many counters the DAQ has, for single-photon detectors.", default=4, ge=0, le=64
    )
    max_rate_hz: Positive = setting(
        "Highest sample rate",
        "Hz",
        "The most samples per second on each input. Plans are checked against it.",
        default=2e6,
    )
    max_counter_clock_hz: Positive = setting(
        "Highest sample rate with counters",
        "Hz",
        "The highest sample rate of a layout that uses the DAQ's counters.",
        default=MAX_CLOCK_HZ,
    )
    clock_output: str | None = setting(
        "Sample clock output",
        "",
        'A terminal, such as "PFI12", that gives a pulse at each sample, for a lab\'s own counter.',
        default=None,
        pattern=r"^[\w/-]+$",
    )
    buffer_s: float = setting(
        "Buffer length",
        "s",
        "How long the driver can hold samples before any are lost.",
        default=10.0,
        ge=1,
        le=120,
    )
    latency_s: float = setting(
        "Extra wait before a reading",
        "s",
        "A further wait before each reading, such as the delay of a converter's digital filter.",
        default=0.02,
        ge=0,
        le=5,
    )
    read_margin_s: float = setting(
        "Longest delay of a read", "s", "A read that is this late counts as a gap.", default=2.0, gt=0, le=60
    )
    clock_ppm: float = setting(
        "Clock tolerance",
        "ppm",
        "The most by which the rates of the DAQ's clock and the computer's may differ.",
        default=CLOCK_PPM,
        ge=0,
        le=5000,
    )
    oversampling: int = setting(
        "Least samples per bin",
        "",
        "The fewest samples in a bin, as far as the DAQ's rate allows. A plan may ask for more.",
        default=1,
        ge=1,
        le=1000,
    )

    def samples_per_bin(self, rate_hz: float, asked: int) -> int:
        """Return the samples to average into each bin, for a plan that asks for `asked` at `rate_hz` bins per
        second.
        """
        return max(asked, min(self.oversampling, int(self.max_rate_hz // rate_hz)))


class ControllerConfig(StrictModel):
    """A [controllers.NAME] section: the connection to one PI stage controller."""

    connection: Literal["usb", "serial", "tcp"] = setting(
        "Connection", "", "How the controller is connected to the computer.", default="usb"
    )
    address: str = setting(
        "Address",
        "",
        "The USB serial number, the serial port, or the host.",
        default="",
        coerce_numbers_to_str=True,
    )
    baud_rate: int = setting(
        "Serial speed", "baud", "The speed of a serial connection.", default=115200, gt=0
    )
    tcp_port: int = setting(
        "TCP port", "", "The port of a network connection.", default=50000, ge=1, le=65535
    )
    timeout_s: float = setting(
        "Time-out", "s", "The longest wait for a reply from the controller.", default=2.0, gt=0, le=60
    )

    @model_validator(mode="after")
    def _needs_address(self) -> Self:
        if self.connection != "usb" and not self.address:
            raise ValueError(f"a {self.connection} connection needs an address: its port or its host")
        return self


class SourceConfig(DriverConfig):
    """The section of one source: its stage, its switch and its attenuator. `driver` is that of the stage."""

    controller: str = setting(
        "Stage controller", "", "The name of the controller that moves this source's stage.", default="main"
    )
    axis: str | None = setting(
        "Stage axis",
        "",
        "The stage's axis on its controller. A source with no axis and no driver has no stage.",
        default=None,
        coerce_numbers_to_str=True,
    )
    limits_mm: tuple[float, float] = setting(
        "Travel limits",
        "mm",
        "The lowest and the highest position allowed. The controller's own limits apply too.",
        default=(-2.4, 2.4),
    )
    nominal_w0_per_mm: float = setting(
        "Rough stage scale",
        "w0/mm",
        "A rough value of the beam's displacement per mm of stage travel. It sizes the first sweeps.",
        default=1.25,
        ge=0.01,
        le=1000,
    )
    w0_per_mm: float | None = setting(
        "Measured stage scale",
        "w0/mm",
        "The beam's displacement per mm as you measured it, to within uncertainty.scale. It replaces the "
        "fit.",
        default=None,
        ge=0.01,
        le=1000,
    )
    direction: Literal[-1, 1] | None = setting(
        "Stage direction",
        "",
        "1 if the beam moves right as the stage's position grows, and −1 if left. It is used only if "
        "neither a quadrant detector nor a second demultiplexer shows the direction.",
        default=None,
    )
    switch: Literal["line", "prompt", "driver"] = setting(
        "Switched by",
        "",
        "A digital line of the DAQ (line), the operator (prompt), or your shutter class (driver).",
        default="line",
    )
    line: str | None = setting(
        "Digital line",
        "",
        "The DAQ's line that switches the source, such as port0/line0.",
        default=None,
        pattern=r"^port\d+/line\d+$",
    )
    on_is_high: bool = setting(
        "A high level opens it", "", "Whether the source is on while its digital line is high.", default=True
    )
    switch_s: float = setting(
        "Wait after switching",
        "s",
        "The time that the shutter needs to open or close.",
        default=0.03,
        ge=0,
        le=600,
    )
    attenuator_output: int | None = setting(
        "Attenuator output",
        "",
        "The analog output, counted from 0, that drives a voltage-controlled attenuator.",
        default=None,
        ge=0,
    )
    attenuator_volts: tuple[float, float] = setting(
        "Attenuator range", "V", "The lowest and the highest voltage for the attenuator.", default=(0.0, 5.0)
    )
    attenuator_darkest: Literal["highest", "lowest"] = setting(
        "Attenuator's darkest end",
        "",
        "The end of its range that passes the least light. On counters, the light is raised from it.",
        default="highest",
    )
    attenuator_s: float = setting(
        "Wait after attenuating",
        "s",
        "The wait after changing the attenuator's voltage.",
        default=0.03,
        ge=0,
        le=60,
    )
    shutter: DriverConfig | None = setting(
        "Your own shutter", "", "A class of yours that switches this source.", default=None
    )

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

    tolerance_mm: Positive = setting(
        "Position tolerance",
        "mm",
        "A move has arrived when the stage is this close to its target.",
        default=0.0002,
    )
    settle_s: float = setting(
        "Settling time", "s", "The wait after a stage has arrived.", default=0.02, ge=0, le=10
    )
    timeout_s: float = setting(
        "Longest move", "s", "A move that takes longer is a fault.", default=5.0, gt=0, le=600
    )
    reference_timeout_s: float = setting(
        "Longest search for the zero mark",
        "s",
        "The longest referencing, or wait for a busy controller.",
        default=60.0,
        gt=0,
        le=600,
    )


class QuadrantConfig(StrictModel):
    """The [quadrant] section: the lowest SUM and the largest |X/SUM| at which a beam's position is read."""

    min_sum_volts: Positive = setting(
        "Least SUM signal",
        "V",
        "With less light than this, the quadrant detector gives no position.",
        default=0.02,
    )
    max_ratio: float = setting(
        "Largest X/SUM",
        "",
        "Beyond this ratio, the beam is too far off centre to give a position.",
        default=0.9,
        gt=0,
        lt=1,
    )


class SafetyConfig(StrictModel):
    """The [safety] section: the interlocks, and the response to faults."""

    sources_on_exit: Literal["closed", "open", "unchanged"] = setting(
        "Sources on exit",
        "",
        "How the sources are left. Stop always closes them, as does a bench with counters.",
        default="closed",
    )
    dark_below_uw: Positive = setting(
        "Darkness threshold",
        "µW",
        "A total power below this, after subtracting the offset, counts as darkness.",
        default=4.0,
    )
    power_tolerance: float = setting(
        "Power tolerance",
        "relative",
        "The fraction by which the power may differ from its set value.",
        default=0.2,
        gt=0,
        lt=1,
    )
    attempts: int = setting(
        "Attempts at a step",
        "",
        "The number of tries at a step before the run is suspended.",
        default=3,
        ge=1,
        le=20,
    )
    patience_s: float = setting(
        "Wait for a fault to clear",
        "s",
        "How long a run without an operator waits for a fault to clear.",
        default=10.0,
        ge=0,
        le=86400,
    )
    min_free_mb: float = setting(
        "Disk space to leave free", "MB", "A run does not fill the disk beyond this.", default=50.0, ge=0
    )


class FilterConfig(StrictModel):
    """The [filter] section: the filter before the demultiplexers, which is in for every counted layout."""

    attenuation_db: float = setting(
        "Attenuation",
        "dB",
        "The filter's nominal attenuation. Zero means no filter, because the sources themselves are faint.",
        ge=0,
        le=200,
    )


class SourcesConfig(StrictModel):
    """The [sources] section. The first source has the weight p."""

    first: SourceConfig = setting("Source 1", "", "The source whose share of the power is p.")
    second: SourceConfig = setting("Source 2", "", "The source whose share of the power is 1 − p.")
