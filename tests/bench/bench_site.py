"""Two Open Overlay Routers with one sidecar, while dnsperf asks 1,000 new names a second."""

import re
import select
import socket
from dataclasses import dataclass

from lab import Lab, LabError, Process
from lab.edge import Edge, Layout, far_address, far_name
from lab.visits import PORT
from report import Report, percentile, spread
from rig import Effort

RATE, HOLD_MS = 1000, 100
PLAIN = Layout(sender="none")
SETUPS = {"Two routers, one sidecar": Layout(), "The same, with `serve`": Layout(serve=True)}


@dataclass
class Round:
    lost: int
    answers_ms: list[float]


def follow_answers(edge: Edge, answers: socket.socket, load: Process) -> int:
    """Sends a first packet through each router at each answer, and counts those that arrive."""
    senders = [client.udp() for client in edge.clients[:edge.layout.routers]]
    arrived = 0
    while (ready := select.select([answers, edge.tunnel], [], [], 0.5)[0]) or load.running():
        if answers in ready:
            # The question follows the headers of IP, UDP and DNS, and its label's length.
            if name := re.match(rb"n(\d+)", answers.recv(512)[20 + 8 + 12 + 1:]):
                for sender in senders:
                    sender.sendto(b"first", (far_address(int(name[1]), 4), PORT))
        elif ready:
            arrived += edge.tunnel.recv(512).endswith(b"first")
    return arrived


def run(layout: Layout, count: int) -> Round:
    with Lab() as lab:
        edge = Edge(lab, layout, count, HOLD_MS, margin_ms=None)
        edge.start()
        names = lab.write("names.txt", "".join(f"{far_name(each)} A\n" for each in range(count)))
        # A raw socket gets a copy of each answer that dnsperf gets.
        answers = edge.clients[0].open_socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
        load = lab.start(edge.clients[0], "dnsperf", "-v", "-s", edge.resolver_address(0, 4),
                         "-d", names, "-n", 1, "-Q", RATE, "-q", RATE)
        arrived = follow_answers(edge, answers, load)
        times = re.findall(r"^> NOERROR \S+ A ([\d.]+)$", load.output(), re.M)
        if len(times) != count:
            raise LabError(f"dnsperf got {len(times)} of {count} answers:\n{load.output()[-1000:]}")
        return Round(count * layout.routers - arrived, [1000 * float(time) for time in times])


def added(rounds: list[Round], plain: list[Round], percent: int) -> str:
    return spread([percentile(ours.answers_ms, percent) - percentile(theirs.answers_ms, percent)
                   for ours, theirs in zip(rounds, plain, strict=True)], 1, "ms")


def measure(_: Lab, effort: Effort) -> Report:
    count = RATE * effort.seconds
    results: dict[Layout, list[Round]] = {layout: [] for layout in (PLAIN, *SETUPS.values())}
    for _round in range(effort.rounds):
        for layout, rounds in results.items():
            rounds.append(run(layout, count))
    report = Report("A site with two routers", ["Set-up", "First packets", "Lost",
                                                "Added to an answer, p50", "The same, p99"])
    for label, layout in {"No module": PLAIN, **SETUPS}.items():
        rounds = results[layout]
        report.row(label, f"{count * layout.routers:,}", spread([each.lost for each in rounds]),
                   *("" if layout is PLAIN else added(rounds, results[PLAIN], percent)
                     for percent in (50, 99)))
    report.at_most("First packets lost by two routers with one sidecar, in all runs",
                   [sum(each.lost for layout in SETUPS.values() for each in results[layout])], 0)
    return report
