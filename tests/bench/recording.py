"""The look-ups and first packets in a capture of real clients, moved into the lab."""

import ipaddress
import re
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Iterator, Sequence

from lab import LabError

SPACE4, SPACE6 = "10.128.0.0/10", "fd00:8000::/17"
PREFIXES_MAX = 16384
LOOKUPS_MAX, SECONDS_MAX = 4000, 20  # of one capture; the seconds are those of the replay
QUIET = 0.06    # a longer gap in which no look-up is under way is cut to this
DNS_MAX = 0.9   # the lab's Unbound asks again after a second
A, AAAA, HTTPS = 1, 28, 65
FILTER = "!icmp && !icmpv6 && (udp || (tcp.flags.syn == 1 && tcp.flags.ack == 0))"
FIELDS = ["frame.time_relative", "ip.src", "ip.dst", "ipv6.src", "ipv6.dst", "udp.srcport",
          "udp.dstport", "dns.id", "dns.flags.response", "dns.flags.recdesired", "dns.qry.name",
          "dns.qry.type", "dns.a", "dns.aaaa"]


@dataclass
class Flow:
    """The first packet to a prefix."""

    address: str
    pause: float  # since the answer that gave the address


@dataclass
class Lookup:
    time: float
    name: str
    kind: int
    dns_time: float
    addresses: list[str]
    flows: list[Flow] = field(default_factory=list)


@dataclass
class Recording:
    lookups: list[Lookup]
    unannounced: int  # first packets that followed no look-up
    whole: bool       # nothing was left out for LOOKUPS_MAX or SECONDS_MAX


def prefix_of(address: str) -> str:
    """What counts as one mapping."""
    return str(ipaddress.ip_network((address, 48 if ":" in address else 24), strict=False))


def packets(path: Path) -> Iterator[dict[str, str]]:
    fields = [word for name in FIELDS for word in ("-e", name)]
    done = subprocess.run(["tshark", "-n", "-r", path, "-Y", FILTER, "-T", "fields", *fields],
                          capture_output=True, text=True, errors="replace")
    # A capture that breaks off in its last packet is an error to tshark, but still of use.
    if done.returncode != 0 and not done.stdout:
        raise LabError(f"cannot read {path}: {done.stderr.strip().splitlines()[-1]}")
    for line in done.stdout.splitlines():
        packet = dict(zip(FIELDS, line.split("\t")))
        for end in "src", "dst":
            packet[end] = (packet[f"ipv6.{end}"] or packet[f"ip.{end}"]).split(",")[-1]
        if packet["src"]:
            yield packet


class Reader:
    """Pairs queries with their answers, and first packets with the last answer that led there."""

    def __init__(self) -> None:
        self.lookups: list[Lookup] = []
        self.unannounced = 0
        self._asked: dict[tuple[str, ...], float] = {}
        self._answers: dict[str, Lookup] = {}
        self._conversations: set[frozenset[tuple[str, str]]] = set()
        self._reached: set[str] = set()
        self._local: set[str] = set()

    def take(self, packet: dict[str, str]) -> None:
        time = float(packet["frame.time_relative"])
        ports = packet["udp.srcport"], packet["udp.dstport"]
        conversation = frozenset(zip((packet["src"], packet["dst"]), ports))
        if "53" in ports:
            self._take_dns(time, packet)
        elif not ports[0] or conversation not in self._conversations:
            self._conversations.add(conversation)
            self._take_flow(time, packet["dst"])

    def _take_dns(self, time: float, packet: dict[str, str]) -> None:
        name, kind = packet["dns.qry.name"].lower(), packet["dns.qry.type"]
        if kind not in (str(A), str(AAAA), str(HTTPS)) or len(name) > 240 or \
                not re.fullmatch(r"([\w-]{1,63}\.)+[a-z][\w-]{0,50}", name, re.ASCII):
            return
        if packet["dns.flags.response"] not in ("1", "True"):
            # Without RD it is a resolver's own query, not a client's.
            if packet["dns.flags.recdesired"] in ("1", "True"):
                self._asked.setdefault((packet["src"], packet["dns.id"], name, kind), time)
                self._local.add(prefix_of(packet["src"]))
            return
        asked = self._asked.pop((packet["dst"], packet["dns.id"], name, kind), None)
        if asked is None:
            return
        found = {A: packet["dns.a"], AAAA: packet["dns.aaaa"]}.get(int(kind), "")
        addresses = [address for address in found.split(",")[:32] if address]
        self.lookups.append(Lookup(asked, name, int(kind), max(time - asked, 0), addresses))
        self._answers.update(dict.fromkeys(addresses, self.lookups[-1]))

    def _take_flow(self, time: float, address: str) -> None:
        prefix = prefix_of(address)
        if prefix in self._reached or prefix in self._local or address == "255.255.255.255" or \
                ipaddress.ip_address(address).is_multicast:
            return
        self._reached.add(prefix)
        if lookup := self._answers.get(address):
            lookup.flows.append(Flow(address, max(time - lookup.time - lookup.dns_time, 0)))
        else:
            self.unannounced += 1


