"""The clients of an Edge look names up, and send a first packet as soon as they have an answer."""

import itertools
import select
import socket
import time
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Sequence

import dns.message

from .edge import Edge, far_address, far_name
from .process import DEADLINE, LabError

PORT = 7000
LOST_AFTER = 3.0  # seconds after the last answer
_marks = itertools.count()


@dataclass
class Visit:
    kind: str                 # for reports
    name: int
    client: int
    resolver: int | None = 0  # None: the client still knows the address, and asks nobody
    version: int = 4
    start: float = 0          # in seconds from the beginning of play()
    # play() fills in the rest.
    router: int = 0
    answer_ms: float = 0
    arrived: bool = False

    def __str__(self) -> str:
        asked = "no look-up" if self.resolver is None else \
            f"resolver{self.resolver} answered in {self.answer_ms:.0f} ms"
        return f"{self.kind}: client{self.client} to {far_address(self.name, self.version)} " \
            f"({far_name(self.name)}) through router{self.router}; {asked}"


def ask(edge: Edge, visit: Visit) -> socket.socket:
    """Sends the visit's query, and returns the socket that its answer will come to."""
    assert visit.resolver is not None
    sock = edge.clients[visit.client].udp("0.0.0.0" if visit.version == 4 else "::")
    question = dns.message.make_query(far_name(visit.name), "A" if visit.version == 4 else "AAAA")
    sock.sendto(question.to_wire(), (edge.resolver_address(visit.resolver, visit.version), 53))
    return sock


class _Play:
    def __init__(self, edge: Edge, sockets: ExitStack) -> None:
        self._edge, self._sockets = edge, sockets
        self.asking: dict[socket.socket, tuple[Visit, float]] = {}
        self.under_way: dict[bytes, Visit] = {}

    def begin(self, visit: Visit) -> None:
        if visit.resolver is None:
            sock = self._edge.clients[visit.client].udp("0.0.0.0" if visit.version == 4 else "::")
            self._send(self._sockets.enter_context(sock), visit)
        else:
            now = time.monotonic()
            self.asking[self._sockets.enter_context(ask(self._edge, visit))] = visit, now

    def _send(self, sock: socket.socket, visit: Visit) -> None:
        mark = b"visit%07d" % next(_marks)
        sock.sendto(mark, (far_address(visit.name, visit.version), PORT))
        visit.router = self._edge.router_of(visit.client)
        self.under_way[mark] = visit

    def _take_answer(self, sock: socket.socket) -> None:
        visit, asked = self.asking.pop(sock)
        # The packet leaves before the answer is checked, which would give the router more time.
        self._send(sock, visit)
        visit.answer_ms = 1000 * (time.monotonic() - asked)
        answer = dns.message.from_wire(sock.recv(65535))
        if [str(record) for rrset in answer.answer for record in rrset] != \
                [far_address(visit.name, visit.version)]:
            raise LabError(f"a wrong answer for {visit}:\n{answer}")

    def step(self, timeout: float) -> bool:
        """Tells whether anything came."""
        ready = select.select([self._edge.tunnel, *self.asking], [], [], max(timeout, 0))[0]
        for sock in ready:
            if sock in self.asking:
                self._take_answer(sock)
            elif visit := self.under_way.pop(sock.recv(65535)[-12:], None):
                visit.arrived = True
        return bool(ready)


def play(edge: Edge, visits: Sequence[Visit]) -> list[Visit]:
    """Returns those whose packet was lost. A look-up with no answer, or a wrong one, raises."""
    with ExitStack() as sockets:
        state, begun = _Play(edge, sockets), time.monotonic()
        for visit in sorted(visits, key=lambda visit: visit.start):
            while (left := begun + visit.start - time.monotonic()) > 0:
                state.step(left)
            state.begin(visit)
        while state.asking:
            if not state.step(DEADLINE):
                raise LabError("no answer for " + ", ".join(
                    far_name(visit.name) for visit, _ in state.asking.values()))
        end = time.monotonic() + LOST_AFTER
        while state.under_way and state.step(end - time.monotonic()):
            pass
    return [visit for visit in visits if not visit.arrived]
