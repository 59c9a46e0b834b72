"""One site with unmodified Open Overlay Routers, set up as the manual says.

    edge = Edge(lab, Layout(routers=2, serve=True))
    edge.start()
    assert visits.play(edge, [Visit("new", name=0, client=1)]) == []     # none is lost

                                            resolvers, if `behind`
                                               .53  .54
                                10.1.1.0/24 ────┴────┴──┬──
                                                        │ .1
     clients   authority   resolvers                  inner
    .101-.104     .50       .53  .54                    │ .2
    ────┴──────────┴─────────┴────┴──┬─────────────┬────┴──  lan     lan0
    10.1.0.0/24                      │ .11-.14     │ .21-.24
    fd00:1::/64                   routers       sidecars, if `beside`
                                     │ .11-.14     │ .21-.24
    192.0.2.0/24  ───┬───────┬───────┴─────────────┴───────  core    wan0
    2001:db8::/64    │ 20 ms │
                     .1     .99
                map_server  far

An IPv6 address ends in the same digits as its IPv4 twin. Name number N is nN.example. It has an
address in a /24 and in a /48 of its own, and all of those are mapped to `far`, where no router
runs: a socket there takes the tunnel's packets.
"""

import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Sequence

from . import lisp, oor
from .core import Lab
from .daemon import Daemon
from .dns import Unbound
from .namespace import Namespace
from .process import BUILD, ROOT, Process, wait_for
from .segment import Segment
from .topology import listed

CLIENTS = 4
MAPPING_MS = 20
KEY = "key-of-paris"
EIDS = {4: "10.1.0.0/16", 6: "fd00:1::/32"}


@dataclass(frozen=True)
class Net:
    stem4: str
    stem6: str

    def address(self, version: int, last: int) -> str:
        return f"{self.stem4 if version == 4 else self.stem6}{last}"

    def prefix(self, version: int, last: int = 0) -> str:
        return f"{self.address(version, last)}/{24 if version == 4 else 64}"


LAN, SERVERS = Net("10.1.0.", "fd00:1::"), Net("10.1.1.", "fd00:1:1::")
HOPS = Net(LAN.stem4, "fe80::")
CORE = Net("192.0.2.", "2001:db8::")
# The last digits of each host's addresses, or of the first of its kind.
GATEWAY, INNER, ROUTER, SIDECAR, AUTHORITY, RESOLVER, CLIENT = 1, 2, 11, 21, 50, 53, 101
MAP_SERVER, FAR = 1, 99


def far_name(number: int) -> str:
    return f"n{number}.example"


def far_address(number: int, version: int) -> str:
    if version == 4:
        return f"10.{128 + number // 256}.{number % 256}.10"
    return f"fd00:80:{number + 1:x}::10"


def far_prefix(number: int, version: int) -> str:
    length = 24 if version == 4 else 48
    return str(ipaddress.ip_network((far_address(number, version), length), strict=False))


def add_queue_rules(host: Namespace, interface: str) -> None:
    """The very rules of the manual."""
    rules = re.findall(r"^iptables (.*)", (ROOT / "docs/deploy-tap.md").read_text(), re.M)
    assert rules
    for program in "iptables", "ip6tables":
        for rule in rules:
            host.run(program, *rule.replace("lan0", interface).split())


@dataclass(frozen=True)
class Layout:
    routers: int = 2
    # With `standby`, all hosts use a gateway address that the first router has. Without it,
    # client N uses router N modulo their number, and other hosts have a route through all.
    standby: bool = False
    sidecar_each: bool = False  # or one for all the routers
    beside: bool = True         # sidecars have hosts of their own, or run on the routers
    by_route: bool = False      # a sidecar beside the routers finds them in its default route
    serve: bool = False
    state_dir: bool = False
    resolvers: int = 1
    threads: int = 1            # of each resolver
    behind: bool = False        # a router lies between the resolvers and the LAN
    sender: Literal["module", "tap", "none"] = "module"
    # An IPv6 site has IPv6 locators too. The others have IPv4 locators.
    family: Literal["ipv4", "dual", "ipv6"] = "ipv4"
    link_local: bool = False    # IPv6 default routes lead to fe80::N, as advertised ones do

    @property
    def versions(self) -> tuple[int, ...]:
        """The first is the one that configurations use."""
        return {"ipv4": (4,), "dual": (4, 6), "ipv6": (6,)}[self.family]


