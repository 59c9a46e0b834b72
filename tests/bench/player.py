"""Plays a recording: its client, and the DNS servers that answer as they did then."""

import heapq
import itertools
import select
import socket
import struct
import time
from functools import partial
from typing import Callable

from lab import MAP_SERVER, LabError, TwoSites, lisp
from lab.dns import RESOLVER
from lab.namespace import family
from lab.topology import AUTHORITY
from recording import Lookup
from rig import receive_timed, stamp_arrivals

FLOW_PORT = 7000
SERVER_DNS = "127.0.0.53"  # beside the Map-Resolver, so that DNS is as fast there as at the site
RECURSION_DESIRED, ANSWER = 0x0100, 0x8180
GIVE_UP = 5


def query_of(number: int, lookup: Lookup) -> bytes:
    name = b"".join(bytes([len(label)]) + label for label in lookup.name.encode().split(b"."))
    return struct.pack("!6H", number, RECURSION_DESIRED, 1, 0, 0, 0) + name + \
        struct.pack("!xHH", lookup.kind, 1)


class Player:
    """One thread and one list of things to do, so that no lock delays a timed step."""

    def __init__(self, sites: TwoSites, lookups: list[Lookup]) -> None:
        self.sites, self.lookups = sites, lookups
        self._due: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._readers: dict[socket.socket, Callable[[socket.socket], None]] = {
            sites.authority.udp(AUTHORITY, 53): self._answer,
            sites.map_server.udp(SERVER_DNS, 53): self._answer}
        self._current: dict[str, dict[int, Lookup]] = {}

    def _after(self, delay: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._due, (time.monotonic() + delay, next(self._order), action))

    def _run(self, done: Callable[[], bool]) -> None:
        """Until all is done, or nothing has happened for GIVE_UP seconds."""
        while self._due or not done():
            wait = max(self._due[0][0] - time.monotonic(), 0) if self._due else GIVE_UP
            ready = select.select(list(self._readers), [], [], wait)[0]
            if not ready and not self._due:
                return
            for sock in ready:
                self._readers[sock](sock)
            while self._due and self._due[0][0] <= time.monotonic():
                heapq.heappop(self._due)[2]()

    def _note(self, lookup: Lookup) -> None:
        self._current.setdefault(lookup.name, {})[lookup.kind] = lookup

    def _rewind(self) -> None:
        for lookup in reversed(self.lookups):
            self._note(lookup)

    def _answer(self, sock: socket.socket) -> None:
        """As the name's latest look-up was answered, but with TTL 0 so that each one comes here."""
        query, peer = sock.recvfrom(2048)
        reader = lisp.Reader(query[12:])
        labels = iter(lambda: reader.take(reader.take(1)[0]).decode().lower(), "")
        name, kind = ".".join(labels), reader.unpack("HH")[0]
        kinds = self._current.get(name, {})
        addresses = kinds[kind].addresses if kind in kinds else []
        records = [socket.inet_pton(family(address), address) for address in addresses]
        message = query[:2] + struct.pack("!5H", ANSWER, 1, len(records), 0, 0) + \
            query[12:12 + len(name) + 6] + b"".join(
                struct.pack("!HHHIH", 0xC00C, kind, 1, 0, len(data)) + data for data in records)
        timed = kinds.get(kind) or next(iter(kinds.values()), None)
        self._after(timed.dns_time if timed else 0, partial(sock.sendto, message, peer))

    def ask_from_far_site(self) -> None:
        """Site b's router asks the Map-Resolver for each name once."""
        site, server = self.sites.b, (MAP_SERVER, lisp.PORT)
        names = list(dict.fromkeys(lookup.name for lookup in self.lookups))
        replies = []
        self._rewind()
        with site.router.udp(site.rloc) as sock:
            self._readers[sock] = lambda sock: replies.append(sock.recv(2048))
            for number, name in enumerate(names):
                request = lisp.Request([name], [site.rloc], site.address).pack()
                message = lisp.ecm(request, site.rloc, server[0], sock.getsockname()[1])
                self._after(number / 250, partial(sock.sendto, message, server))
            self._run(lambda: len(replies) >= len(names))
            del self._readers[sock]
        if len(replies) < len(names):
            raise LabError(f"the Map-Resolver answered only {len(replies)} of {len(names)} names")

    def play(self) -> list[float | None]:
        """For each first packet, its milliseconds to the far host, or None if it was lost."""
        near, far = self.sites.a.host, self.sites.b.host
        planned = sum(len(lookup.flows) for lookup in self.lookups)
        open_lookups = dict(enumerate(self.lookups))
        departures, numbers = self.sites.lab.capture(near, "lan0"), itertools.count()
        arrived: dict[bytes, float] = {}

        def ask(number: int, query: bytes) -> None:
            self._note(self.lookups[number])
            stub.sendto(query, (RESOLVER, 53))

        def start_flow(address: str) -> None:
            sender = ipv6 if ":" in address else ipv4
            sender.sendto(next(numbers).to_bytes(2, "big"), (address, FLOW_PORT))

        def follow_answer(sock: socket.socket) -> None:
            lookup = open_lookups.pop(int.from_bytes(sock.recv(4096)[:2], "big"), None)
            for flow in lookup.flows if lookup else []:
                self._after(flow.pause, partial(start_flow, flow.address))

        with near.udp() as stub, near.udp() as ipv4, near.udp("::") as ipv6, \
                stamp_arrivals(far.udp("::", FLOW_PORT)) as sink:
            self._readers[stub] = follow_answer
            self._readers[sink] = lambda sock: arrived.update([receive_timed(sock)])
            self._rewind()
            for number, lookup in enumerate(self.lookups):
                self._after(0.1 + lookup.time, partial(ask, number, query_of(number, lookup)))
            self._run(lambda: len(arrived) >= planned)
            del self._readers[stub], self._readers[sink]
        left = {packet[-2:]: moment for moment, packet in departures.stop()
                if packet[-8:-4] == struct.pack("!HH", FLOW_PORT, 10)}
        if len(left) < planned:
            raise LabError(f"DNS answered only {len(left)} of {planned} flows")
        return [1000 * (arrived[key] - left[key]) if key in arrived else None for key in left]
