"""A `DaqmxDevice` behind NI's gRPC interface, on a loopback port. Needs the optional extra `wire`."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from nidaqmx import GrpcSessionOptions
from nidaqmx._stubs import nidaqmx_pb2 as messages
from nidaqmx.constants import TerminalConfiguration

from spadelab_sim.wire import LOOPBACK
from spadelab_sim.wire.daqmx import DaqmxDevice
from spadelab_sim.wire.daqmx_counters import COUNTERS
from spadelab_sim.wire.daqmx_errors import DaqmxFailure

UNSUPPORTED_ATTRIBUTE = -200197
DRIVER_VERSION = {0x1272: 24, 0x1923: 0, 0x2F22: 0}
DEVICE_NAMES = 0x193B
PRODUCT_TYPE, SERIAL_NUMBER, IS_SIMULATED = 0x631, 0x632, 0x22CA
INPUT_NAMES, OUTPUT_NAMES, MAX_RATE, INPUT_RANGES = 0x231E, 0x231F, 0x298D, 0x2990
TASK_NAME, SAMPLE_RATE, CHANNEL_COUNT, AVAILABLE_SAMPLES = 0x1276, 0x1344, 0x217B, 0x1223
COUNTER_NAMES, EDGE_TERMINAL, CLOCK_OUTPUT_TERMINAL = 0x2324, 0x18C7, 0x1663

Fields = dict[str, Any] | None


class DaqmxServer:
    """A gRPC server for one device, which starts at once. Pass `options` to nidaqmx as `grpc_options`."""

    def __init__(self, device: DaqmxDevice) -> None:
        self.device = device
        self._workers = ThreadPoolExecutor(4, thread_name_prefix="DAQmx server")
        self._server = grpc.server(self._workers)
        self._server.add_generic_rpc_handlers([_service(device)])
        port = self._server.add_insecure_port(f"{LOOPBACK}:0")
        self._server.start()
        self._channel = grpc.insecure_channel(f"{LOOPBACK}:{port}", options=[("grpc.enable_http_proxy", 0)])
        self.options = GrpcSessionOptions(self._channel, "")

    def stop_serving(self) -> None:
        """Stop answering, but leave the client's channel open, as if the driver had died."""
        # Without a grace period gRPC prints a complaint of its own to standard error.
        self._server.stop(grace=0.5).wait()

    def close(self) -> None:
        """Stop the server, and release its channel and threads."""
        self.stop_serving()
        self._channel.close()
        self._workers.shutdown()


def _service(device: DaqmxDevice) -> Any:
    """Return NI's service with the methods of `Calls`. Any other call is answered as unimplemented."""
    calls = Calls(device)
    handlers = {
        name: grpc.unary_unary_rpc_method_handler(
            functools.partial(_answer, device, name, getattr(calls, name)),
            request_deserializer=getattr(messages, f"{name}Request").FromString,
            response_serializer=getattr(messages, f"{name}Response").SerializeToString,
        )
        for name in dir(calls)
        if name[0].isupper()
    }
    service = messages.DESCRIPTOR.services_by_name["NiDAQmx"]
    return grpc.method_handlers_generic_handler(service.full_name, handlers)


def _answer(device: DaqmxDevice, name: str, call: Callable[[Any], Fields], request: Any, context: Any) -> Any:
    try:
        device.raise_if_due(name)
        return getattr(messages, f"{name}Response")(**call(request) or {})
    except DaqmxFailure as failure:
        if failure.partial is not None:
            # Packed at the start of the client's array, so its rows come out misaligned.
            return messages.ReadAnalogF64Response(
                status=failure.code,
                read_array=failure.partial.ravel().tolist(),
                samps_per_chan_read=failure.partial.shape[1],
            )
        # The client ignores a negative status on most calls, but never this.
        context.set_trailing_metadata([("ni-error", str(failure.code))])
        return context.abort(grpc.StatusCode.UNKNOWN, str(failure))


def _attribute(request: Any, values: dict[int, Any]) -> Fields:
    if request.attribute_raw not in values:
        raise DaqmxFailure(UNSUPPORTED_ATTRIBUTE)
    return {"value": values[request.attribute_raw]}


