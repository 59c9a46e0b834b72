"""A steady flow of numbered datagrams, for what an event costs it."""

import socket
import threading
import time
from contextlib import suppress
from typing import Any

from .namespace import Namespace, family
from .process import DEADLINE, wait_for

PORT = 9000
INTERVAL = 0.01
LONGEST = 120  # seconds; then it stops by itself


class Flow:
    """100 datagrams a second, for the length of a `with`. follow() gives the address a new home."""

    def __init__(self, source: Namespace, target: Namespace, address: str) -> None:
        self._to = (address, PORT)
        self._sender = source.open_socket(family(address), socket.SOCK_DGRAM)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self.sent: list[float] = []  # when each left, by time.monotonic()
        self.arrived: dict[int, float] = {}
        self.follow(target)

    def follow(self, target: Namespace) -> None:
        receiver = target.udp(*self._to)
        receiver.setblocking(False)
        self._receiver = receiver

    def _run(self) -> None:
        while not self._done.wait(INTERVAL) and len(self.sent) < LONGEST / INTERVAL:
            with suppress(BlockingIOError):
                while True:
                    self.arrived[int.from_bytes(self._receiver.recv(4), "big")] = time.monotonic()
            self.sent.append(time.monotonic())
            with suppress(OSError):
                self._sender.sendto((len(self.sent) - 1).to_bytes(4, "big"), self._to)

    def __enter__(self) -> "Flow":
        self._thread.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._done.set()
        self._thread.join()

    def wait_flowing(self, count: int = 10, timeout: float = DEADLINE) -> int:
        """Until that many in a row, sent from now on, have arrived. Returns the first's number."""
        start = len(self.sent)

        def run_of() -> list[int] | None:
            return next(([n] for n in range(start, len(self.sent))
                         if all(n + k in self.arrived for k in range(count))), None)

        return wait_for(run_of, f"the flow to {self._to[0]}", timeout)[0]

    def lost(self, first: int, end: int) -> list[int]:
        return [number for number in range(first, end) if number not in self.arrived]
