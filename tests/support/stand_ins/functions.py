"""What each function of the stand-in libraries does. Arguments come in the order of its FORWARD."""

import ctypes
import threading
from types import SimpleNamespace

import numpy as np
from nidaqmx.constants import FillMode

from spadelab_drivers.errors import DeviceLost
from spadelab_sim.wire.daqmx_errors import NOT_RUNNING, DaqmxFailure
from spadelab_sim.wire.daqmx_server import Calls

NO_CONNECTION = -1


def put(address, kind, value):
    kind.from_address(address).value = value


def put_bytes(address, room, data):
    assert len(data) <= room, "the caller's buffer is too small"
    ctypes.memmove(address, data, len(data))


class NiFunctions:
    def __init__(self, device):
        self.device, self._calls, self._names, self._message = device, Calls(device), {}, b""

    def call(self, name, arguments):
        name = name.removeprefix("DAQmx")
        try:
            self.device.raise_if_due(name)
            return getattr(self, name)(arguments) or 0
        except DaqmxFailure as failure:
            self._message = str(failure).encode()
            return failure.code

    def _request(self, handle, **fields):
        return SimpleNamespace(task=SimpleNamespace(name=self._names.get(handle.p)), **fields)

    def _task(self, handle):
        return self.device.task(self._names.get(handle.p))

    def _attribute(self, call, a, **fields):
        value = call(self._request(a[0], attribute_raw=a[1].i, **fields))["value"]
        if isinstance(value, int | float):
            return put(a[2].p, ctypes.c_double if isinstance(value, float) else ctypes.c_uint32, value)
        items = np.frombuffer(f"{value}\0".encode(), np.uint8) if isinstance(value, str) else np.array(value)
        # Asked with no room, it answers with the room that it needs.
        return put_bytes(a[2].p, a[3].i * items.itemsize, items.tobytes()) if a[3].i else len(items)

    def GetSystemInfoAttribute(self, a):
        calls, is_text = self._calls, a[1].i == 0x193B
        return self._attribute(
            calls.GetSystemInfoAttributeString if is_text else calls.GetSystemInfoAttributeUInt32, a
        )

    def GetDeviceAttribute(self, a):
        return self._attribute(self._calls.GetDeviceAttributeString, a, device_name=a[0].s.decode())

    def GetTaskAttribute(self, a):
        return self._attribute(self._calls.GetTaskAttributeString, a)

    def GetTimingAttribute(self, a):
        return self._attribute(self._calls.GetTimingAttributeDouble, a)

    def GetReadAttribute(self, a):
        return self._attribute(self._calls.GetReadAttributeUInt32, a)

    def GetExtendedErrorInfo(self, a):
        put_bytes(a[0].p, a[1].i, self._message + b"\0")

    def CreateTask(self, a):
        handle = 2**40 + len(self._names)  # Too wide to survive being passed as an int.
        self._names[handle] = self.device.create_task()
        put(a[1].p, ctypes.c_void_p, handle)

    def TaskControl(self, a):
        self._task(a[0])

    def StartTask(self, a):
        self.device.start(self._task(a[0]))

    def ClearTask(self, a):
        self._calls.ClearTask(self._request(a[0]))

    def CreateAIVoltageChan(self, a):
        fields = {"terminal_config_raw": a[2].i, "min_val": a[3].d, "max_val": a[4].d}
        self._calls.CreateAIVoltageChan(self._request(a[0], physical_channel=a[1].s.decode(), **fields))

    def CreateAOVoltageChan(self, a):
        self.device.add_output(self._task(a[0]), a[1].s.decode())

    def CreateDOChan(self, a):
        self.device.add_line(self._task(a[0]), a[1].s.decode())

    def CreateCICountEdgesChan(self, a):
        self.device.add_counter(self._task(a[0]), a[1].s.decode())

    def SetChanAttribute(self, a):
        self._calls.SetChanAttributeString(self._request(a[0], attribute_raw=a[1].i, value=a[2].s.decode()))

    def SetExportedSignalAttribute(self, a):
        request = self._request(a[0], attribute_raw=a[1].i, value=a[2].s.decode())
        self._calls.SetExportedSignalAttributeString(request)

    def CfgSampClkTiming(self, a):
        self.device.set_clock(self._task(a[0]), a[1].d, a[2].i, (a[3].s or b"").decode())

    def SetBufferAttribute(self, a):
        self._task(a[0]).buffer_samples = a[1].i

    def ReadAnalogF64(self, a):
        volts = self.device.read(self._task(a[0]), a[1].i, a[2].d)
        by_channel = a[3].i == FillMode.GROUP_BY_CHANNEL.value
        put_bytes(a[4].p, 8 * a[5].i, volts.tobytes("C" if by_channel else "F"))
        put(a[6].p, ctypes.c_int32, volts.shape[1])

    def ReadCounterU32Ex(self, a):
        totals = self.device.read_counter(self._task(a[0]), a[1].i, a[2].d)
        put_bytes(a[3].p, 4 * a[4].i, totals.tobytes())
        put(a[5].p, ctypes.c_int32, len(totals))

    def WriteDigitalLines(self, a):
        if not a[1].i:
            raise DaqmxFailure(NOT_RUNNING)
        self.device.write_line(self._task(a[0]), bool(a[2].i))
        put(a[3].p, ctypes.c_int32, 1)

    def WriteAnalogScalarF64(self, a):
        self.device.write_output(self._task(a[0]), a[1].d)


class PiFunctions:
    """Clear `answering` to block every call, as a library does while its controller hangs."""

    DESCRIPTION = b"PI C-413 SN 123456789"

    def __init__(self, controller):
        self.controller, self.timeout_ms = controller, None
        self.answering, self.blocked = threading.Event(), threading.Event()
        self.answering.set()
        self._connected, self._answer = False, b""

    def call(self, name, arguments):
        if not self.answering.is_set():
            self.blocked.set()
            self.answering.wait(30)
        return getattr(self, name.removeprefix("PI_"))(arguments)

    def EnumerateUSB(self, a):
        put_bytes(a[0].p, a[1].i, b"\0" if self._connected else self.DESCRIPTION + b" \n\0")
        return int(not self._connected)

    def ConnectUSB(self, a):
        self._connected = a[0].s == self.DESCRIPTION
        return 0 if self._connected else -1

    def SetTimeout(self, a):
        self.timeout_ms = a[1].i
        return 1

    def GcsCommandset(self, a):
        try:
            self.controller.receive(a[1].s)
        except DeviceLost:
            return 0
        return int(self._connected)

    def GcsGetAnswerSize(self, a):
        self._answer += self.controller.due_replies()
        put(a[1].p, ctypes.c_int, len(self._answer))
        return int(self._connected)

    def GcsGetAnswer(self, a):
        put_bytes(a[1].p, a[2].i, self._answer + b"\0")
        self._answer = b""
        return 1

    def GetError(self, a):
        return NO_CONNECTION

    def CloseConnection(self, a):
        self._connected, self._answer = False, b""
        self.controller.forget_connection()
        return 0
