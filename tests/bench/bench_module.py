"""Unbound's CPU time for an answer, with the module over without.

The two Unbounds share a CPU and are loaded at the same time, because runs in turn differ by more
than the module costs.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from flows import host_of
from lab import BUILD, TRIGGERS, Lab, LabError, Process, TwoSites, Unbound
from lab.dns import RESOLVER
from report import Report, ratios, spread
from rig import LOADING, MEASURED, Effort, popular_names

PORTS = 5301, 5302
FRESH_PER_SECOND = 50_000  # more than an Unbound resolves, so no name comes twice


@dataclass
class Case:
    label: str
    module: str | None = ""
    threads: int = 1
    repeating: bool = True
    target: str = ""  # what may cost 1.03 times the CPU at most


CACHED = Case("Cached answers, 10,000 names", target="a cached answer")
CASES = [Case("Control: no module in either", module=None), CACHED,
         Case("Cached answers, four threads", threads=4),
         Case("Cached answers, and no listener answers", 'group = {"239.255.43.99"}',
              target="a cached answer while no listener answers"),
         Case("Names that never repeat", repeating=False),
         Case("The same, with `send = {response}`", "send = {response}", repeating=False),
         Case("The same, outside `zones`", 'zones = {"corp.example"}', repeating=False,
              target="a new name outside `zones`")]


def dnsperf(sites: TwoSites, port: int, queries: Path, *options: object) -> Process:
    return sites.lab.start(sites.resolver, *LOADING, "dnsperf", "-s", RESOLVER, "-p", port,
                           "-d", queries, "-t", 1, *options)


def answers(load: Process) -> int:
    load.wait(120)
    if not (found := re.search(r"Response codes: +NOERROR (\d+) \(100", load.output())):
        raise LabError(f"dnsperf did not get only good answers:\n{load.output()[-1000:]}")
    return int(found[1])


def start_pair(sites: TwoSites, case: Case) -> list[Unbound]:
    return [sites.start_unbound(module, program=[*MEASURED, BUILD / "unbound/unbound"], server=f"""
                port: {port}
                num-threads: {case.threads}
                msg-cache-size: 64m
                rrset-cache-size: 64m""") for module, port in zip((None, case.module), PORTS)]


def micros_per_answer(sites: TwoSites, pair: list[Unbound], queries: Path,
                      *options: object) -> list[float]:
    before = [unbound.cpu_seconds() for unbound in pair]
    counts = [answers(load) for load in [dnsperf(sites, port, queries, *options) for port in PORTS]]
    return [1e6 * (unbound.cpu_seconds() - start) / count
            for unbound, start, count in zip(pair, before, counts)]


def run_case(sites: TwoSites, case: Case, effort: Effort,
             queries: Path) -> tuple[list[float], list[float]]:
    pair, rounds = start_pair(sites, case), []
    micros_per_answer(sites, pair, queries, "-n", 1)
    for number in range(effort.rounds):
        if not case.repeating:
            queries = sites.lab.write("fresh.txt", "".join(
                f"n{n}.r{number}.fresh.example A\n"
                for n in range(FRESH_PER_SECOND * effort.seconds)))
        rounds.append(micros_per_answer(sites, pair, queries, "-l", effort.seconds,
                                        "-c", 1 if case.threads == 1 else 32))
    for unbound in pair:
        unbound.stop()
    return [without for without, _ in rounds], [loaded for _, loaded in rounds]


def measure(lab: Lab, effort: Effort) -> Report:
    sites, names = TwoSites(lab), popular_names()
    sites.start_nsd("*.fresh A 10.2.0.10\n" + "".join(
        f"{name}. A {host_of(rank)}\n" for rank, name in enumerate(names)))
    sites.start_ms()
    listener = lab.itr(sites.a.router, sites.itr_config(sites.a, TRIGGERS, router="none"),
                       wrapper=LOADING)
    queries = lab.write("queries.txt", "".join(f"{name} A\n" for name in names))
    report = Report("Unbound's CPU time for an answer",
                    ["dnsperf flat out", "Without", "With the module", "Ratio"])
    for case in CASES:
        without, loaded = run_case(sites, case, effort, queries)
        report.row(case.label, spread(without, 1, "µs"), spread(loaded, 1, "µs"),
                   spread(ratios(loaded, without), 3))
        if case is CACHED:
            listener.wait_stat("triggers_received", len(names) // 2)
        if case.target:
            report.at_most(f"Unbound's CPU time for {case.target}, with the module over without",
                           ratios(loaded, without), 1.03, 3)
    return report
