"""From a trigger to its Map-Request, at 10,000 triggers a second, each for a new prefix."""

from lab import MAP_SERVER, Lab, LabError
from report import Report, percentile, spread
from rig import LOADING, MEASURED, Effort, bench_tool, hosts

RATE, GROUP = 10_000, "239.255.43.42"
CONFIG = f"""
rlocs = {{"192.0.2.11"}}
eids = {{"172.16.0.0/24"}}
triggers {{
 enable = true
 interface = "wan0"
 from = {{"{MAP_SERVER}"}}
}}
map-resolver "{MAP_SERVER}" {{
}}
"""


def measure(lab: Lab, effort: Effort) -> Report:
    sender, router = hosts(lab, 1, 11)
    count, rounds, cpu = RATE * effort.seconds, [], []
    for _ in range(effort.rounds):
        itr = lab.itr(router, CONFIG, wrapper=MEASURED)
        before = itr.cpu_seconds()
        done = sender.run(*LOADING, bench_tool("triggers"), MAP_SERVER, GROUP, RATE, count)
        if not done.stdout:
            raise LabError(f"no trigger led to a request: {itr.stats()}")
        rounds.append([int(line) / 1000 for line in done.stdout.split()])
        cpu.append(1e6 * (itr.cpu_seconds() - before) / count)
        itr.stop()
    report = Report(f"Trigger to Map-Request, {RATE:,} a second", ["Figure", "Value"])
    report.row("Median", spread([percentile(times, 50) for times in rounds], 3, "ms"))
    report.row("Triggers without a request", spread([count - len(times) for times in rounds]))
    report.row("CPU time for a trigger, its request and the reply", spread(cpu, 1, "µs"))
    # A trigger that led to nothing counts as slower than any other.
    report.at_most("Trigger to Map-Request, p99",
                   [percentile(times + [float("inf")] * (count - len(times)), 99)
                    for times in rounds], 1, 3, "ms")
    return report
