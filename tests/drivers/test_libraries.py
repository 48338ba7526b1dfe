"""The paths that a lab PC takes: nidaqmx's ctypes interpreter and PIPython's GCSDll."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from spadelab.analysis.run import open_run
from spadelab.bench.bench import Backend, Bench
from spadelab.bench.simulation import Simulation
from spadelab.sequencer.plan import load_plan
from spadelab.sequencer.starting import start_run
from spadelab.steps.control import Control, State
from spadelab_sim.delivery import Delivery
from support.device_rigs import lab_config, wait_until
from support.stand_ins import through_libraries


@contextlib.contextmanager
def bench_on_libraries(**sections):
    config = lab_config(**sections)
    simulation = Simulation(config, seed=1)
    with (
        through_libraries(config, simulation.devices) as (devices, library),
        Bench(config, Backend.WIRE, devices, simulation, 1) as bench,
    ):
        bench.start()
        yield bench, library


def test_the_quick_plan_is_right_with_late_samples_and_hunting_servos(tmp_path):
    with bench_on_libraries(simulation={"drift": {"scale": 0}}) as (bench, _):
        twin = bench.simulation.devices
        twin.daq.delivery = Delivery(late_s=0.1, transfer_bytes=4096, stall_s=0.1, clock_ppm=100)
        for stage in twin.stages:
            stage.jitter_mm = 100e-6
        engine = start_run(load_plan("quick"), bench, tmp_path, Control(simulated_operator=True))
        assert engine.run() is State.FINISHED, engine.message
    run = open_run(tmp_path)
    assert not [entry for entry in run.folder.journal.entries() if entry["event"] == "fault"]
    errors = [scene.mean[:2] - scene.data.true[:2] for scene in run.analyse(intervals=False).scenes]
    assert len(errors) == 8
    assert np.abs(errors).max() < 2e-3


def test_stop_does_not_wait_behind_a_blocked_call_and_the_halt_follows_it():
    controllers = {"main": {"address": "0123456789", "timeout_s": 20}}
    with bench_on_libraries(controllers=controllers) as (bench, library), ThreadPoolExecutor(1) as pool:
        assert library.timeout_ms == 20_000
        bench.switch({0: True, 1: True})
        library.answering.clear()
        asking = pool.submit(bench.axes[0].state)
        assert library.blocked.wait(10)
        assert len(bench.stop()) == 2
        assert bench.simulation.shutters_open() == (False, False)
        assert not asking.done()
        library.answering.set()
        wait_until(lambda: "#24" in library.controller.commands)
        asking.result()
