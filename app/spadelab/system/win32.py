"""Calls into the Windows API, as context managers that undo their change and raise OSError if refused."""

import contextlib
import ctypes
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from ctypes import c_int, c_size_t, c_ssize_t, c_uint32, c_void_p, c_wchar_p
from typing import Any

CTRL_BREAK, CTRL_CLOSE, CTRL_LOGOFF, CTRL_SHUTDOWN = 1, 2, 5, 6
WM_DESTROY, WM_CLOSE, WM_ENDSESSION = 0x02, 0x10, 0x16
ES_CONTINUOUS, ES_SYSTEM_REQUIRED = 0x80000000, 0x1
_GWLP_WNDPROC = -4
_MESSAGE_BYTES = 64  # more than a MSG takes
_PROCESS_POWER_THROTTLING = 4
_THROTTLE_EXECUTION_SPEED, _THROTTLE_TIMER_RESOLUTION = 0x1, 0x4
_FIRST_BUILD_OF_WINDOWS_11 = 22000

_callback: Any = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)
_ConsoleHandler = _callback(c_int, c_uint32)
_MESSAGE = (c_void_p, c_uint32, c_size_t, c_ssize_t)
_WindowProcedure = _callback(c_ssize_t, *_MESSAGE)
# 32-bit Windows has only the older name.
_SET_WINDOW_VALUE = "SetWindowLongPtrW" if ctypes.sizeof(c_void_p) == 8 else "SetWindowLongW"

# The library, the result, and the arguments. Undeclared, a 64-bit handle would be cut to an int.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "SetConsoleCtrlHandler": ("kernel32", c_int, _ConsoleHandler, c_int),
    "SetThreadExecutionState": ("kernel32", c_uint32, c_uint32),
    "GetCurrentProcess": ("kernel32", c_void_p),
    "SetProcessInformation": ("kernel32", c_int, c_void_p, c_int, c_void_p, c_uint32),
    "timeBeginPeriod": ("winmm", c_uint32, c_uint32),
    "timeEndPeriod": ("winmm", c_uint32, c_uint32),
    "CreateWindowExW": (
        "user32",
        c_void_p,
        c_uint32,
        *[c_wchar_p] * 2,
        c_uint32,
        *[c_int] * 4,
        *[c_void_p] * 4,
    ),
    _SET_WINDOW_VALUE: ("user32", c_ssize_t, c_void_p, c_int, _WindowProcedure),
    "DefWindowProcW": ("user32", c_ssize_t, *_MESSAGE),
    "PostMessageW": ("user32", c_int, *_MESSAGE),
    "PostQuitMessage": ("user32", None, c_int),
    "GetMessageW": ("user32", c_int, c_void_p, c_void_p, c_uint32, c_uint32),
    "DispatchMessageW": ("user32", c_ssize_t, c_void_p),
}

_unthrottled_for: set[object] = set()


@functools.cache
def _function(name: str) -> Any:
    library, result, *arguments = _SIGNATURES[name]
    if (function := getattr(vars(ctypes)["WinDLL"](library), name, None)) is None:
        raise OSError(f"this Windows has no {name}")
    function.restype, function.argtypes = result, arguments
    return function


def call(name: str, *arguments: Any) -> Any:
    """Call the Windows function `name`, which must be listed in `_SIGNATURES`, and return its result."""
    return _function(name)(*arguments)


def _require(name: str, *arguments: Any) -> Any:
    if not (result := call(name, *arguments)):
        raise OSError(f"Windows refused {name}")
    return result


@contextlib.contextmanager
def console_events(on_event: Callable[[int], None]) -> Iterator[None]:
    """Call `on_event` with the code of each console control event, such as `CTRL_CLOSE`.

    It runs on a thread that Windows creates. Handlers that were installed earlier are called after it.
    """

    def handle(event: int) -> bool:
        on_event(event)
        return False

    handler = _ConsoleHandler(handle)
    _require("SetConsoleCtrlHandler", handler, True)
    try:
        yield
    finally:
        call("SetConsoleCtrlHandler", handler, False)


@contextlib.contextmanager
def session_end(on_end: Callable[[], None]) -> Iterator[None]:
    """Call `on_end` at logoff or shutdown.

    This takes a hidden window, since a process that has loaded user32 gets no console event for either.
    """
    made: Future[int] = Future()

    def receive(window: int, message: int, first: int, second: int) -> int:
        if message == WM_ENDSESSION and first:  # Zero means that the logoff was cancelled.
            on_end()
        elif message == WM_DESTROY:
            call("PostQuitMessage", 0)
        return int(call("DefWindowProcW", window, message, first, second))

    def listen() -> None:
        procedure, message = _WindowProcedure(receive), ctypes.create_string_buffer(_MESSAGE_BYTES)
        try:
            window = _require("CreateWindowExW", 0, "STATIC", "spadelab", *[0] * 5, *[None] * 4)
            _require(_SET_WINDOW_VALUE, window, _GWLP_WNDPROC, procedure)
        except Exception as error:
            made.set_exception(error)
            return
        made.set_result(window)
        while call("GetMessageW", message, None, 0, 0) > 0:
            call("DispatchMessageW", message)

    listener = threading.Thread(target=listen, name="session", daemon=True)
    listener.start()
    window = made.result()
    try:
        yield
    finally:
        if call("PostMessageW", window, WM_CLOSE, 0, 0):
            listener.join()


@contextlib.contextmanager
def awake() -> Iterator[None]:
    """Keep the computer from sleeping.

    The request belongs to the calling thread, and lets the screen turn off.
    """
    before = _require("SetThreadExecutionState", ES_CONTINUOUS | ES_SYSTEM_REQUIRED)
    try:
        yield
    finally:
        call("SetThreadExecutionState", ES_CONTINUOUS | before)


@contextlib.contextmanager
def fine_timers() -> Iterator[None]:
    """Set the timer resolution to 1 ms.

    By default a thread that waits for the interpreter lock, as Stop may, waits in steps of 16 ms.
    """
    if call("timeBeginPeriod", 1):
        raise OSError("Windows refused timeBeginPeriod")
    try:
        yield
    finally:
        call("timeEndPeriod", 1)


@contextlib.contextmanager
def unthrottled() -> Iterator[None]:
    """Keep the fine timers and the processor's full speed while the windows are hidden or minimised.

    Windows 11 would take both away. Earlier versions do not know the request.
    """
    if sys.platform == "win32" and sys.getwindowsversion().build < _FIRST_BUILD_OF_WINDOWS_11:
        yield
        return
    _switch_off_throttling(_THROTTLE_EXECUTION_SPEED | _THROTTLE_TIMER_RESOLUTION)
    # Windows does not count these requests, and several benches may be connected at once.
    _unthrottled_for.add(holder := object())
    try:
        yield
    finally:
        _unthrottled_for.remove(holder)
        if not _unthrottled_for:
            _switch_off_throttling(0)


def _switch_off_throttling(kinds: int) -> None:
    """Switch off the kinds of throttling in this bit mask, and leave the others to Windows."""
    state = (c_uint32 * 3)(1, kinds, 0)  # PROCESS_POWER_THROTTLING_STATE: version, control mask, state mask
    process = call("GetCurrentProcess")
    _require("SetProcessInformation", process, _PROCESS_POWER_THROTTLING, state, ctypes.sizeof(state))
