"""make demo: what a first packet suffers between two LISP sites, with and without premap."""

import itertools
import re
import signal
import socket
import statistics
import struct
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Callable, Iterator, Sequence

import dns.message

from lab import MAP_SERVER, TRIGGERS, Burst, Daemon, Lab, LabError, Process, TwoSites, connect, lisp
from lab.core import missing_privileges
from lab.dns import RESOLVER, resolve
from lab.topology import AUTHORITY

DNS_MS, MAPPING_MS, BURST = 50, 20, 20
NAMES = "names = true"
NEIGHBOURS = 3


def abortive(sock: socket.socket) -> socket.socket:
    """It will close with a reset. A FIN would be sent again, and warm the next trial's routers."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    return sock


class Stage:
    """The two sites with their servers. Each trial gets new routers and a name never asked."""

    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.sites = sites = TwoSites(lab, DNS_MS, MAPPING_MS)
        self.sidecars = sites.add_sidecar(sites.a), sites.add_sidecar(sites.b)
        sites.start_nsd(f"*.lyon A {sites.b.address}\n*.other A {AUTHORITY}")
        self._numbers = itertools.count(1)
        self._stub = sites.a.host.udp()

    @contextmanager
    def trial(self, setup: "Setup") -> Iterator[Sequence[Process]]:
        with self.lab.scope():
            self.start_server()
            self.sites.start_unbound(setup.module)
            # The timed look-up must not be Unbound's very first. This one leads to no site, since
            # the module tells a new router of recent answers, and that would warm it.
            resolve(self.sites.a.host, "www.other.example")
            yield setup.start(self)

    def start_server(self) -> None:
        """It has no name table, and its DNS is as slow as the hosts'."""
        config = self.sites.ms_config(f'dns-servers = {{"{AUTHORITY}"}}')
        self.lab.ms(self.sites.map_server, re.sub(r"^ *names = .*\n", "", config, flags=re.M))

    def ask_for_neighbours(self) -> None:
        """The other site asks the server for other names in the zone."""
        site = self.sites.b
        with site.router.udp(site.rloc) as sock:
            for _ in range(NEIGHBOURS):
                if not lisp.ask(sock, MAP_SERVER, self.new_name(), timeout=10):
                    raise LabError("the server could not resolve a name")

    def new_name(self) -> str:
        return f"www{next(self._numbers)}.lyon.example"

    def new_query(self) -> bytes:
        return dns.message.make_query(self.new_name(), "A").to_wire()

    def look_up(self, query: bytes) -> None:
        """Returns the moment the answer arrives."""
        self._stub.sendto(query, (RESOLVER, 53))
        if socket.inet_aton(self.sites.b.address) not in self._stub.recv(512):
            raise LabError("the resolver gave a wrong answer")

    def lost_of_burst(self) -> int:
        sites = self.sites
        burst = Burst(sites.a.host, sites.b.host, sites.b.address)
        self.look_up(self.new_query())
        return BURST - len(burst.send(BURST).arrived(timeout=1))

    def name_to_connection(self) -> tuple[float, float, float]:
        """When the query left, the answer came and the connection opened, since 1970."""
        sites, query = self.sites, self.new_query()
        with sites.b.host.listen(sites.b.address, 0) as listener, \
                abortive(sites.a.host.open_socket(socket.AF_INET, socket.SOCK_STREAM)) as client:
            asked = time.time()
            self.look_up(query)
            answered = time.time()
            client.connect(listener.getsockname())
            return asked, answered, time.time()


def start_builtin(stage: Stage, extra: str = "", resolver: str = "") -> list[Daemon]:
    sites = stage.sites
    routers = [sites.start_itr(site, extra, resolver=resolver) for site in (sites.a, sites.b)]
    sites.wait_registered()
    return routers


def start_plain(stage: Stage) -> list[Daemon]:
    return start_builtin(stage, "builtin {\n queue-packets = 0\n}")


def start_unseen(stage: Stage) -> list[Daemon]:
    return start_builtin(stage, TRIGGERS, NAMES)


def start_premap(stage: Stage) -> list[Daemon]:
    routers = start_unseen(stage)
    stage.ask_for_neighbours()
    return routers


def start_warm(stage: Stage) -> list[Daemon]:
    routers, sites = start_premap(stage), stage.sites
    for end in connect(sites.a.host, sites.b.host, sites.b.address):
        abortive(end).close()
    return routers


def start_oor(stage: Stage) -> list[Process]:
    sites = stage.sites
    routers = [sites.start_oor(site) for site in (sites.a, sites.b)]
    sites.wait_registered()
    return routers


