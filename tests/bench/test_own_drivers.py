import shutil
import sys

import numpy as np
import pytest

from spadelab.bench.bench import Backend
from spadelab.bench.config import BenchConfig
from spadelab.bench.connect import connect, open_devices
from spadelab.bench.doctor import Severity, examine
from spadelab.bench.own_drivers import stage_clock
from spadelab.bench.simulation import Simulation
from spadelab.errors import InputError, SpadelabError
from spadelab_drivers.errors import DeviceError
from spadelab_drivers.own import OwnSwitch
from support import own_devices
from support.device_rigs import TOTAL_ROW, lab_config

STAGE = {"driver": "lab_devices:Stage"}
SHUTTER = {"switch": "driver", "shutter": {"driver": "lab_devices:Shutter"}}


@pytest.fixture
def beside(tmp_path, monkeypatch):
    monkeypatch.setenv("PUBLIC", str(tmp_path))
    shutil.copy(own_devices.__file__, tmp_path / "lab_devices.py")
    yield tmp_path
    sys.modules.pop("lab_devices", None)


def twin_with(beside, first, **sections):
    config = lab_config(simulated=True, sources={"first": first}, **sections)
    return connect(config, Backend.SIMULATED, seed=1, beside=beside)


def test_the_twins_beam_follows_a_stage_and_a_shutter_of_ones_own(beside):
    # The move outlasts timeout_s many times over if the wait runs on the twin's clock.
    options = {"options": {"serial": "B7", "move_s": 0.05}}
    with twin_with(beside, STAGE | SHUTTER | options, motion={"timeout_s": 2}) as bench:
        assert bench.identities["Stage 1"] == "Home-made stage B7"
        bench.reference(0)
        before = bench.truth()[0]
        bench.move({0: 0.4})
        assert abs(bench.truth()[0] - before) == pytest.approx(0.4 * 1.25, rel=0.15)
        bench.switch({0: True})
        assert bench.record(20).volts[:, TOTAL_ROW].min() > 0.2
        assert bench.stop() == []
        assert bench.simulation.shutters_open() == (False, False)
    assert bench.axes[0].stage.driver.closed


CLOCKED = """
from lab_devices import Daq, Shutter, Stage, StageState

class SlowStage(Stage):
    def __init__(self, clock):
        super().__init__()
        self.clock, self.arrives_s = clock, 0.0

    def start_move(self, position_mm):
        self.position_mm, self.arrives_s = position_mm, self.clock.now() + 3

    def state(self):
        return StageState(self.position_mm, True, True, self.clock.now() >= self.arrives_s)

class ClockedDaq(Daq):
    def __init__(self, *, clock=None):
        super().__init__()
        self.clock = clock

class ClockedShutter(Shutter):
    def __init__(self, clock):
        super().__init__()
        self.clock = clock
"""


@pytest.fixture
def clocked(beside):
    (beside / "clocked_devices.py").write_text(CLOCKED.replace("lab_devices", own_devices.__name__))
    yield beside
    sys.modules.pop("clocked_devices", None)


def test_a_constructor_with_a_clock_parameter_gets_the_benchs_clock_unless_an_option_sets_it(clocked):
    shutter = {"driver": "clocked_devices:ClockedShutter"}
    sources = {
        "first": {"driver": "clocked_devices:SlowStage", "switch": "driver", "shutter": shutter},
        "second": STAGE | {"switch": "driver", "shutter": shutter | {"options": {"clock": "external"}}},
    }
    config = lab_config(simulated=True, sources=sources, daq={"driver": "clocked_devices:ClockedDaq"})
    simulation = Simulation(config, seed=1)
    clock = simulation.clock
    with open_devices(config, Backend.SIMULATED, simulation, clocked) as devices:
        given = [each.driver.clock for each in (devices.daq, devices.stages[0], *devices.switches)]
        assert given == [clock, clock, clock, "external"]
        assert [stage_clock(stage, clock) is clock for stage in devices.stages] == [True, False]


def test_the_wait_for_a_stage_that_took_the_clock_runs_on_that_clock(clocked):
    with twin_with(clocked, {"driver": "clocked_devices:SlowStage"}) as bench:
        started_s = bench.clock.now()
        bench.move({0: 0.4})
        assert bench.clock.now() - started_s == pytest.approx(3 + bench.config.motion.settle_s, abs=0.01)


