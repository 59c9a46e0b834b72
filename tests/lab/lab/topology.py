"""The standard network: two LISP sites, a Map-Server and an authoritative DNS server.

    a.host    resolver    a.router            b.router     b.host
      .10       .53         .1                  .1          .10
    ───┴─────────┼───────────┼─ a.lan     b.lan ─┼───────────┴───     lan0
     10.1.0.0/24 │           │                   │ 10.2.0.0/24
     fd00:1::/64 │           │                   │ fd00:2::/64
                .54         .11                 .12
    core ────────┴─────┬─────┴─────────┬─────────┴───                 wan0
     192.0.2.0/24      │ dns_ms        │ mapping_ms
     2001:db8::/64    .53             .1
                   authority       map_server

An IPv6 address ends in the same digits as its IPv4 twin. The routers have no default route, so
nothing passes between the sites except through LISP. Site a is paris.example, and b lyon.example;
www is each one's host.
"""

import socket
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Iterable

from . import lisp, oor
from .core import Lab
from .daemon import Daemon
from .dns import Unbound
from .namespace import Namespace
from .process import Process, wait_for
from .segment import Segment

MAP_SERVER = "192.0.2.1"
AUTHORITY = "192.0.2.53"
TRIGGERS = 'triggers {\n enable = true\n interface = "lan0"\n}\n'


def listed(items: Iterable[str]) -> str:
    """A list in a configuration file."""
    return "{" + ", ".join(f'"{item}"' for item in items) + "}"


@dataclass
class Site:
    name: str
    number: int
    lan: Segment
    router: Namespace
    host: Namespace

    def __post_init__(self) -> None:
        n = self.number
        self.key = f"key-of-{self.name}"
        self.eid, self.eid6 = f"10.{n}.0.0/24", f"fd00:{n}::/64"
        self.rloc, self.rloc6 = f"192.0.2.1{n}", f"2001:db8::1{n}"
        self.address, self.address6 = f"10.{n}.0.10", f"fd00:{n}::10"  # the host's
        self.sidecar_rloc = f"192.0.2.2{n}"
        self.www = f"www.{self.name}.example"

    def join(self, namespace: Namespace, last: int) -> Namespace:
        """Puts a host on the LAN, with the router as its gateway."""
        n = self.number
        self.lan.attach(namespace, "lan0", f"10.{n}.0.{last}/24", f"fd00:{n}::{last}/64")
        if namespace is not self.router:
            namespace.ip(f"route add default via 10.{n}.0.1", f"route add default via fd00:{n}::1")
        return namespace

    def section(self, extra: str = "") -> str:
        """The site as premap-ms knows it."""
        n = self.number
        return f"""site "{self.name}" {{
 key = "{self.key}"
 prefixes = {{"10.{n}.0.0/16", "fd00:{n}::/32"}}
 rlocs = {listed([self.rloc, self.rloc6, self.sidecar_rloc])}
 as = {64500 + n}
 names = {{"{self.name}.example"}}
 {extra}
}}
"""


