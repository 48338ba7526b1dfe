"""An emulated PI stage controller, which speaks the General Command Set (GCS) on a loopback TCP port."""

import select
import socket
import threading
from contextlib import suppress

from spadelab_drivers.errors import DeviceLost
from spadelab_sim.wire import LOOPBACK
from spadelab_sim.wire.gcs import GcsController

POLL_S = 0.01


class GcsServer:
    """Listens from construction, and serves one client at a time. A simulated unplugging drops the client."""

    def __init__(self, controller: GcsController) -> None:
        self.controller = controller
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port: int = self._listener.getsockname()[1]
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._accept_clients, name="GCS server", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop serving, and release the port."""
        self._closing.set()
        self._thread.join()
        self._listener.close()

    def _accept_clients(self) -> None:
        while not self._closing.is_set():
            if _readable(self._listener):
                with suppress(OSError, DeviceLost), self._listener.accept()[0] as client:
                    self._serve(client)
                self.controller.forget_connection()

    def _serve(self, client: socket.socket) -> None:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while True:
            # What was sent just before closing, such as a halt, is still obeyed.
            if _readable(client):
                if not (data := client.recv(4096)):
                    return
                self.controller.receive(data)
            elif self._closing.is_set():
                return
            if replies := self.controller.due_replies():
                client.sendall(replies)


def _readable(endpoint: socket.socket) -> bool:
    return bool(select.select([endpoint], [], [], POLL_S)[0])
