"""The first-packet study's traffic: its plan, the capture for tcpreplay, and the host's part."""

import heapq
import itertools
import random
import select
import socket
import struct
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import dns.message

from lab import Process, TwoSites, lisp
from lab.dns import RESOLVER
from rig import ipv4, receive_timed, stamp_arrivals

ARRIVALS_PER_SECOND = 700
# In captures of browsers and phones, 11% of flows have no look-up and 41% of answers no flow. From
# answer to first packet takes 4 ms in the median, and under 20 ms in 80% of cases.
WITHOUT_LOOK_UP = 0.068  # of all arrivals: the host still knows the address
WITHOUT_FLOW = 0.382     # a look-up that nothing follows, such as a browser's prefetch
PAUSE_MEDIAN, PAUSE_SIGMA, PAUSE_MAX = 0.004, 1.9, 0.3  # log-normal
STUB_PORT, FLOW_PORT = 5353, 7000
SPACE = "10.128.0.0/10"


def prefix_of(rank: int) -> str:
    return f"{ipv4((10 << 24 | 128 << 16) + 256 * rank)}/24"


def host_of(rank: int) -> str:
    return prefix_of(rank).replace(".0/24", ".10")


@dataclass
class Arrival:
    time: float
    rank: int  # of its name
    looks_up: bool
    flows: bool
    pause: float


def plan(names: int, seconds: float) -> list[Arrival]:
    """Poisson arrivals and Zipf popularity, the same in every run."""
    rng = random.Random(1)
    count = round(ARRIVALS_PER_SECOND * seconds)
    times = itertools.accumulate(rng.expovariate(ARRIVALS_PER_SECOND) for _ in range(count))
    ranks = rng.choices(range(names), [1 / (rank + 1) for rank in range(names)], k=count)
    return [Arrival(moment, rank, kind >= WITHOUT_LOOK_UP, kind < 1 - WITHOUT_FLOW,
                    min(PAUSE_MEDIAN * rng.lognormvariate(0, PAUSE_SIGMA), PAUSE_MAX))
            for moment, rank in zip(times, ranks) for kind in [rng.random()]]


def write_capture(path: Path, sites: TwoSites, arrivals: list[Arrival], names: list[str]) -> None:
    """Each arrival's opening packet. Its number is the DNS ID, or the datagram's content."""
    host, resolver, router = (bytes.fromhex(sites.a.lan.port(who).mac.replace(":", ""))
                              for who in (sites.a.host, sites.resolver, sites.a.router))
    with path.open("wb") as file:
        file.write(struct.pack("IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        for number, arrival in enumerate(arrivals):
            if arrival.looks_up:
                query = dns.message.make_query(names[arrival.rank], "A", id=number).to_wire()
                packet = lisp.ip_udp(sites.a.address, RESOLVER, STUB_PORT, 53, query)
            else:
                packet = lisp.ip_udp(sites.a.address, host_of(arrival.rank), FLOW_PORT, FLOW_PORT,
                                     number.to_bytes(2, "big"))
            frame = (resolver if arrival.looks_up else router) + host + b"\x08\x00" + packet
            file.write(struct.pack("IIII", *divmod(round(1e6 * (1 + arrival.time)), 10**6),
                                   len(frame), len(frame)) + frame)


def follow_answers(stub: socket.socket, sender: socket.socket, arrivals: list[Arrival],
                   replay: Process) -> None:
    """Starts each flow its pause after the real answer, which a capture cannot wait for."""
    due: list[tuple[float, int]] = []
    end = None
    while end is None or time.monotonic() < end:
        if end is None and not replay.running():
            end = time.monotonic() + PAUSE_MAX + 0.4
        if select.select([stub], [], [], max(due[0][0] - time.monotonic(), 0) if due else 0.05)[0]:
            number = int.from_bytes(stub.recv(512)[:2], "big")
            if arrivals[number].flows:
                heapq.heappush(due, (time.monotonic() + arrivals[number].pause, number))
        while due and due[0][0] <= time.monotonic():
            number = heapq.heappop(due)[1]
            sender.sendto(number.to_bytes(2, "big"), (host_of(arrivals[number].rank), FLOW_PORT))


def play(sites: TwoSites, arrivals: list[Arrival], capture: Path) -> dict[int, float | None]:
    """For each first packet that left, its milliseconds to the far host, or None if it was lost."""
    lab, host = sites.lab, sites.a.host
    departures = lab.capture(host, "lan0")
    with host.udp(port=STUB_PORT) as stub, host.udp(port=FLOW_PORT) as sender, \
            stamp_arrivals(sites.b.host.udp(port=FLOW_PORT)) as sink:
        replay = lab.start(host, "tcpreplay", "--timer=nano", "--preload-pcap", "-i", "lan0",
                           capture, strict=True)
        follow_answers(stub, sender, arrivals, replay)
        replay.stop()
        arrived = {}
        sink.settimeout(0.3)
        with suppress(TimeoutError):
            while True:
                data, moment = receive_timed(sink)
                arrived[data] = moment
    flow = struct.pack("!HH", FLOW_PORT, FLOW_PORT)
    return {int.from_bytes(packet[28:30], "big"):
            1000 * (arrived[packet[28:30]] - left) if packet[28:30] in arrived else None
            for left, packet in departures.stop() if packet[20:24] == flow}
