"""How long a halt takes to reach an emulated controller while another thread awaits its overdue reply.

Run: python tests/benchmarks/halt_latency.py
"""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from spadelab.bench.config import load_bench
from spadelab.bench.simulation import Simulation
from spadelab.bench.wire import Wire

TRIALS = 50


def wait_for_command(controller, command):
    while controller.commands[-1] != command:
        time.sleep(0.0001)


def time_halt_ms(stage, controller, pool):
    stage.state()
    controller.delay_next_reply(60)
    waiting = pool.submit(stage.state)
    wait_for_command(controller, "FRF? 1")
    started = time.perf_counter()
    stage.halt()
    wait_for_command(controller, "#24")
    elapsed_ms = 1e3 * (time.perf_counter() - started)
    stage.close()
    waiting.exception()
    return elapsed_ms


def main():
    config = load_bench("lab")
    wire = Wire(config, Simulation(config, seed=1, speed=1).devices)
    stage, controller = wire.devices.stages[0], wire.gcs_servers["main"].controller
    with ThreadPoolExecutor(1) as pool:
        times_ms = [time_halt_ms(stage, controller, pool) for _ in range(TRIALS)]
    wire.devices.close()
    print(f"{TRIALS} halts: median {statistics.median(times_ms):.1f} ms, longest {max(times_ms):.1f} ms")


if __name__ == "__main__":
    main()
