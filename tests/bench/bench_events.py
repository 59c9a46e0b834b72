"""What routine events cost a flow of 100 packets a second, with premap and with OOR."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Callable, Sequence

from lab import MAP_SERVER, Daemon, Lab, LabError, Process, Site, TwoSites, listed, oor
from lab.flow import Flow
from report import Report
from rig import KEY, Effort

GIVE_UP = 15  # seconds
WATCH = 3  # seconds after the event, for a loss that begins late
AT_ONCE = 3
SECOND_UPLINK = 100  # added to the last byte of the first's address


class Network:
    """Sites a, b and c and a server, all premap or all OOR. The flow goes from a to b."""

    def __init__(self, lab: Lab, premap: bool) -> None:
        self.lab, self.premap = lab, premap
        self.sites = sites = TwoSites(lab)
        self.a, self.b, self.c = sites.a, sites.b, sites.add_site("nice", 3)
        self.rlocs = {site.name: [site.rloc] for site in (self.a, self.b, self.c)}
        self.routers: dict[str, Process] = {}
        self.resolver = ""
        self.flow = Flow(self.a.host, self.b.host, self.b.address)

    def add_uplink(self, site: Site) -> None:
        rloc = f"192.0.2.{SECOND_UPLINK + 10 + site.number}"
        self.sites.core.attach(site.router, "wan1", f"{rloc}/24")
        self.rlocs[site.name].append(rloc)

    def start(self) -> None:
        rlocs = [rloc for its in self.rlocs.values() for rloc in its]
        self.server = self.lab.ms(self.sites.map_server, f"""site "all" {{
 key = "{KEY}" prefixes = {{"10.0.0.0/8"}} rlocs = {listed(rlocs)} }}""") if self.premap else \
            self.lab.oor(self.sites.map_server, oor.ms_config({"10.0.0.0/8": KEY}))
        for site in self.a, self.b, self.c:
            self.route(site, [site.eid])
        with self.sites.map_server.udp(MAP_SERVER) as sock:
            self.sites.wait_mapped(sock, self.b.address)

    def route(self, site: Site, eids: Sequence[str]) -> None:
        """Starts the site's router with those prefixes. OOR has no reload, and is restarted."""
        rlocs, running = self.rlocs[site.name], self.routers.get(site.name)
        config = f"""router = builtin rlocs = {listed(f"{r},{n + 1}" for n, r in enumerate(rlocs))}
eids = {listed(eids)} eid-space = {{"10.0.0.0/8"}}
map-resolver "{MAP_SERVER}" {{ key = "{KEY}" {self.resolver} }}
map-server "{MAP_SERVER}" {{ key = "{KEY}" }}"""
        if isinstance(running, Daemon):
            running.reload(config)
        elif self.premap:
            self.routers[site.name] = self.lab.itr(site.router, config)
        else:
            if running:
                running.stop()
            self.routers[site.name] = self.lab.oor(
                site.router, oor.xtr_config(eids, rlocs, KEY, probe_s=5))

    def move(self, prefix: str, left_to_b: Sequence[str]) -> None:
        self.b.host.ip(f"addr del {self.b.address}/24 dev lan0")
        self.c.host.ip(f"addr add {self.b.address}/32 dev lo")
        self.c.router.ip(f"route add {prefix} via {self.c.address}",
                         "addr add 10.2.0.1/32 dev lo" if prefix == self.b.eid else "link show lo")
        self.flow.follow(self.c.host)
        self.route(self.c, [self.c.eid, prefix])
        if left_to_b != [self.b.eid]:
            self.b.router.ip("addr add 10.2.9.1/24 dev lan0")
            self.route(self.b, left_to_b)


def restart_server(network: Network) -> None:
    network.server.kill()
    network.server.restart()


def stop_far_router(network: Network) -> None:
    network.routers[network.b.name].stop()
    time.sleep(12)
    network.routers[network.b.name].restart()


def crash_far_router(network: Network) -> None:
    network.routers[network.b.name].kill()
    network.routers[network.b.name].restart()


def subscribe(network: Network) -> None:
    network.resolver = 'subscribe = {"10.0.0.0/8"}'


