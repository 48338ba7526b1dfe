"""A PI controller's command interpreter (GCS 2.0) over simulated stages: bytes in, bytes out."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Mapping

from spadelab_drivers.errors import Refused, StageNotReady
from spadelab_drivers.protocols import Stage, StageState
from spadelab_sim.stage import SPEED_MM_PER_S

CODEPAGE = "cp1252"
SINGLE_BYTE_COMMANDS = {5: "#5", 7: "#7", 24: "#24"}

BAD_SYNTAX = 1
UNKNOWN_COMMAND = 2
NOT_READY = 5
BEYOND_TRAVEL = 7
STOPPED = 10
BAD_AXIS = 15
BAD_PARAMETER = 17
REFERENCING_DISABLED = 50
MOTOR_OFF = 84
FOLLOWING_ERROR = -1024

Reply = list[str] | None


class _Rejected(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class GcsController:
    """An emulated C-413, with methods that inject faults for tests.

    `stages` maps axis names to stages. The `DeviceLost` of an unplugged stage is passed on to the caller.
    """

    def __init__(self, stages: Mapping[str, Stage], serial_number: int = 1) -> None:
        self.commands: deque[str] = deque(maxlen=1000)
        """The latest command lines received, for tests to inspect."""
        self._stages = dict(stages)
        self._identity = f"(c) spadelab emulator, C-413.2GA, {serial_number:010d}, 1.0"
        self._error = 0
        self._servo_was_on: dict[str, bool] = {}
        self._motors_off: set[str] = set()
        self._referencing_off: set[str] = set()
        self._line = bytearray()
        self._outbox: deque[tuple[float, bytes]] = deque()
        self._refusals: defaultdict[str, deque[int]] = defaultdict(deque)
        self._next_delay_s = 0.0
        self._next_reply: str | None = None
        self._handlers: dict[str, Callable[[list[str]], Reply]] = {
            "*IDN?": lambda _: [self._identity],
            "CSV?": lambda _: ["2.0"],
            "SAI?": lambda _: list(self._stages),
            "HLP?": lambda _: ["The following commands are valid:", *self._handlers, "end of help"],
            "ERR?": self._take_error,
            "POS?": self._per_axis(lambda axis: f"{self._state(axis).position_mm:.9f}"),
            "TMN?": self._per_axis(lambda axis: f"{self._stages[axis].travel_mm()[0]:.9f}"),
            "TMX?": self._per_axis(lambda axis: f"{self._stages[axis].travel_mm()[1]:.9f}"),
            "SVO?": self._per_axis(lambda axis: f"{self._state(axis).servo_on:d}"),
            "FRF?": self._per_axis(lambda axis: f"{self._state(axis).referenced:d}"),
            "ONT?": self._per_axis(lambda axis: f"{self._state(axis).on_target:d}"),
            "VEL?": self._per_axis(lambda axis: f"{SPEED_MM_PER_S:.9f}"),
            "CMO?": self._per_axis(lambda axis: "1"),
            "EAX?": self._per_axis(lambda axis: f"{axis not in self._motors_off:d}"),
            "RON?": self._per_axis(lambda axis: f"{axis not in self._referencing_off:d}"),
            "MOV": self._move,
            "EAX": self._enable_motor,
            "RON": self._switch_referencing,
            "SVO": self._switch_servo,
            "FRF": self._reference,
            "HLT": self._halt,
            "STP": self._halt,
            "#24": self._halt,
            "#7": lambda _: ["\xb1"],
            "#5": self._moving_mask,
        }

    def latch_error(self, code: int) -> None:
        """Set the error code that "ERR?" returns next, as an earlier program might have left it."""
        self._error = code

    def disable_motor(self, axis: str) -> None:
        """Refuse `SVO` for this axis until `EAX` enables its motor."""
        self._motors_off.add(axis)

    def remove_command(self, command: str) -> None:
        """Neither list nor accept this command, like a model that lacks it."""
        del self._handlers[command]

    def refuse_next(self, command: str, code: int, times: int = 1) -> None:
        """Reject the next `times` uses of a command with this error code."""
        self._refusals[command].extend([code] * times)

    def fail_motion(self, code: int) -> None:
        """End the motion under way, as a limit switch or a missed reference mark does."""
        self._halt([])
        self._error = code

    def delay_next_reply(self, seconds: float) -> None:
        """Hold the next reply back for `seconds`.

        Later replies queue behind it; commands are still obeyed.
        """
        self._next_delay_s = seconds

    def replace_next_reply(self, text: str) -> None:
        """Send `text` in place of the next reply."""
        self._next_reply = text

    def receive(self, data: bytes) -> None:
        """Take bytes from the client, and execute each command that they complete."""
        for byte in data:
            if byte in SINGLE_BYTE_COMMANDS:
                self._execute(SINGLE_BYTE_COMMANDS[byte])
            elif byte == ord("\n"):
                line, self._line = self._line.decode(CODEPAGE, errors="replace"), bytearray()
                self._execute(line)
            else:
                self._line.append(byte)

    def due_replies(self) -> bytes:
        """Remove and return the replies that are ready to be sent."""
        due = b""
        while self._outbox and self._outbox[0][0] <= time.monotonic():
            due += self._outbox.popleft()[1]
        return due

    def forget_connection(self) -> None:
        """Discard any partial command and unsent replies, after the client has disconnected."""
        self._line.clear()
        self._outbox.clear()

    def _execute(self, line: str) -> None:
        self.commands.append(line)
        name, *arguments = line.split() or [""]
        for axis in self._stages:
            self._state(axis)
        try:
            if name.upper() not in self._handlers:
                raise _Rejected(UNKNOWN_COMMAND)
            if refusals := self._refusals[name.upper()]:
                raise _Rejected(refusals.popleft())
            lines = self._handlers[name.upper()](arguments)
        except _Rejected as rejection:
            self._error = rejection.code
            return
        if lines is not None:
            text = " \n".join(lines) if self._next_reply is None else self._next_reply
            self._outbox.append((time.monotonic() + self._next_delay_s, f"{text}\n".encode(CODEPAGE)))
            self._next_delay_s, self._next_reply = 0.0, None

    def _state(self, axis: str) -> StageState:
        """Return the axis's state, and latch a following error if its servo has dropped out."""
        state = self._stages[axis].state()
        if self._servo_was_on.get(axis) and not state.servo_on:
            self._error = FOLLOWING_ERROR
        self._servo_was_on[axis] = state.servo_on
        return state

    def _axes(self, names: list[str]) -> list[str]:
        if not set(names) <= set(self._stages):
            raise _Rejected(BAD_AXIS)
        return names or list(self._stages)

    def _values(self, arguments: list[str]) -> dict[str, float]:
        if not arguments or len(arguments) % 2:
            raise _Rejected(BAD_SYNTAX)
        try:
            return dict(zip(self._axes(arguments[::2]), map(float, arguments[1::2]), strict=True))
        except ValueError:
            raise _Rejected(BAD_SYNTAX) from None

    def _per_axis(self, value: Callable[[str], str]) -> Callable[[list[str]], Reply]:
        return lambda names: [f"{axis}={value(axis)}" for axis in self._axes(names)]

    def _take_error(self, _: list[str]) -> Reply:
        code, self._error = self._error, 0
        return [str(code)]

    def _moving_mask(self, _: list[str]) -> Reply:
        states = [self._state(axis) for axis in self._stages]
        return [
            f"{sum((state.servo_on and not state.on_target) << bit for bit, state in enumerate(states)):X}"
        ]

    def _move(self, arguments: list[str]) -> None:
        for axis, position_mm in self._values(arguments).items():
            try:
                self._stages[axis].start_move(position_mm)
            except StageNotReady:
                raise _Rejected(NOT_READY) from None
            except Refused:
                raise _Rejected(BEYOND_TRAVEL) from None

    def _enable_motor(self, arguments: list[str]) -> None:
        for axis, on in self._values(arguments).items():
            if on != 1:  # Like switching the servo off, this would drop a real carriage.
                raise _Rejected(BAD_PARAMETER)
            self._motors_off.discard(axis)

    def _switch_referencing(self, arguments: list[str]) -> None:
        for axis, on in self._values(arguments).items():
            if on:
                self._referencing_off.discard(axis)
            else:
                self._referencing_off.add(axis)

    def _switch_servo(self, arguments: list[str]) -> None:
        for axis, on in self._values(arguments).items():
            # Switching off would drop a real carriage, so the emulator treats it as a mistake.
            if on != 1:
                raise _Rejected(BAD_PARAMETER)
            if axis in self._motors_off:
                raise _Rejected(MOTOR_OFF)
            self._stages[axis].enable_servo()

    def _reference(self, names: list[str]) -> None:
        for axis in self._axes(names):
            if not self._state(axis).servo_on:
                raise _Rejected(NOT_READY)
            if axis in self._referencing_off:
                raise _Rejected(REFERENCING_DISABLED)
            self._stages[axis].start_reference()

    def _halt(self, names: list[str]) -> None:
        for axis in self._axes(names):
            self._stages[axis].halt()
        self._error = STOPPED