def test_a_bench_of_ones_own_devices_needs_no_vendor_software(beside):
    sources = {"first": STAGE | SHUTTER, "second": STAGE | SHUTTER | {"options": {"serial": "B"}}}
    config = lab_config(daq={"driver": "lab_devices:Daq", "options": {"volts": 0.25}}, sources=sources)
    found = list(examine(config, Backend.HARDWARE, beside=beside))
    assert "daq.outputs = 0" in next(each.text for each in found if each.verdict is Severity.FAILED)
    with connect(config, Backend.HARDWARE, beside=beside) as bench:
        assert bench.record(5).volts == pytest.approx(np.tile(0.25 * np.arange(8), (5, 1)))
        with pytest.raises(SpadelabError, match="Another spadelab"):
            connect(config, Backend.HARDWARE, beside=beside)


@pytest.mark.parametrize("backend", [Backend.SIMULATED, Backend.WIRE])
def test_simulating_a_hardware_bench_imports_none_of_its_classes(beside, backend):
    if backend is Backend.WIRE:
        pytest.importorskip("grpc")
    own = STAGE | SHUTTER | {"axis": ""}
    config = lab_config(
        simulated=True, daq={"driver": "lab_devices:Daq"}, sources={"first": own, "second": own}
    )
    with connect(config.without_own_drivers(), backend, speed=20, beside=beside) as bench:
        bench.reference(1)
        bench.switch({1: True})
        assert bench.simulation.shutters_open() == (False, True)
        assert [axis.state().referenced for axis in bench.axes] == [False, True]
    assert "lab_devices" not in sys.modules


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"driver": "lab_device:Stage"}, "sources.first.driver.*no module lab_device"),
        ({"driver": "lab_devices:Stag"}, "Did you mean Stage"),
        ({"driver": "lab_devices:NoHalt"}, r"no method halt\(\)"),
        ({"driver": "spadelab_drivers.protocols:Stage"}, r"no method identity\(\)"),
        ({"driver": "lab_devices:NeedsAnAxis"}, r"cannot be called as start_move\(position_mm\)"),
        (STAGE | {"options": {"seriall": 1}}, "Did you mean serial"),
        ({"driver": "lab_devices:Unplugged"}, "could not open port COM4.*lab_devices.py, line"),
        (SHUTTER | {"shutter": STAGE}, r"first.shutter.driver.*no method set_on\(on\)"),
    ],
)
def test_a_class_that_cannot_serve_is_refused_with_the_cause(beside, section, words):
    with pytest.raises(SpadelabError, match=words) as caught:
        twin_with(beside, section)
    assert isinstance(caught.value, InputError) != ("COM4" in words)


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"driver": "my_stage.py"}, "module:Class"),
        ({"driver": "my_stage.py:Stage"}, "no .py"),
        ({"options": {"port": 1}}, "Name it"),
        ({"switch": "driver"}, "name the class"),
        ({"shutter": STAGE}, 'set switch = "driver"'),
    ],
)
def test_a_section_that_contradicts_itself_is_refused(section, words):
    with pytest.raises(ValueError, match=words):
        lab_config(sources={"first": section})


def test_a_source_with_its_own_drivers_needs_no_axis_and_no_line():
    data = lab_config().model_dump()
    data["sources"]["first"] = STAGE | {"shutter": SHUTTER["shutter"]}
    config = BenchConfig.model_validate(data)
    assert config.lines == {1: "port0/line1"}
    assert BenchConfig.model_validate(config.model_dump(mode="json")) == config


def test_a_drivers_exception_or_wrong_answer_is_a_fault_that_names_its_method(beside):
    with twin_with(beside, STAGE, daq={"driver": "lab_devices:Daq"}) as bench:
        bench.daq.driver.read = lambda samples: np.zeros((samples, 8))
        with pytest.raises(DeviceError, match=r"Daq.read returned the shape \(20, 8\)"):
            bench.record(20)
        stage = bench.axes[0].stage.driver
        stage.position_mm = float("nan")
        with pytest.raises(DeviceError, match="gave the position as nan"):
            bench.axes[0].state()
        stage.halt = lambda: 1 / 0
        assert ["Stage.halt raised ZeroDivisionError" in problem for problem in bench.stop()] == [True]


def test_sys_exit_in_a_driver_is_a_fault_of_that_device():
    class Quitting:
        def set_on(self, on):
            sys.exit("no shutter found")

    with pytest.raises(DeviceError, match=r"Quitting\.set_on raised SystemExit: no shutter found"):
        OwnSwitch("Source 1", Quitting()).set_on(True)
