"""The USB, serial or TCP link to a PI controller, with the interface of a PIPython gateway."""

import logging
import re
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, Protocol

from spadelab_drivers.errors import DeviceLost, DriverMissing

log = logging.getLogger(__name__)

CODEPAGE = "cp1252"
IDLE_S = 0.0005

Connection = Literal["usb", "serial", "tcp"]


class Transport(Protocol):
    """An open connection that carries text to and from a controller."""

    def send(self, text: str) -> None:
        """Send the text as it is, with no line ending added."""

    def read(self) -> str:
        """Return whatever has arrived, without waiting."""

    def close(self) -> None:
        """Close the connection."""


@dataclass(frozen=True)
class PiAddress:
    """How to reach a controller.

    `address` is a USB serial number (empty for the only controller), a serial port or a host.
    """

    connection: Connection
    address: str
    baud_rate: int
    tcp_port: int

    def __str__(self) -> str:
        where = f"{self.address}:{self.tcp_port}" if self.connection == "tcp" else self.address
        return f"PI controller ({self.connection} {where}".rstrip() + ")"

    def open(self, timeout_s: float) -> Transport:
        """Open the connection, and return its transport."""
        if self.connection == "tcp":
            return _Socket(self.address, self.tcp_port, timeout_s)
        transport: Transport
        if self.connection == "serial":
            from pipython.pidevice.interfaces.piserial import PISerial

            transport = PISerial(self.address, self.baud_rate)
        else:
            from pipython.pidevice.interfaces.gcsdll import GCSDll

            serial_number = self._choose_usb_controller()
            transport = library = GCSDll()
            library.ConnectUSB(serial_number)
            if hasattr(library, "settimeout"):  # Its own 7 s would hold up a halt for as long.
                library.settimeout(round(timeout_s * 1000))
        return transport

    def _choose_usb_controller(self) -> str:
        from pipython.pidevice.interfaces.gcsdll import GCSDll

        try:
            found: list[str] = GCSDll().EnumerateUSB()
        except (OSError, NotImplementedError) as error:
            raise DriverMissing(
                str(self),
                f"PI's GCS library cannot be loaded ({error})",
                'Install the PI Software Suite, or use connection = "serial" or "tcp", which need no library',
            ) from error
        matching = [description for description in found if self._matches(description)]
        if len(matching) != 1:
            raise DeviceLost(
                str(self),
                f"{len(matching)} free controllers match (on USB: {'; '.join(found) or 'none'})",
                "Check power and cable, close PIMikroMove, and give the serial number in the bench file",
            )
        return matching[0]

    def _matches(self, description: str) -> bool:
        if not (wanted := self.address.strip()).isdecimal():
            return wanted in description
        # The label, the library and the controller need not agree on a serial number's leading zeros.
        return int(wanted) in map(int, re.findall(r"(?<![\d.-])\d+(?![\d.])", description))


class _Socket:
    """A replacement for PISocket, which has no connection time-out and takes a closed link for silence."""

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)

    def send(self, text: str) -> None:
        # A send into a closed link succeeds once, and a halt would vanish.
        with suppress(BlockingIOError):
            self._receive(socket.MSG_PEEK)
        self._socket.sendall(text.encode(CODEPAGE))

    def read(self) -> str:
        try:
            return self._receive().decode(CODEPAGE, errors="replace")
        except BlockingIOError:
            return ""

    def close(self) -> None:
        self._socket.close()

    def _receive(self, flags: int = 0) -> bytes:
        received = self._socket.recv(4096, flags)
        if not received:
            raise ConnectionResetError("the controller closed the connection")
        return received


class Link:
    """A thread-safe PIPython gateway over a `Transport`.

    `lock` is held only while bytes pass, so one thread can send while another awaits a reply.
    """

    connected = True
    connectionid = 0

    def __init__(self, transport: Transport, timeout_s: float) -> None:
        self.timeout = timeout_s * 1000  # PIPython reads this, in milliseconds.
        self.lock = threading.RLock()
        self._transport = transport

    def send(self, text: str) -> None:
        """Send the text to the controller."""
        with self.lock:
            self._transport.send(text)

    def read(self) -> str:
        """Return whatever has arrived. If nothing has, pause for `IDLE_S` and return an empty string."""
        with self.lock:
            received = self._transport.read()
        if not received:
            time.sleep(IDLE_S)  # PIPython calls this in a tight loop.
        return received

    def close(self) -> None:
        """Close the transport. A failure is logged and not raised."""
        try:
            with self.lock:
                self._transport.close()
        except Exception as error:  # A broken link fails in a different way for each transport.
            log.info("The link to a PI controller did not close, and may still hold its port: %r", error)
