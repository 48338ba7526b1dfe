"""A PI motion controller that speaks GCS 2.0, such as the C-413, through PIPython.

PIPython's own error checking is off, because it can switch itself off unnoticed and blames a command for
errors that were latched earlier. Each command is instead framed by two error queries under one lock.
"""

import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from spadelab_drivers.errors import DeviceError, DeviceLost, Refused
from spadelab_drivers.pi_errors import BUSY_CODES, NOT_READY_CODES, STOPPED_BY_COMMAND, explain
from spadelab_drivers.pi_link import Connection, Link, PiAddress

# Command #24: one byte, which a controller obeys even while it is busy.
STOP_ALL = "\x18"
IDENTITY = re.compile(r"^[^,\n]*,[^,\n]*,.*(?=\n)", re.MULTILINE)
"""Matches a complete reply to "*IDN?": a line with at least three comma-separated fields."""
QUIET_S = 0.02
"""The silence after which no late reply is expected on a new connection. It is a chosen value."""
# Commands that only some controllers list. Each has the code by which a controller says that the command does
# not apply to this stage, and which PIPython's own start-up passes over too.
_OPTIONAL_SWITCHES = {"EAX": 2, "RON": 34}


class PiController:
    """One connection to a controller, shared by its axes. It opens on first use, which moves nothing.

    `address` is a USB serial number (empty for the only controller), a serial port or a host, according to
    `connection`. `timeout_s` is the longest wait for a reply.
    """

    def __init__(
        self,
        connection: Connection,
        address: str = "",
        *,
        baud_rate: int = 115200,
        tcp_port: int = 50000,
        timeout_s: float = 2.0,
    ) -> None:
        self._address = PiAddress(connection, address, baud_rate, tcp_port)
        self.name = str(self._address)
        self._timeout_s = timeout_s
        self._link: Link | None = None
        self._gcs: Any = None
        self._identity = ""
        self._axes: list[str] = []
        self._halts = 0
        self._moving_axes: set[str] = set()
        self._motion_error = 0
        self._dialogue_lock = threading.RLock()
        self._link_lock = threading.Lock()

    def identity(self) -> str:
        """Return the controller's reply to "*IDN?"."""
        with self._dialogue():
            return self._identity

    @contextmanager
    def querying(self, axis: str) -> Iterator[Any]:
        """Yield the PIPython device for exclusive use, after checking that the controller has this axis.

        A late, missing or malformed reply raises `DeviceLost`.
        """
        with self._dialogue() as gcs:
            if axis not in self._axes:
                raise Refused(
                    self.name,
                    f"it has no axis {axis!r}",
                    f"Set the axis in the bench file to one of: {', '.join(self._axes)}",
                )
            yield gcs

    def command(
        self, axis: str, send: Callable[[Any], None], moves: bool = False, *, switch_on: Sequence[str] = ()
    ) -> None:
        """Call `send` with the PIPython device, and raise any error that the controller then reports.

        `switch_on` names commands, such as "SVO", that are first sent with the value 1. The controller keeps
        only its last error, so each command is checked before the next is sent. Set `moves` if the command
        starts a motion, so that `check_motion` watches it.
        """
        halts = self._halts
        with self.querying(axis) as gcs:

            def send_checked(send: Callable[[], object], harmless_code: int = 0) -> None:
                with gcs.dll.lock:
                    # A move that was asked for before a halt must not start after it.
                    if self._halts == halts:
                        send()
                if (code := gcs.qERR()) not in (0, STOPPED_BY_COMMAND, harmless_code):
                    raise explain(f"{self.name}, axis {axis}", code)

            earlier = gcs.qERR()
            # An earlier error is kept for the other axis if that is moving, and otherwise discarded.
            self._motion_error = (earlier or self._motion_error) if self._moving_axes - {axis} else 0
            for name in switch_on:
                if name not in _OPTIONAL_SWITCHES or name in gcs.funcs:
                    send_checked(partial(getattr(gcs, name), axis, True), _OPTIONAL_SWITCHES.get(name, 0))
            send_checked(partial(send, gcs))
            if moves and self._halts == halts:
                self._moving_axes.add(axis)

    def check_motion(self, axis: str, servo_on: bool, ended: bool) -> None:
        """Raise the error of a motion that failed after the controller had accepted it.

        Such a failure shows only in the controller's error code. `ended` says that the motion is over, after
        which the axis is no longer watched.
        """
        if axis not in self._moving_axes:
            return
        with self.querying(axis) as gcs:
            code, self._motion_error = self._motion_error or gcs.qERR(), 0
            if code in NOT_READY_CODES and servo_on:  # The axes share one code, and this is the other's.
                self._motion_error, code = code if self._moving_axes - {axis} else 0, 0
            failed = code not in (0, STOPPED_BY_COMMAND, *BUSY_CODES)
            name = f"{self.name}, axis {' or '.join(sorted(self._moving_axes.copy()) or [axis])}"
            if ended or failed:
                self._moving_axes.discard(axis)
            if failed:
                raise explain(name, code)

    def halt(self) -> None:
        """Stop every axis at once, without waiting for a reply or for another thread's query to end."""
        self._halts += 1
        self._moving_axes.clear()
        try:
            self._send_halt()
        except DeviceLost:
            self._send_halt()  # The link had died unnoticed; this opens a new one.

    def close(self) -> None:
        """Close the connection. The next use opens a new one."""
        self._drop(self._link)

    def _send_halt(self) -> None:
        with self._linked() as link:
            link.send(STOP_ALL)

    @contextmanager
    def _dialogue(self) -> Iterator[Any]:
        with self._dialogue_lock, self._linked() as link:
            if self._gcs is None or self._gcs.dll is not link:
                self._gcs = self._handshake(link)
            yield self._gcs

    @contextmanager
    def _linked(self) -> Iterator[Link]:
        from pipython import GCSError

        link = None
        try:
            with self._link_lock:
                if self._link is None:
                    self._link = Link(self._address.open(self._timeout_s), self._timeout_s)
                link = self._link
            yield link
        except DeviceError:
            raise
        except BaseException as error:
            # A reply may still be on its way, and would be taken for the answer to the next query.
            self._drop(link)
            if isinstance(error, GCSError | OSError):
                problem = f"it does not answer ({error})"
            elif isinstance(error, ValueError | LookupError | TypeError):
                problem = f"its reply or its port settings make no sense ({error})"
            else:
                raise
            remedy = "Check its power, its cable and the bench file, and close any other program that uses it"
            raise DeviceLost(self.name, problem, remedy) from error

    def _drop(self, link: Link | None) -> None:
        if link is not None:
            with self._link_lock:
                if self._link is link:
                    self._link = None
                link.close()

    def _handshake(self, link: Link) -> Any:
        # Not GCSDevice: closing one of those breaks every later connection in the process.
        from pipython import GCS2Device

        self._identity = self._synchronise(link)
        gcs = GCS2Device(gateway=link)
        gcs.errcheck = False
        # `isgcs2` costs a query the first time, which FRF would otherwise make while it blocks a halt.
        if gcs.qCSV() != 2.0 or not gcs.isgcs2:
            raise Refused(
                self.name, "it does not speak GCS 2.0", "Use a GCS 2.0 controller such as the C-413"
            )
        self._axes = gcs.qSAI()
        return gcs

    def _synchronise(self, link: Link) -> str:
        """Return the identity, and discard all else: a serial line keeps late replies across connections."""
        link.send("*IDN?\n")
        received = ""
        heard_at = started_at = time.perf_counter()  # On Windows, monotonic ticks about once in QUIET_S.
        while (now := time.perf_counter()) - started_at < self._timeout_s:
            if text := link.read():
                received, heard_at = received + text, now
            elif now - heard_at > QUIET_S and (identities := IDENTITY.findall(received)):
                return str(identities[-1]).strip()
        raise TimeoutError(f"no identity within {self._timeout_s:g} s")