def lose_carrier(network: Network, site: Site) -> None:
    core = network.sites.core
    core.switch.ip(f"link set {core.port(site.router).name} down")


Step = Callable[[Network], object]
# What happens; what is set up first; the event; the target in seconds, where 0 is no loss.
EVENTS: list[tuple[str, Step, Step, int]] = [
    ("The server crashes and restarts; premap's routers subscribe", subscribe, restart_server, 0),
    ("The same, and then the flow starts", lambda n: None, restart_server, 3),
    ("The far router crashes and restarts", lambda n: None, crash_far_router, 3),
    ("The far router is back after 12 s", lambda n: None, stop_far_router, 3),
    ("The prefix moves to another router", lambda n: None,
     lambda n: n.move(n.b.eid, ["10.2.9.0/24"]), 3),
    ("One host moves", lambda n: None, lambda n: n.move(f"{n.b.address}/32", [n.b.eid]), 3),
    ("The sender's first uplink loses carrier", lambda n: n.add_uplink(n.a),
     lambda n: lose_carrier(n, n.a), 3),
    ("The far site's first uplink loses carrier", lambda n: n.add_uplink(n.b),
     lambda n: lose_carrier(n, n.b), 3),
    ("The sender's first uplink fails silently", lambda n: n.add_uplink(n.a),
     lambda n: n.sites.core.drop(n.a.router), 10),
    ("The far site's first uplink fails silently", lambda n: n.add_uplink(n.b),
     lambda n: n.sites.core.drop(n.b.router), 10),
]


def cost(flow: Flow, since: float, first: int) -> tuple[int, float | None]:
    """Packets lost since the event, and the time until the flow is whole; None if it never is."""
    time.sleep(WATCH)
    try:
        whole = flow.wait_flowing(50, GIVE_UP - WATCH)
    except LabError:
        return len(flow.lost(first, len(flow.sent) - 2)), None
    lost = flow.lost(first, whole)
    return len(lost), max(flow.arrived[lost[-1] + 1 if lost else first] - since, 0)


def trial(index: int, premap: bool) -> tuple[int, float | None] | None:
    """None if there was no flow to begin with."""
    label, prepare, event, _ = EVENTS[index]
    with Lab() as lab:
        network = Network(lab, premap)
        prepare(network)
        network.start()
        if "flow starts" in label:
            event(network)
            with network.flow as flow:
                return cost(flow, time.monotonic(), 0)
        with network.flow as flow:
            try:
                flow.wait_flowing(100)
            except LabError:
                return None
            before, since = len(flow.sent), time.monotonic()
            event(network)
            if event in (stop_far_router, crash_far_router):
                before, since = len(flow.sent), time.monotonic()
            return cost(flow, since, before)


def cells(result: tuple[int, float | None] | None) -> list[str]:
    if result is None:
        return ["no flow at all", ""]
    lost, seconds = result
    if seconds is None:
        return [f"over {lost:,}", f"over {GIVE_UP} s"]
    return [f"{lost:,}", f"{seconds:.2f} s" if lost else "no break"]


def measure(_: Lab, effort: Effort) -> Report:
    report = Report("What an event costs a flow of 100 packets a second",
                    ["Event", "premap: lost", "Whole after", "OOR: lost", "Whole after"])
    with ThreadPoolExecutor(AT_ONCE) as pool:
        runs = [[pool.submit(trial, index, premap) for premap in (True, False)]
                for index in range(len(EVENTS))]
    worst = {0: 0.0, 3: 0.0, 10: 0.0}
    for (label, _prepare, _event, target), (ours, theirs) in zip(EVENTS, runs):
        lost, seconds = ours.result() or (1, None)
        report.row(label, *cells(ours.result()), *cells(theirs.result()))
        figure = GIVE_UP if seconds is None else seconds
        worst[target] = max(worst[target], figure if target else lost)
    report.at_most("Packets lost to a restart of the server", [worst[0]], 0)
    report.at_most("The longest break after a return, a move or a lost link", [worst[3]], 3, 2, "s")
    report.at_most("The longest break after a silent failure", [worst[10]], 10, 2, "s")
    return report
