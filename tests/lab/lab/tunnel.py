"""For tests of the data plane: fixed mappings, packets made by hand, and whole transfers."""

import random
import socket
import struct
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from . import lisp
from .daemon import Daemon
from .namespace import Namespace
from .process import wait_for
from .topology import Site, TwoSites
from .traffic import connect

DATA_PORT = 4341
IP_RECVTTL = 12
MIXES = {"4in4": (False, False), "4in6": (False, True), "6in4": (True, False),
         "6in6": (True, True)}  # whether the inner and the outer header are IPv6


def host(site: Site, ipv6: bool) -> str:
    return site.address6 if ipv6 else site.address


def rloc(site: Site, ipv6: bool) -> str:
    return site.rloc6 if ipv6 else site.rloc


def mapped(site: Site, locators: str) -> str:
    """Lines of a mapping file."""
    return f"{site.eid} {locators}\n{site.eid6} {locators}\n"


def both_mapped(sites: TwoSites) -> str:
    return mapped(sites.a, sites.a.rloc) + mapped(sites.b, sites.b.rloc)


def serve(sites: TwoSites, mappings: str) -> Daemon:
    return sites.lab.ms(sites.map_server, f'mappings = "{sites.lab.write("map.txt", mappings)}"')


def start_router(sites: TwoSites, site: Site, builtin: str = "", ipv6: bool = False,
                 extra: str = "") -> Daemon:
    """It does not register. With an IPv6 locator it has an IPv4 one too, for the Map-Resolver."""
    return sites.start_itr(site, f"builtin {{\n{builtin}\n}}\n{extra}", server=None,
                           rlocs=[site.rloc, site.rloc6][:1 + ipv6])


def start_pair(sites: TwoSites, ipv6: bool = False,
               builtin: str = "") -> tuple[Daemon, Daemon, Daemon]:
    """The Map-Resolver and both routers, with tunnels of one family."""
    server = serve(sites, "".join(mapped(site, rloc(site, ipv6)) for site in (sites.a, sites.b)))
    return (server, start_router(sites, sites.a, builtin, ipv6),
            start_router(sites, sites.b, builtin, ipv6))


def stop_for_good(sites: TwoSites, router: Daemon) -> None:
    """Stops site a's router, and removes the guard that it leaves."""
    assert router.stop() == 0
    sites.a.router.run(sites.lab.programs / "premap-itr", "-u")


def wait_dropped(router: Daemon, reason: str, count: int) -> None:
    wait_for(lambda: int(router.stats()["packets_dropped"][reason]) == count,
             f"{count} packets dropped as {reason}")


def encapsulated(source: str, destination: str, port: int, payload: bytes, iid: int = 0) -> bytes:
    """The payload of a LISP data packet that carries UDP."""
    return struct.pack("!BxxxI", 0x08 if iid else 0, iid << 8) + \
        lisp.ip_udp(source, destination, 9, port, payload)


class Marked(NamedTuple):
    data: bytes
    traffic_class: int
    ttl: int
    sender: tuple[str, int]


def mark(sock: socket.socket, traffic_class: int, ttl: int) -> None:
    if sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, traffic_class)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, traffic_class)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, ttl)


class Sink:
    """A UDP socket that tells the traffic class and the TTL of what it gets."""

    def __init__(self, namespace: Namespace, address: str, port: int = 0) -> None:
        self.socket = sock = namespace.udp(address, port)
        self.name = sock.getsockname()[:2]
        if sock.family == socket.AF_INET:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
            sock.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
        else:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)

    def receive(self) -> Marked:
        data, control, _, sender = self.socket.recvmsg(1 << 16, 256)
        values = {kind in (socket.IP_TTL, socket.IPV6_HOPLIMIT): max(value)
                  for _, kind, value in control}
        return Marked(data, values[False], values[True], sender[:2])


def transfer(source: Namespace, target: Namespace, address: str, size: int = 4 << 20) -> bool:
    """Whether that many bytes cross one TCP connection unharmed, and then the other way."""
    data = random.Random(size).randbytes(size)
    client, server = connect(source, target, address)
    with client, server, ThreadPoolExecutor() as pool:
        for sender, receiver in (client, server), (server, client):
            pool.submit(sender.sendall, data)
            with receiver.makefile("rb") as stream:
                if stream.read(size) != data:
                    return False
    return True