class Edge:
    """Only the network is made at first. With margin_ms=None the sidecars use their default."""

    def __init__(self, lab: Lab, layout: Layout, names: int = 100, hold_ms: int = 1000,
                 margin_ms: int | None = 200, library: Path = BUILD / "lib/premap.so") -> None:
        self.lab, self.layout, self.names = lab, layout, names
        self.hold_ms, self._margin_ms, self._library = hold_ms, margin_ms, library
        self._version = layout.versions[0]
        self._hops = HOPS if layout.link_local else LAN
        self.routers: list[Process] = []
        self.sidecars: list[Daemon] = []
        self.resolvers: list[Unbound] = []
        self.taps: list[Process] = []
        self.lan, self.core = lab.segment("lan", arp=True), lab.segment("core")
        self.map_server = self._join_core(lab.namespace("ms"), MAP_SERVER, MAPPING_MS)
        self.far = self._join_core(lab.namespace("far"), FAR)
        self.tunnel = self.far.udp(CORE.address(self._version, FAR), 4341)
        self.router_hosts = [self._add_router(number) for number in range(layout.routers)]
        self._active = 0
        if layout.standby:
            self._change_gateway("add")
        count = layout.routers if layout.sidecar_each else 1
        self.sidecar_hosts = [self._add_sidecar(number) if layout.beside
                              else self.router_hosts[number] for number in range(count)]
        self.authority = self._add_host("authority", AUTHORITY)
        self.clients = [self._add_host(f"client{number}", CLIENT + number,
                                       [number % layout.routers]) for number in range(CLIENTS)]
        self.resolver_hosts = self._add_resolvers_behind() if layout.behind else [
            self._add_host(f"resolver{number}", RESOLVER + number)
            for number in range(layout.resolvers)]

    def _join_core(self, host: Namespace, last: int, rtt_ms: float = 0) -> Namespace:
        self.core.attach(host, "wan0", CORE.prefix(self._version, last), rtt_ms=rtt_ms)
        return host

    def _join(self, segment: Segment, net: Net, host: Namespace, last: int,
              interface: str = "lan0") -> Namespace:
        segment.attach(host, interface, *(net.prefix(each, last) for each in self.layout.versions))
        return host

    def _forwarder(self, name: str) -> Namespace:
        host = self.lab.namespace(name)
        host.sysctl("ipv4/ip_forward", 1)
        host.sysctl("ipv6/conf/all/forwarding", 1)
        return host

    def _add_router(self, number: int) -> Namespace:
        host = self._join_core(self._forwarder(f"router{number}"), ROUTER + number)
        self._join(self.lan, LAN, host, ROUTER + number)
        if self.layout.link_local:
            host.ip(f"address add {HOPS.prefix(6, ROUTER + number)} dev lan0")
        return host

    def _add_sidecar(self, number: int) -> Namespace:
        host = self._add_host(f"sidecar{number}", SIDECAR + number)
        return self._join_core(host, SIDECAR + number)

    def _add_host(self, name: str, last: int, routers: Sequence[int] = ()) -> Namespace:
        host = self._join(self.lan, LAN, self.lab.namespace(name), last)
        hops = [GATEWAY] if self.layout.standby else [
            ROUTER + number for number in routers or range(self.layout.routers)]
        for version in self.layout.versions:
            host.ip("route add default " + " ".join(
                f"nexthop via {self._hops.address(version, hop)} dev lan0" for hop in hops))
        return host

    def _add_resolvers_behind(self) -> list[Namespace]:
        versions = self.layout.versions
        for port in self.lan.ports:
            port.namespace.ip(*(f"route add {SERVERS.prefix(version)} via "
                                f"{LAN.address(version, INNER)}" for version in versions))
        servers, inner = self.lab.segment("servers", arp=True), self._forwarder("inner")
        self._join(self.lan, LAN, inner, INNER)
        self._join(servers, SERVERS, inner, GATEWAY, "lan1")
        hosts = [self._join(servers, SERVERS, self.lab.namespace(f"resolver{number}"),
                            RESOLVER + number) for number in range(self.layout.resolvers)]
        for host in hosts:
            host.ip(*(f"route add default via {SERVERS.address(version, GATEWAY)}"
                      for version in versions))
        return hosts

    def _change_gateway(self, verb: str) -> None:
        self.router_hosts[self._active].ip(*(
            f"address {verb} {self._hops.prefix(version, GATEWAY)} dev lan0"
            for version in self.layout.versions))

    def take_over(self, router: int) -> None:
        """Moves the gateway address. Hosts forget where it was, as VRRP would make them."""
        self._change_gateway("del")
        self._active = router
        self._change_gateway("add")
        for port in self.lan.ports:
            port.namespace.ip(*(f"neigh flush to {self._hops.address(version, GATEWAY)}"
                                for version in self.layout.versions))

    def router_of(self, client: int) -> int:
        return self._active if self.layout.standby else client % self.layout.routers

    def resolver_address(self, number: int, version: int) -> str:
        return (SERVERS if self.layout.behind else LAN).address(version, RESOLVER + number)

    def _sidecar_address(self, net: Net, number: int) -> str:
        return net.address(self._version, (SIDECAR if self.layout.beside else ROUTER) + number)

    def start(self) -> None:
        """Starts every program, and waits until all the routers have registered."""
        self.start_ms()
        self.start_authority()
        self.sidecars = [self.lab.itr(host, self.sidecar_config(number))
                         for number, host in enumerate(self.sidecar_hosts)]
        self.routers = [self.start_router(number) for number in range(self.layout.routers)]
        for number in range(self.layout.resolvers):
            self.start_resolver(number)
        with self.map_server.udp(address := CORE.address(self._version, MAP_SERVER)) as sock:
            for version in self.layout.versions:
                wait_for(lambda: any(len(record.locators) == self.layout.routers for record in
                                     lisp.ask(sock, address, LAN.address(version, CLIENT))),
                         "all the routers to register")

    def start_ms(self) -> Daemon:
        mappings = self.lab.write("mappings.txt", "".join(
            f"{far_prefix(number, version)} {CORE.address(self._version, FAR)}\n"
            for number in range(self.names) for version in self.layout.versions))
        rlocs = {CORE.address(self._version, ROUTER + number)
                 for number in range(self.layout.routers)}
        rlocs |= {self._sidecar_address(CORE, number) for number in range(len(self.sidecar_hosts))}
        return self.lab.ms(self.map_server, f"""mappings = "{mappings}"
site "paris" {{
 key = "{KEY}"
 prefixes = {listed(EIDS.values())}
 rlocs = {listed(sorted(rlocs))}
}}
""")

    def start_authority(self) -> Process:
        records = "".join(
            f"{far_name(number)}. {'A' if version == 4 else 'AAAA'} "
            f"{far_address(number, version)}\n"
            for number in range(self.names) for version in self.layout.versions)
        return self.lab.nsd(self.authority, {"example": records},
                            [LAN.address(self._version, AUTHORITY)])

    def sidecar_config(self, number: int) -> str:
        layout = self.layout
        config = f"""router = prime
rlocs = "{self._sidecar_address(CORE, number)}"
eids = {listed(EIDS[version] for version in layout.versions)}
map-resolver "{CORE.address(self._version, MAP_SERVER)}" {{ }}
triggers {{ enable = true }}
"""
        if layout.serve:
            config += f'serve = "{self._sidecar_address(LAN, number)}"\n'
        if layout.state_dir:
            config += f'state-dir = "{self.lab.directory}/state{number}"\n'
        config += "prime {\n"
        # With no list, a sidecar serves the next hops of its route, or else its own host.
        if not layout.by_route and (layout.beside or len(self.sidecar_hosts) < layout.routers):
            routers = [number] if layout.sidecar_each else range(layout.routers)
            addresses = (LAN.address(self._version, ROUTER + router) for router in routers)
            config += f" routers = {listed(addresses)}\n"
        if self._margin_ms is not None:
            config += f" margin-ms = {self._margin_ms}\n"
        return config + "}\n"

    def start_router(self, number: int) -> Process:
        sidecar = self._sidecar_address(LAN, number if self.layout.sidecar_each else 0)
        return self.lab.oor(self.router_hosts[number], oor.xtr_config(
            [EIDS[version] for version in self.layout.versions],
            [CORE.address(self._version, ROUTER + number)], KEY,
            CORE.address(self._version, MAP_SERVER), sidecar if self.layout.serve else None), 0)

    def start_resolver(self, number: int) -> None:
        layout, host = self.layout, self.resolver_hosts[number]
        # Multicast does not cross the inner router, so a resolver behind it names each sidecar.
        groups = [self._sidecar_address(LAN, sidecar)
                  for sidecar in range(len(self.sidecar_hosts)) if layout.behind]
        module = f"hold-ms = {self.hold_ms}\n" + (
            f"group = {listed(groups)}\n" if groups else "")
        self.resolvers.append(self.lab.unbound(
            host, module if layout.sender == "module" else None, library=self._library,
            stubs={"example": LAN.address(self._version, AUTHORITY)},
            listen=[self.resolver_address(number, version) for version in layout.versions],
            server=f"num-threads: {layout.threads}"))
        if layout.sender == "tap":
            add_queue_rules(host, "lan0")
            where = [f"--group={group}" for group in groups]
            self.taps.append(self.lab.tap(host, "--queue", 53, "--hold-ms", self.hold_ms, *where))
