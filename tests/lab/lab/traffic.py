"""What the hosts send."""

import socket
import time
from contextlib import suppress

from .namespace import Namespace, family
from .process import wait_for


class Burst:
    """Numbered datagrams to one host. Its sockets are made first, so that send() starts at once."""

    def __init__(self, source: Namespace, target: Namespace, address: str) -> None:
        self._receiver = target.udp(address)
        self._sender = source.open_socket(family(address), socket.SOCK_DGRAM)
        self.sent = 0
        self._arrived: list[int] = []

    def send(self, count: int = 20, size: int = 64) -> "Burst":
        to = self._receiver.getsockname()
        for _ in range(count):
            self._sender.sendto(self.sent.to_bytes(4, "big").ljust(size, b"\0"), to)
            self.sent += 1
        return self

    def arrived(self, timeout: float = 5) -> list[int]:
        """Their numbers in order of arrival, once all are there or the time is up."""
        end = time.monotonic() + timeout
        with suppress(TimeoutError):
            while len(self._arrived) < self.sent:
                self._receiver.settimeout(max(end - time.monotonic(), 0.001))
                self._arrived.append(int.from_bytes(self._receiver.recv(4), "big"))
        return self._arrived


def connect(source: Namespace, target: Namespace,
            address: str) -> tuple[socket.socket, socket.socket]:
    """Both ends of a new TCP connection."""
    with target.listen(address, 0) as listener:
        client = source.connect(address, listener.getsockname()[1])
        server = listener.accept()[0]
    server.settimeout(client.gettimeout())
    return client, server


def wait_reaches(source: Namespace, target: Namespace, address: str, timeout: float = 10) -> None:
    """Keeps sending until a datagram arrives that was sent after this call began."""
    burst = Burst(source, target, address)
    wait_for(lambda: burst.send(1).arrived(0.05), f"{source.name} to reach {address}", timeout)
