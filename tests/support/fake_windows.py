"""The calls of `spadelab.system.win32`, answered without Windows."""

import ctypes
import itertools
import queue
import threading

import pytest

from spadelab import system
from spadelab.system import win32


class FakeWindows:
    """Put a function's name in `refused` to have it fail."""

    def __init__(self):
        self.handlers, self.procedures, self.states = [], {}, {}
        self.timer_requests, self.refused = 0, set()
        self.throttling_off = 0
        self._queues, self._handles, self._own = {}, itertools.count(2**31), threading.local()

    def call(self, name, *arguments):
        _, _, *types = win32._SIGNATURES[name]
        for kind, argument in zip(types, arguments, strict=True):
            kind.from_param(argument)
        if name in self.refused:
            return int(name == "timeBeginPeriod")
        return getattr(self, "SetWindowLong" if name.startswith("SetWindowLong") else name)(*arguments)

    @property
    def kept_awake(self):
        return any(state & 1 for state in self.states.values())

    @property
    def untouched(self):
        timing = self.timer_requests or self.throttling_off
        return not (self.handlers or self.procedures or timing or self.kept_awake)

    def console_event(self, event):
        """Whether a handler claimed it. Windows ends the process as soon as this returns."""
        return any(handler(event) for handler in self.handlers[::-1])

    def end_session(self, really=True):
        for window, procedure in list(self.procedures.items()):
            procedure(window, 0x16, really, 0)

    def SetConsoleCtrlHandler(self, handler, add):
        (self.handlers.append if add else self.handlers.remove)(handler)
        return 1

    def SetThreadExecutionState(self, state):
        assert state & 0x80000000, "without ES_CONTINUOUS it would only put sleep off once"
        before = self.states.get(threading.get_ident(), 0x80000000)
        self.states[threading.get_ident()] = state
        return before

    def timeBeginPeriod(self, milliseconds):
        self.timer_requests += 1

    def timeEndPeriod(self, milliseconds):
        self.timer_requests -= 1

    def GetCurrentProcess(self):
        return 2**64 - 1

    def SetProcessInformation(self, process, information_class, state, size):
        version, controlled, switched_on = state
        assert (process, information_class, version, size) == (2**64 - 1, 4, 1, 12)
        self.throttling_off = controlled & ~switched_on
        return 1

    def CreateWindowExW(self, *arguments):
        assert arguments[8] is None, "only a top-level window hears of the session's end"
        window = next(self._handles)
        self._own.messages = self._queues[window] = queue.SimpleQueue()
        return window

    def SetWindowLong(self, window, index, procedure):
        self.procedures[window] = procedure
        return 1

    def PostMessageW(self, window, *message):
        self._queues[window].put((window, *message))
        return 1

    def PostQuitMessage(self, code):
        self._own.messages.put(None)

    def GetMessageW(self, room, *_):
        assert ctypes.sizeof(room) >= 48
        self._own.message = self._own.messages.get()
        return self._own.message is not None

    def DispatchMessageW(self, room):
        return self.procedures[self._own.message[0]](*self._own.message)

    def DefWindowProcW(self, window, message, *_):
        if message == 0x10:  # WM_CLOSE leads to WM_DESTROY.
            self.procedures.pop(window)(window, 0x02, 0, 0)
        return 0


@pytest.fixture
def windows(monkeypatch):
    fake = FakeWindows()
    monkeypatch.setattr(system, "WINDOWS", True)
    monkeypatch.setattr(win32, "call", fake.call)
    return fake
