"""One TCP stream between the hosts of two sites."""

import json

from lab import Lab, TwoSites, connect
from report import Report, ratios, spread
from rig import Effort

BUILTIN, NO_OFFLOAD = "premap-itr, builtin", "premap-itr, builtin, `offload = false`"
OOR, VXLAN = "Open Overlay Router", "The kernel's VXLAN"


def join_by_vxlan(sites: TwoSites) -> None:
    for near, far in (sites.a, sites.b), (sites.b, sites.a):
        near.router.ip(f"link add vx0 up type vxlan id 1 dstport 4789 remote {far.rloc} dev wan0",
                       f"addr add 172.16.0.{near.number}/24 dev vx0",
                       f"route add {far.eid} via 172.16.0.{far.number}")


def prepare(lab: Lab, routers: str) -> TwoSites:
    sites = TwoSites(lab)
    if routers == VXLAN:
        join_by_vxlan(sites)
    else:
        sites.start_ms()
        for site in sites.a, sites.b:
            if routers == OOR:
                sites.start_oor(site, debug=0)
            else:
                sites.start_itr(site, "builtin {\n offload = false\n}" * (routers == NO_OFFLOAD))
        sites.wait_registered()
    lab.start(sites.b.host, "iperf3", "--server", "--forceflush").wait_output("listening")
    connect(sites.a.host, sites.b.host, sites.b.address)[1].close()
    return sites


def megabits(sites: TwoSites, seconds: int) -> float:
    done = sites.a.host.run("iperf3", "--client", sites.b.address, "--time", seconds, "--json")
    return float(json.loads(done.stdout)["end"]["sum_received"]["bits_per_second"]) / 1e6


def measure(lab: Lab, effort: Effort) -> Report:
    networks = {routers: prepare(lab, routers) for routers in (BUILTIN, NO_OFFLOAD, OOR, VXLAN)}
    rates: dict[str, list[float]] = {routers: [] for routers in networks}
    for _ in range(effort.rounds):
        for routers, sites in networks.items():
            rates[routers].append(megabits(sites, max(effort.seconds // 2, 1)))
    report = Report("One TCP stream through two routers", ["Routers", "Throughput"])
    for routers, values in rates.items():
        report.row(routers, spread(values, 0, "Mbit/s"))
    report.at_least("One TCP stream, builtin over OOR", ratios(rates[BUILTIN], rates[OOR]), 5, 1)
    return report
