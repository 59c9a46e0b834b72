"""Map-Requests a second on one core, beside a bare UDP echo and Open Overlay Router."""

from lab import Lab, LabError, Process, oor
from report import Report, ratios, spread
from rig import (KEY, LOADING, MEASURED, Effort, bench_tool, hosts, mapping_file, ms_config,
                 register_table)

ECHO, OURS, OOR, LARGE = "192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4"
CLIENT = "192.0.2.11"


def measure(lab: Lab, effort: Effort) -> Report:
    small, large = effort.tables
    client, *places = hosts(lab, 11, 1, 2, 3, 4)
    table = lab.write("mappings.txt", mapping_file(large))
    servers: dict[str, Process] = {
        ECHO: lab.start(places[0], *MEASURED, bench_tool("echo"), ECHO),
        OURS: lab.ms(places[1], ms_config(), wrapper=MEASURED),
        OOR: lab.oor(places[2], oor.ms_config({"10.0.0.0/8": KEY}), debug=0),
        LARGE: lab.ms(places[3], ms_config(f'mappings = "{table}"'), wrapper=MEASURED),
    }
    client.run("taskset", "-p", *MEASURED[1:], servers[OOR].pid)
    # The client's link cuts up its GSO sends, so each server gets single datagrams.
    client.run("ethtool", "-K", "wan0", "tx-udp-segmentation", "off")
    for address in OURS, OOR:
        register_table(client, small, address)

    rates: dict[str, list[float]] = {address: [] for address in servers}
    busy: dict[str, list[float]] = {address: [] for address in servers}
    seconds = effort.seconds / 2
    for _ in range(effort.rounds):
        for address, server in servers.items():
            before = server.cpu_seconds()
            answered, right = map(int, client.run(
                *LOADING, bench_tool("requests"), CLIENT, address,
                large if address == LARGE else small, round(1000 * seconds)).stdout.split())
            if not answered or (address != ECHO and right != answered):
                raise LabError(f"{server.name}: {right} of {answered} answers were right")
            rates[address].append(answered / seconds)
            busy[address].append(100 * (server.cpu_seconds() - before) / seconds)

    report = Report("Map-Requests on one core",
                    ["Server", "Answers a second", "Its core is busy", "CPU time for one"])
    for address, label in ((ECHO, "A batched UDP echo"), (OURS, f"premap-ms, {small:,} prefixes"),
                           (LARGE, f"premap-ms, {large:,} prefixes"),
                           (OOR, f"Open Overlay Router, {small:,} prefixes")):
        report.row(label, spread(rates[address]), spread(busy[address], 0, "%"),
                   spread([1e4 * each for each in ratios(busy[address], rates[address])], 1, "µs"))
    report.at_least("Map-Requests a second, over echo", ratios(rates[OURS], rates[ECHO]), 0.8, 2)
    report.at_least("Map-Requests a second, over OOR", ratios(rates[OURS], rates[OOR]), 3, 1)
    return report