class Calls:
    """One method for each gRPC call, named as NI names it. Each returns the fields of its response."""

    def __init__(self, device: DaqmxDevice) -> None:
        self._device = device

    def _task(self, request: Any) -> Any:
        return self._device.task(request.task.name)

    def _device_attribute(self, request: Any) -> Fields:
        name = self._device.name
        limits = self._device.limits(request.device_name)
        values = {
            PRODUCT_TYPE: "USB-6366 (emulated)",
            SERIAL_NUMBER: 1,
            IS_SIMULATED: self._device.simulated_in_max,
            INPUT_NAMES: ", ".join(f"{name}/ai{index}" for index in range(limits.inputs)),
            OUTPUT_NAMES: ", ".join(f"{name}/ao{index}" for index in range(limits.outputs)),
            COUNTER_NAMES: ", ".join(f"{name}/ctr{index}" for index in range(COUNTERS)),
            MAX_RATE: limits.max_rate_hz,
            INPUT_RANGES: [sign * volts for volts in sorted(limits.ranges_volts) for sign in (-1, 1)],
        }
        return _attribute(request, values)

    GetDeviceAttributeString = GetDeviceAttributeUInt32 = GetDeviceAttributeBool = _device_attribute
    GetDeviceAttributeDouble = GetDeviceAttributeDoubleArray = _device_attribute

    def GetSystemInfoAttributeUInt32(self, request: Any) -> Fields:
        return _attribute(request, DRIVER_VERSION)

    def GetSystemInfoAttributeString(self, request: Any) -> Fields:
        return _attribute(request, {DEVICE_NAMES: self._device.name if self._device.is_plugged_in() else ""})

    def CreateTask(self, request: Any) -> Fields:
        return {"task": {"name": self._device.create_task()}, "new_session_initialized": True}

    def GetTaskAttributeString(self, request: Any) -> Fields:
        return _attribute(request, {TASK_NAME: request.task.name})

    def ClearTask(self, request: Any) -> None:
        self._device.clear_task(request.task.name)

    def CreateAIVoltageChan(self, request: Any) -> None:
        differential = (TerminalConfiguration.DIFF.value, TerminalConfiguration.DEFAULT.value)
        self._device.add_inputs(
            self._task(request),
            request.physical_channel,
            differential=request.terminal_config_raw in differential,
            largest_volts=max(abs(request.min_val), abs(request.max_val)),
        )

    def CreateAOVoltageChan(self, request: Any) -> None:
        self._device.add_output(self._task(request), request.physical_channel)

    def CreateDOChan(self, request: Any) -> None:
        self._device.add_line(self._task(request), request.lines)

    def CreateCICountEdgesChan(self, request: Any) -> None:
        self._device.add_counter(self._task(request), request.counter)

    def SetChanAttributeString(self, request: Any) -> None:
        counter = self._task(request).counter
        if counter is None or request.attribute_raw != EDGE_TERMINAL:
            raise DaqmxFailure(UNSUPPORTED_ATTRIBUTE)
        counter.terminal = request.value

    def SetExportedSignalAttributeString(self, request: Any) -> None:
        if request.attribute_raw != CLOCK_OUTPUT_TERMINAL:
            raise DaqmxFailure(UNSUPPORTED_ATTRIBUTE)
        self._task(request).clock_output = request.value

    def CfgSampClkTiming(self, request: Any) -> None:
        self._device.set_clock(self._task(request), request.rate, request.samps_per_chan, request.source)

    def GetTimingAttributeDouble(self, request: Any) -> Fields:
        return _attribute(request, {SAMPLE_RATE: self._task(request).rate_hz})

    def SetBufferAttributeUInt32(self, request: Any) -> None:
        self._task(request).buffer_samples = request.value

    def TaskControl(self, request: Any) -> None:
        self._task(request)

    def StartTask(self, request: Any) -> None:
        self._device.start(self._task(request))

    def StopTask(self, request: Any) -> None:
        self._device.stop(self._task(request))

    def GetReadAttributeUInt32(self, request: Any) -> Fields:
        if request.attribute_raw == AVAILABLE_SAMPLES:
            return {"value": self._device.available(self._task(request))}
        task = self._task(request)
        return _attribute(request, {CHANNEL_COUNT: len(task.inputs) + (task.counter is not None)})

    def ReadAnalogF64(self, request: Any) -> Fields:
        volts = self._device.read(self._task(request), request.num_samps_per_chan, request.timeout)
        return {"read_array": volts.ravel().tolist(), "samps_per_chan_read": volts.shape[1]}

    def ReadCounterU32Ex(self, request: Any) -> Fields:
        totals = self._device.read_counter(self._task(request), request.num_samps_per_chan, request.timeout)
        return {"read_array": totals.tolist(), "samps_per_chan_read": len(totals)}

    def WriteDigitalLines(self, request: Any) -> Fields:
        self._device.write_line(self._task(request), bool(request.write_array[0]))
        return {"samps_per_chan_written": 1}

    def WriteAnalogScalarF64(self, request: Any) -> None:
        self._device.write_output(self._task(request), request.value)
