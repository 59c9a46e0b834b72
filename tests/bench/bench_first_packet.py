"""What first packets suffer when many flows start behind a busy resolver, with cold caches."""

from dataclasses import dataclass

import flows
from lab import MAP_SERVER, TRIGGERS, Daemon, Lab, LabError, TwoSites, lisp
from lab.dns import RESOLVER
from plot import plot_waits
from report import Report, percentile
from rig import Effort, popular_names

DNS_MS = 23  # the median in captures of browsers and phones
WAITED_MS = 1  # a packet that took longer than this counts as having waited
BACKGROUND_NAMES, BACKGROUND_RATE = 1000, 5000
NAMES = "names = true"


@dataclass
class Setup:
    label: str
    module: str | None = None  # premap.conf; None is no module and no triggers
    resolver: str = ""         # adds to the map-resolver section
    oor: bool = False
    plotted: bool = False


SETUPS = [
    Setup("OOR alone", oor=True, plotted=True),
    Setup("OOR with the sidecar", "hold-ms = 300", NAMES, oor=True, plotted=True),
    Setup("The queue alone", plotted=True),
    Setup("Triggers: `query`", "send = {query}", NAMES),
    Setup("Triggers: `response`", "send = {response}", plotted=True),
    Setup("Triggers: `name-request`", "send = {name-request}", NAMES),
    Setup("Triggers: `address-request`", "send = {address-request}"),
    Setup("Triggers: `query` and `response`", "", NAMES, plotted=True),
    Setup("Subscription", resolver=f'subscribe = {{"{flows.SPACE}"}}', plotted=True),
    Setup("Bulk", resolver=f'bulk = {{"{flows.SPACE}"}}'),
]


class Study:
    """Each name has a /24 of its own. They all lie at site b, whose router is always ours."""

    def __init__(self, lab: Lab, mapping_ms: int, seconds: float) -> None:
        self.lab, self.names = lab, popular_names()
        self.sites = sites = TwoSites(lab, DNS_MS, mapping_ms)
        self.sidecar = sites.add_sidecar(sites.a)
        self.loader = sites.a.join(lab.namespace("dnsperf"), 20)
        sites.start_nsd("*.other A 198.51.100.1\n" + "".join(
            f"{name}. A {flows.host_of(rank)}\n" for rank, name in enumerate(self.names)))
        self.table = lab.write("mappings.txt", "".join(
            f"{flows.prefix_of(rank)} {sites.b.rloc} name={name}\n"
            for rank, name in enumerate(self.names)))
        self.background = lab.write("background.txt", "".join(
            f"n{number}.other.example A\n" for number in range(BACKGROUND_NAMES)))
        sites.b.router.ip(f"route add {flows.SPACE} via {sites.b.address}")
        sites.b.host.ip(f"route add local {flows.SPACE} dev lo")
        self.arrivals = flows.plan(len(self.names), seconds)
        self.capture = lab.directory / "arrivals.pcap"
        flows.write_capture(self.capture, sites, self.arrivals, self.names)

    def start(self, setup: Setup) -> None:
        sites, lab = self.sites, self.lab
        sites.start_ms(f'mappings = "{self.table}"')
        lab.itr(sites.b.router, sites.itr_config(sites.b, server=None).replace(
            sites.b.eid6, flows.SPACE))
        unbound = sites.start_unbound(setup.module)
        self.loader.run("dnsperf", "-s", RESOLVER, "-d", self.background, "-n", 1, "-q", 200)
        triggers = "" if setup.module is None else TRIGGERS
        itr: Daemon | None = None
        if not setup.oor:
            itr = sites.start_itr(sites.a, triggers, resolver=setup.resolver)
        else:
            sites.start_oor(sites.a, debug=0)
        sites.wait_registered(sites.a)
        if setup.oor and triggers:
            sites.start_sidecar(sites.a, self.sidecar, triggers, setup.resolver)
        if triggers:
            unbound.wait_log(r"listener [\d.]+ answers")
        if itr and flows.SPACE in setup.resolver:
            itr.wait_stat("cache_entries", len(self.names))
        lab.start(self.loader, "dnsperf", "-s", RESOLVER, "-d", self.background, "-l", 60,
                  "-Q", BACKGROUND_RATE)

    def run(self, setup: Setup) -> tuple[list[float | None], float]:
        """Each first packet's wait, and the Map-Requests for each mapping that was used."""
        with self.lab.scope():
            self.start(setup)
            link = self.lab.capture(self.sites.map_server, "wan0")
            waits = flows.play(self.sites, self.arrivals, self.capture)
        planned = sum(arrival.flows for arrival in self.arrivals)
        if len(waits) < planned:
            raise LabError(f"{setup.label}: DNS answered only {len(waits)} of {planned} flows")
        requests = sum(is_request(packet, self.sites.b.rloc) for _, packet in link.stop())
        used = {self.arrivals[number].rank for number in waits}
        return list(waits.values()), requests / len(used)


def is_request(packet: bytes, but_from: str) -> bool:
    source, destination = (".".join(map(str, packet[at:at + 4])) for at in (12, 16))
    return packet[0] == 0x45 and packet[9] == 17 and destination == MAP_SERVER and \
        source != but_from and packet[28] >> 4 in (lisp.REQUEST, lisp.ECM)


def describe(waits: list[float | None]) -> list[str]:
    delivered = [wait for wait in waits if wait is not None]
    waited = sum(wait > WAITED_MS for wait in delivered)
    return [f"{100 * (len(waits) - len(delivered)) / len(waits):.1f}%",
            f"{100 * waited / len(waits):.1f}%",
            *(f"{percentile(delivered, percent):.1f}" for percent in (50, 90, 99))]


def measure(_: Lab, effort: Effort) -> Report:
    report = Report("First packets", ["Mapping", "Router and triggers", "Lost", "Waited", "p50, ms",
                                      "p90, ms", "p99, ms", "Requests a mapping"])
    curves: dict[int, dict[str, list[float | None]]] = {}
    lost = 0
    for delay in effort.mapping_delays:
        curves[delay] = {}
        with Lab() as lab:
            study = Study(lab, delay, effort.seconds)
            for setup in SETUPS:
                waits, requests = study.run(setup)
                report.row(f"{delay} ms", setup.label, *describe(waits), f"{requests:.2f}")
                lost += 0 if setup.oor else waits.count(None)
                if setup.plotted:
                    curves[delay][setup.label.replace("`", "")] = waits
    plot_waits(curves, effort.out / "first-packet.svg")
    report.at_most("First packets lost by the builtin router, in all runs", [lost], 0)
    return report