def squeeze(lookups: list[Lookup]) -> None:
    """Cuts the quiet gaps. A pause that spans one is still longer than a mapping takes."""
    spans = [(lookup.time, lookup.time + lookup.dns_time) for lookup in lookups]
    spans += [(lookup.time + lookup.dns_time + flow.pause,) * 2
              for lookup in lookups for flow in lookup.flows]
    spans.sort()
    cut = busy_until = spans[0][0]
    cuts = {}
    for start, end in spans:
        cut += max(start - busy_until - QUIET, 0)
        cuts[start] = cut
        busy_until = max(busy_until, end)
    for lookup in lookups:
        for flow in lookup.flows:
            flow.pause -= cuts[lookup.time + lookup.dns_time + flow.pause] - cuts[lookup.time]
        lookup.time -= cuts[lookup.time]


class Mover:
    """Gives each prefix of each capture a place of its own in the lab's space."""

    def __init__(self) -> None:
        self._places: dict[tuple[int, str], int] = {}

    def address(self, capture: int, address: str) -> str:
        place = self._places.setdefault((capture, prefix_of(address)), len(self._places))
        if place >= PREFIXES_MAX:
            raise LabError(f"the answers hold more than {PREFIXES_MAX} prefixes")
        space, shift = (SPACE6, 80) if ":" in address else (SPACE4, 8)
        last = ipaddress.ip_address(address).packed[-1]
        return str(ipaddress.ip_network(space)[place << shift | min(max(last, 1), 254)])

    def lookup(self, capture: int, lookup: Lookup) -> Lookup:
        """Each capture gets top-level domains of its own, so zones keep their depth."""
        return Lookup(lookup.time, f"{lookup.name}-{capture}", lookup.kind,
                      min(lookup.dns_time, DNS_MAX),
                      list(dict.fromkeys(self.address(capture, a) for a in lookup.addresses)),
                      [Flow(self.address(capture, flow.address), flow.pause)
                       for flow in lookup.flows if lookup.time + flow.pause < SECONDS_MAX + 2])


def read(paths: Sequence[Path]) -> Recording:
    """Several captures play side by side, and share no name and no prefix."""
    recording, mover = Recording([], 0, True), Mover()
    for number, path in enumerate(paths):
        reader = Reader()
        for packet in packets(path):
            reader.take(packet)
        if not any(lookup.flows for lookup in reader.lookups):
            raise LabError(f"{path} has no DNS answer over UDP that a connection follows")
        squeeze(reader.lookups)
        early = sorted((lookup for lookup in reader.lookups if lookup.time < SECONDS_MAX),
                       key=lambda lookup: lookup.time)[:LOOKUPS_MAX]
        recording.lookups += [mover.lookup(number, lookup) for lookup in early]
        recording.unannounced += reader.unannounced
        recording.whole &= len(early) == len(reader.lookups)
    return recording
