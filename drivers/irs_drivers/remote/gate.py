"""A limit on a whole message. ZeroMQ limits only each frame, and stores any number of them before it shows one."""

import selectors
import socket
import socketserver
import sys
import threading
from contextlib import suppress

from irs_drivers.remote.messages import LARGEST_BYTES

UNANSWERED_BYTES = 2 * LARGEST_BYTES
"""A request, and its repetition."""
_CHUNK_BYTES = 1 << 16
_POLL_S = 0.02
_STALLED_S = 10.0


class Gate(socketserver.ThreadingTCPServer):
    """Passes each connection's bytes on to `inner` and back, and cuts off one that sends too much with no reply."""

    daemon_threads, allow_reuse_address = True, sys.platform != "win32"  # where reuse would mean sharing

    def __init__(self, address: tuple[str, int], inner: tuple[str, int]) -> None:
        super().__init__(address, _Relay)
        self.inner = inner
        threading.Thread(target=self.serve_forever, args=(_POLL_S,), daemon=True).start()

    def close(self) -> None:
        """The connections end when `inner` closes."""
        self.shutdown()
        self.server_close()


class _Relay(socketserver.BaseRequestHandler):
    server: Gate

    def handle(self) -> None:
        with suppress(OSError), socket.create_connection(self.server.inner) as agent:
            _relay(self.request, agent)


def _relay(client: socket.socket, agent: socket.socket) -> None:
    with selectors.DefaultSelector() as selector:
        for source, sink in ((client, agent), (agent, client)):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            source.settimeout(_STALLED_S)
            selector.register(source, selectors.EVENT_READ, (source, sink))
        unanswered = 0
        while True:
            for ready, _ in selector.select():
                source, sink = ready.data
                data = source.recv(_CHUNK_BYTES)
                unanswered = unanswered + len(data) if source is client else 0
                if not data or unanswered > UNANSWERED_BYTES:
                    return
                sink.sendall(data)
