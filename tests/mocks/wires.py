"""What a mock device is reached through: a TCP server on loopback, or a pseudo-terminal for its serial port."""

import os
import pty
import socket
import socketserver
import threading
import tty
from contextlib import suppress


class TcpDevice:
    """Calls `serve(reader, writer)` for each connection, on a thread of its own."""

    def listen(self):
        """Returns the port."""
        self._connections, device = [], self

        class Handler(socketserver.StreamRequestHandler):
            disable_nagle_algorithm = True

            def handle(self):
                device._connections.append(self.connection)
                with suppress(OSError):
                    device.serve(self.rfile, self.wfile)

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self._server.daemon_threads = True
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self._server.server_address[1]

    def hang_up(self):
        for connection in self._connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        self.hang_up()


class SerialDevice:
    """Runs `serve()` on a thread until `closing` is set. `line` is the device's own end of the port at `address`."""

    def __init__(self):
        self.line, self._port = pty.openpty()
        tty.setraw(self._port)
        self.address = os.ttyname(self._port)
        self.closing = threading.Event()
        self._thread = threading.Thread(target=self.serve, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._thread.join()
        os.close(self.line)
        os.close(self._port)
