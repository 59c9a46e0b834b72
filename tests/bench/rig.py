"""What the measures share: their sizes, the CPUs, names, and a large table of mappings."""

import os
import re
import socket
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator

from lab import MAP_SERVER, ROOT, Lab, LabError, Namespace, lisp
from lab.segment import tool

NAME_LIST = ROOT.parent / "shared/captures/dns/opendns-top-domains.txt"
KEY = "bench"
LOCATOR_SETS = 10_000
SO_TIMESTAMP = 29

_CPUS = sorted(os.sched_getaffinity(0))
# What is measured runs on one CPU, and what loads it on another.
MEASURED = ["taskset", "-c", str(_CPUS[-1])]
LOADING = ["taskset", "-c", str(_CPUS[0])]


@dataclass
class Effort:
    rounds: int
    seconds: int
    tables: tuple[int, int]  # a small and a large number of mappings
    mapping_delays: tuple[int, ...]
    out: Path


def bench_tool(name: str) -> Path:
    return tool(f"build/bench/{name}")


def popular_names(count: int = 10_000) -> list[str]:
    """The most popular first, moved below "example". Generated ones fill up the list."""
    lines = NAME_LIST.read_text().lower().split() if NAME_LIST.exists() else []
    names = [name for name in lines if re.fullmatch(r"[a-z0-9-]+(\.[a-z0-9-]+)*", name)]
    names += [f"www.site{number}.com" for number in range(count)]
    return [f"{name}.example" for name in dict.fromkeys(names)][:count]


def ipv4(number: int) -> str:
    return socket.inet_ntoa(number.to_bytes(4, "big"))


def receive_timed(sock: socket.socket) -> tuple[bytes, float]:
    """With the kernel's time of arrival. The socket must have had stamp_arrivals()."""
    data, control, _, _ = sock.recvmsg(65535, 64)
    seconds, micros = struct.unpack("ll", control[0][2])
    return data, seconds + micros / 1e6


def stamp_arrivals(sock: socket.socket) -> socket.socket:
    sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
    return sock


def mappings(count: int) -> Iterator[tuple[int, int]]:
    """The /28s of 10.0.0.0/8 as in tools/tool.h, each with one of LOCATOR_SETS locators."""
    for index in range(count):
        yield (10 << 24) + 16 * index, (100 << 24 | 64 << 16) + 1 + index % LOCATOR_SETS


def mapping_file(count: int) -> str:
    return "".join(f"{ipv4(eid)}/28 {ipv4(rloc)}\n" for eid, rloc in mappings(count))


def ms_config(extra: str = "") -> str:
    """One site owns the table and every host, so that no reply is rate-limited."""
    return f"""site "all" {{
 key = "{KEY}"
 prefixes = {{"10.0.0.0/8"}}
 rlocs = {{"192.0.2.0/24", "100.64.0.0/10"}}
}}
{extra}
"""


def register_table(client: Namespace, count: int, server: str = MAP_SERVER) -> None:
    """Over UDP with HMAC-SHA-1, which both servers take."""
    records = (lisp.record(f"{ipv4(eid)}/28", ipv4(rloc)) for eid, rloc in mappings(count))
    with client.udp(port=lisp.PORT) as sock:
        while batch := [record for _, record in zip(range(40), records)]:
            sock.sendto(lisp.Register(batch, algorithm=lisp.HMAC_SHA1).pack(KEY),
                        (server, lisp.PORT))
            if sock.recv(65535)[0] >> 4 != lisp.NOTIFY:
                raise LabError("a Map-Register got no Map-Notify")


def hosts(lab: Lab, *lasts: int) -> list[Namespace]:
    """Hosts on one LAN, 192.0.2.LAST on wan0."""
    core, made = lab.segment("core"), [lab.namespace(f"host{last}") for last in lasts]
    for host, last in zip(made, lasts):
        core.attach(host, "wan0", f"192.0.2.{last}/24")
    return made