class TwoSites:
    """Only the network is made at first. The delays are round trips."""

    def __init__(self, lab: Lab, dns_ms: float = 0, mapping_ms: float = 0) -> None:
        self.lab = lab
        self._dns_ms = dns_ms
        self.core = lab.segment("core")
        self.map_server = self.join(lab.namespace("ms"), 1, mapping_ms)
        self.a, self.b = self.add_site("paris", 1), self.add_site("lyon", 2)

    def join(self, namespace: Namespace, last: int, rtt_ms: float = 0) -> Namespace:
        """Puts a host on the core."""
        self.core.attach(namespace, "wan0", f"192.0.2.{last}/24", f"2001:db8::{last}/64",
                         rtt_ms=rtt_ms)
        return namespace

    def add_site(self, name: str, number: int) -> Site:
        """The number is one digit."""
        lab = self.lab
        site = Site(name, number, lab.segment(f"{name}-lan"), lab.namespace(f"{name}-router"),
                    lab.namespace(f"{name}-host"))
        site.router.sysctl("ipv4/ip_forward", 1)
        site.router.sysctl("ipv6/conf/all/forwarding", 1)
        self.join(site.router, 10 + number)
        site.join(site.router, 1)
        site.join(site.host, 10)
        return site

    @cached_property
    def resolver(self) -> Namespace:
        return self.join(self.a.join(self.lab.namespace("resolver"), 53), 54)

    @cached_property
    def authority(self) -> Namespace:
        return self.join(self.lab.namespace("authority"), 53, self._dns_ms)

    def add_sidecar(self, site: Site) -> Namespace:
        """A host for `router = prime`: .2 on the site's LAN, and `sidecar_rloc` on the core."""
        return self.join(site.join(self.lab.namespace(f"{site.name}-sidecar"), 2), 20 + site.number)

    def start_nsd(self, records: str = "") -> Process:
        """Serves the zone "example": each site's www, and the records."""
        for site in self.a, self.b:
            records += f"\n{site.www}. A {site.address}\n{site.www}. AAAA {site.address6}"
        return self.lab.nsd(self.authority, {"example": records}, [AUTHORITY, "2001:db8::53"])

    def start_unbound(self, module: str | None = "", **options: Any) -> Unbound:
        """`module` adds to premap.conf, which names the interface; None is no module."""
        return self.lab.unbound(
            self.resolver, None if module is None else f'interface = "lan0"\n{module}',
            stubs={"example": AUTHORITY}, listen=["10.1.0.53", "fd00:1::53"], **options)

    def start_dns(self, module: str | None = "", records: str = "", **options: Any) -> Unbound:
        self.start_nsd(records)
        return self.start_unbound(module, **options)

    def ms_config(self, extra: str = "") -> str:
        return self.a.section() + self.b.section() + extra

    def start_ms(self, extra: str = "") -> Daemon:
        return self.lab.ms(self.map_server, self.ms_config(extra))

    def itr_config(self, site: Site, extra: str = "", *, router: str = "builtin",
                   resolver: str = "", server: str | None = "",
                   rlocs: Iterable[str] = ()) -> str:
        """`resolver` and `server` add to those sections. With server=None it does not register."""
        config = f"""router = {router}
rlocs = {listed(rlocs or [site.rloc])}
eids = {listed([site.eid, site.eid6])}
eid-space = {{"10.0.0.0/8", "fd00::/16"}}
map-resolver "{MAP_SERVER}" {{
 key = "{site.key}"
 {resolver}
}}
"""
        if server is not None:
            config += f'map-server "{MAP_SERVER}" {{\n key = "{site.key}"\n {server}\n}}\n'
        return config + extra

    def start_itr(self, site: Site, extra: str = "", **options: Any) -> Daemon:
        """The arguments are those of itr_config()."""
        return self.lab.itr(site.router, self.itr_config(site, extra, **options))

    def start_sidecar(self, site: Site, host: Namespace, extra: str = "",
                      resolver: str = "") -> Daemon:
        """`host` comes from add_sidecar()."""
        return self.lab.itr(host, self.itr_config(site, extra, router="prime", resolver=resolver,
                                                  server=None, rlocs=[site.sidecar_rloc]))

    def start_oor(self, site: Site, debug: int = 1, **options: Any) -> Process:
        """An xTR, which takes some 4 s to register. The options are those of oor.xtr_config()."""
        config = oor.xtr_config([site.eid, site.eid6], [site.rloc], site.key, **options)
        return self.lab.oor(site.router, config, debug)

    def start_oor_ms(self) -> Process:
        return self.lab.oor(self.map_server, oor.ms_config(
            {eid: site.key for site in (self.a, self.b) for eid in (site.eid, site.eid6)}))

    def wait_registered(self, *sites: Site) -> None:
        """Asks the Map-Server, from its own host, until it maps those sites, or both."""
        with self.map_server.udp(MAP_SERVER) as sock:
            for site in sites or (self.a, self.b):
                for address in site.address, site.address6:
                    self.wait_mapped(sock, address)

    def wait_mapped(self, sock: socket.socket, address: str) -> None:
        wait_for(lambda: any(record.locators for record in lisp.ask(sock, MAP_SERVER, address)),
                 f"{address} to be registered")