def start_oor_with_sidecars(stage: Stage) -> list[Process]:
    """No trigger reaches the far site, so its sidecar subscribes to the clients' prefixes."""
    routers, sites = start_oor(stage), stage.sites
    sites.start_sidecar(sites.a, stage.sidecars[0], TRIGGERS, NAMES)
    sites.start_sidecar(sites.b, stage.sidecars[1], "", f'subscribe = {{"{sites.a.eid}"}}')
    routers[1].wait_log(f"Added Map Cache entry .*{sites.a.eid}")
    stage.ask_for_neighbours()
    return routers


@dataclass
class Setup:
    label: str
    start: Callable[[Stage], Sequence[Process]]
    module: str | None  # premap.conf; None is an Unbound without the module
    connections: int    # the table shows their median


PREMAP = Setup("premap", start_premap, "", 5)
WARM = Setup("Warm map-caches (the limit)", start_warm, "", 5)
UNSEEN = Setup("premap, in a zone that nobody has asked about", start_unseen, "", 3)
OOR = Setup("Open Overlay Router alone", start_oor, None, 1)
SETUPS = [
    Setup("Plain LISP: no queue, no triggers", start_plain, None, 1),
    Setup("The queue alone", start_builtin, None, 3),
    PREMAP,
    WARM,
    OOR,
    Setup("Open Overlay Router with the sidecar", start_oor_with_sidecars, "hold-ms = 100", 1),
]


def connection_ms(stage: Stage, setup: Setup) -> float:
    with stage.trial(setup):
        asked, _, opened = stage.name_to_connection()
    return 1000 * (opened - asked)


def median_ms(stage: Stage, setup: Setup) -> float:
    return statistics.median(connection_ms(stage, setup) for _ in range(setup.connections))


def show_table(stage: Stage) -> None:
    print(f"Two LISP sites. DNS takes {DNS_MS} ms, and a mapping {MAPPING_MS} ms.\n"
          "The server has no name table, and each name is new. In the rows with triggers, another\n"
          f"site has asked the server for {NEIGHBOURS} other names in the same zone before.\n")
    print(f"{'':38}{f'Lost of the first {BURST}':>20}{'Name to open TCP':>20}", flush=True)
    times = {}
    for setup in SETUPS:
        with stage.trial(setup):
            lost = stage.lost_of_burst()
        times[setup.label] = median_ms(stage, setup)
        print(f"{setup.label:38}{lost:20}{times[setup.label]:17,.1f} ms", flush=True)
    print(f"\nWith premap, cold takes {times[PREMAP.label] / times[WARM.label]:.2f} times as long "
          "as warm.", flush=True)
    print("In a zone that nobody has asked about, it takes "
          f"{median_ms(stage, UNSEEN) / times[WARM.label]:.2f} times as long.")


def describe(event: dict[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, list):
            return ",".join(text(item) for item in value)
        return str(value["address"] if isinstance(value, dict) else value)

    fields = (f"{key}={text(value)}" for key, value in event.items()
              if key not in ("time", "event") and value not in (None, []))
    return f"{event['event']:13}{' '.join(fields)}"


def show_timeline(stage: Stage) -> None:
    with stage.trial(PREMAP) as routers:
        watches = [router.watch() for router in routers if isinstance(router, Daemon)]
        asked, answered, opened = stage.name_to_connection()
        for watch in watches:
            watch.wait("first-packet")
    lines = [(asked, "host", "asks DNS"), (answered, "host", "has the answer, and connects"),
             (opened, "host", "has an open connection")]
    lines += [(event["time"], name, describe(event))
              for name, watch in zip(("near ITR", "far ITR"), watches)
              for event in watch.events
              if asked <= event["time"] <= opened and event["event"] != "registered"]
    print("\nOne look-up with premap, and the events that `premap watch` shows meanwhile:\n")
    for moment, who, what in sorted(lines, key=lambda line: line[0]):
        print(f"{1000 * (moment - asked):6.1f} ms  {who:10}{what}")


def main() -> int:
    if reason := missing_privileges():
        print(f"The demo cannot run: {reason}.", file=sys.stderr)
        return 1
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.default_int_handler)
    try:
        with Lab() as lab:
            stage = Stage(lab)
            show_table(stage)
            show_timeline(stage)
    except KeyboardInterrupt:
        print("\nInterrupted. Nothing is left behind.", file=sys.stderr)
        return 130
    except (LabError, OSError) as error:
        print(f"The demo failed: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
