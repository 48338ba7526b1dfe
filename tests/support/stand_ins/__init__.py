"""Shared libraries in the place of NI's and PI's, with the emulators behind them.

A lab PC reaches its devices through ctypes, not through gRPC or a socket. These prove those calls and their
types, and nothing about the vendors' own code.
"""

import contextlib
import ctypes
import dataclasses
import functools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from spadelab.bench.hardware import hardware_devices
from spadelab_sim.wire.daqmx import DaqmxDevice
from spadelab_sim.wire.gcs import GcsController


class Argument(ctypes.Union):
    _fields_ = (("i", ctypes.c_int64), ("d", ctypes.c_double), ("p", ctypes.c_void_p), ("s", ctypes.c_char_p))


CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, ctypes.POINTER(Argument))


@functools.cache
def _built():
    if sys.platform != "linux" or not (compiler := shutil.which("cc")):
        pytest.skip("the stand-in libraries need Linux and a C compiler (cc)")
    folder = tempfile.TemporaryDirectory()
    for source in Path(__file__).parent.glob("*.c"):
        library = Path(folder.name) / f"lib{source.stem}.so"
        subprocess.run([compiler, "-shared", "-fPIC", "-o", library, source], check=True)
    return folder


@contextlib.contextmanager
def _serving(path, functions):
    bugs = []

    @CALLBACK
    def callback(name, arguments):
        try:
            return functions.call(name.decode(), arguments)
        except BaseException as error:  # ctypes would print it and return rubbish.
            bugs.append(error)
            return -1

    ctypes.c_void_p.in_dll(ctypes.CDLL(str(path)), "callback").value = ctypes.cast(
        callback, ctypes.c_void_p
    ).value
    yield
    if bugs:
        raise bugs[0]


@contextlib.contextmanager
def through_libraries(config, simulated):
    """The real drivers as a bench file makes them, and PI's stand-in. The twin's clock may run on demand."""
    pytest.importorskip("grpc")  # The emulator's table of calls lies beside its server.
    from nidaqmx._lib import lib_importer

    from support.stand_ins.functions import NiFunctions, PiFunctions

    folder = Path(_built().name)
    stages = {source.axis: stage for source, stage in zip(config.both_sources, simulated.stages, strict=True)}
    ni = NiFunctions(DaqmxDevice(simulated.daq, config.daq.device, simulated.counter))
    pi = PiFunctions(GcsController(stages))
    with (
        pytest.MonkeyPatch.context() as patch,
        _serving(folder / "libnidaqmx.so", ni),
        _serving(folder / "libpi_pi_gcs2.so", pi),
    ):
        patch.setattr("nidaqmx._lib.find_library", lambda name: str(folder / f"lib{name}.so"))
        for cached in ("_windll", "_cdll", "_encoding"):
            patch.setattr(lib_importer, cached, None)
        patch.setattr("pipython.pidevice.interfaces.gcsdll.get_gcstranslator_dir", lambda: str(folder))
        devices = dataclasses.replace(hardware_devices(config), clock=simulated.clock)
        with contextlib.closing(devices):
            yield devices, pi
        assert not ni.device.tasks
