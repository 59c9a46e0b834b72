"""Name to open TCP connection, cold over warm: the demo's set-ups, more often."""

from demo import DNS_MS, MAPPING_MS, PREMAP, SETUPS, WARM, Stage, connection_ms
from lab import Lab
from report import Report, ratios, spread
from rig import Effort


def measure(lab: Lab, effort: Effort) -> Report:
    stage = Stage(lab)
    report = Report(f"Name to open TCP connection (DNS {DNS_MS} ms, a mapping {MAPPING_MS} ms)",
                    ["Both sites", "Time", "Over warm"])
    rounds = {setup.label: 2 * effort.rounds if setup in (PREMAP, WARM) else min(effort.rounds, 2)
              for setup in SETUPS}
    times: dict[str, list[float]] = {setup.label: [] for setup in SETUPS}
    for number in range(2 * effort.rounds):
        for setup in SETUPS:
            if number < rounds[setup.label]:
                times[setup.label].append(connection_ms(stage, setup))
    over_warm = {label: ratios(values, times[WARM.label][:len(values)])
                 for label, values in times.items()}
    for label, values in times.items():
        report.row(label, spread(values, 1, "ms"), spread(over_warm[label], 2))
    report.at_most("Name to open connection, cold over warm", over_warm[PREMAP.label], 1.05, 2)
    return report
