"""One TCP stream, and small packets, between the hosts of two sites."""

import json
import os
from pathlib import Path

from lab import Daemon, Lab, TwoSites, connect, wait_for
from report import Report, ratios, spread
from rig import Effort, bench_tool, ipv4

BUILTIN, DAEMON = "premap-itr, builtin", "premap-itr, builtin, `forwarding = daemon`"
NO_OFFLOAD = "premap-itr, builtin, `forwarding = daemon`, `offload = false`"
OOR, VXLAN = "Open Overlay Router", "The kernel's VXLAN"
SETTINGS = {BUILTIN: "", DAEMON: "forwarding = daemon",
            NO_OFFLOAD: "forwarding = daemon offload = false"}
# Behind site b's host. Each /28 is a mapping, as tools/spray.c expects.
FAR, FAR_FIRST, FAR_MAPPINGS = "10.32.0.0/11", 10 << 24 | 32 << 16, 100_000


class Network:
    def __init__(self, lab: Lab, routers: str) -> None:
        self.sites = sites = TwoSites(lab)
        self.itr: Daemon | None = None
        sites.b.router.ip(f"route add {FAR} via {sites.b.address}")
        sites.b.host.ip(f"route add local {FAR} dev lo")
        self._sink = sites.b.host.udp(port=9)
        if routers == VXLAN:
            self._join_by_vxlan()
        else:
            self._join_by_lisp(routers)
        lab.start(sites.b.host, "iperf3", "--server", "--forceflush").wait_output("listening")
        connect(sites.a.host, sites.b.host, sites.b.address)[1].close()

    def _join_by_vxlan(self) -> None:
        a, b = self.sites.a, self.sites.b
        for near, far in (a, b), (b, a):
            near.router.ip(
                f"link add vx0 up type vxlan id 1 dstport 4789 remote {far.rloc} dev wan0",
                f"addr add 172.16.0.{near.number}/24 dev vx0",
                f"route add {far.eid} via 172.16.0.{far.number}")
        a.router.ip(f"route add {FAR} via 172.16.0.{b.number}")

    def _join_by_lisp(self, routers: str) -> None:
        sites = self.sites
        if routers == OOR:
            sites.start_ms()
            sites.start_oor(sites.a, debug=0)
            sites.start_oor(sites.b, debug=0)
        else:
            far = "".join(f"{ipv4(FAR_FIRST + 16 * index)}/28 {sites.b.rloc}\n"
                          for index in range(FAR_MAPPINGS if routers == BUILTIN else 1))
            path = sites.lab.write("far.txt", far)
            sites.lab.ms(sites.map_server, f'mappings = "{path}"\n' + sites.ms_config().replace(
                '"10.2.0.0/16"', f'"10.2.0.0/16", "{FAR}"'))
            extra = f"cache-size = {2 * FAR_MAPPINGS}\nbuiltin {{ {SETTINGS[routers]} }}"
            self.itr = sites.start_itr(sites.a, extra)
            sites.lab.itr(sites.b.router, sites.itr_config(sites.b, extra).replace(
                "eids = {", f'eids = {{"{FAR}", '))
        sites.wait_registered()

    def set_wire(self, wire: bool) -> None:
        """As a real network: no packet crosses the core whole, and the receiver joins them."""
        whole, joined = ("off", "on") if wire else ("on", "off")
        for site in self.sites.a, self.sites.b:
            port = self.sites.core.port(site.router).name
            for namespace, name in (site.router, "wan0"), (self.sites.core.switch, port):
                namespace.run("ethtool", "-K", name, "tso", whole, "gso", whole,
                              "tx-udp_tnl-segmentation", whole, "tx-udp_tnl-csum-segmentation",
                              whole, "tx-udp-segmentation", whole)
            site.router.run("ethtool", "-K", "wan0", "gro", joined)

    def megabits(self, seconds: int, wire: bool) -> float:
        self.set_wire(wire)
        done = self.sites.a.host.run("iperf3", "--client", self.sites.b.address, "--time", seconds,
                                     "--json")
        self.set_wire(False)
        return float(json.loads(done.stdout)["end"]["sum_received"]["bits_per_second"]) / 1e6

    def _spray(self, mappings: int, packets: int) -> None:
        self.sites.a.host.run(bench_tool("spray"), ipv4(FAR_FIRST), mappings, packets, timeout=600)

    def _delivered(self) -> int:
        (link,) = json.loads(self.sites.b.host.run("ip", "-j", "-s", "link", "show", "lan0").stdout)
        return int(link["stats64"]["rx"]["packets"])

    def _is_warm(self, mappings: int) -> bool:
        self._spray(mappings, max(mappings, 1000))
        return not self.itr or not self.itr.show("router", forwarding="kernel") or \
            self.itr.stats()["prefixes_in_kernel"] >= mappings

    def small_packets(self, mappings: int, packets: int) -> float:
        """Thousands delivered, for each second of any processor's time."""
        wait_for(lambda: self._is_warm(mappings), "the mappings to be in use", 300)
        delivered, busy = self._delivered(), busy_seconds()
        self._spray(mappings, packets)
        busy = busy_seconds() - busy
        return (self._delivered() - delivered) / busy / 1000


def busy_seconds() -> float:
    user, nice, system, _, _, hard, soft = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + hard + soft) / os.sysconf("SC_CLK_TCK")


def measure(lab: Lab, effort: Effort) -> Report:
    networks = {routers: Network(lab, routers) for routers in (*SETTINGS, OOR, VXLAN)}
    seconds, packets = max(effort.seconds // 2, 1), 200_000 * effort.seconds
    virtual, wire, small, many = ({routers: list[float]() for routers in networks}
                                  for _ in range(4))
    for _ in range(effort.rounds):
        for routers, network in networks.items():
            virtual[routers].append(network.megabits(seconds, wire=False))
            wire[routers].append(network.megabits(seconds, wire=True))
    for mappings, rates, measured in (1, small, (BUILTIN, DAEMON, VXLAN)), \
            (FAR_MAPPINGS, many, (BUILTIN,)):
        for routers in effort.rounds * measured:
            rates[routers].append(networks[routers].small_packets(mappings, packets))
    report = Report("Forwarding through two routers", [
        "Routers", "One TCP stream, virtual links", "The same, as on a wire",
        "Small packets for a CPU second", f"The same, {FAR_MAPPINGS:,} mappings"])
    for routers in networks:
        report.row(routers, *(spread(rates[routers], 0, unit) if rates[routers] else ""
                              for rates, unit in ((virtual, "Mbit/s"), (wire, "Mbit/s"),
                                                  (small, "thousand"), (many, "thousand"))))
    report.at_least("One TCP stream, builtin over OOR",
                    ratios(virtual[BUILTIN], virtual[OOR]), 5, 1)
    for what, rates in (("One TCP stream", virtual), ("One TCP stream as on a wire", wire),
                        ("Small packets", small)):
        report.at_least(f"{what}, builtin over VXLAN", ratios(rates[BUILTIN], rates[VXLAN]), 0.8, 2)
    report.at_least(f"Small packets, {FAR_MAPPINGS:,} mappings over one",
                    ratios(many[BUILTIN], small[BUILTIN]), 0.8, 2)
    return report
