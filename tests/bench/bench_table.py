"""Large tables: memory, loading, and bulk retrieval while both ends go on answering."""

import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from lab import MAP_SERVER, Daemon, Lab, LabError, Namespace, lisp, oor, wait_for
from report import Report, ratios, spread
from rig import (KEY, LOADING, MEASURED, Effort, hosts, mapping_file, ms_config, receive_timed,
                 register_table, stamp_arrivals)

ITR, CLIENT = "192.0.2.11", "192.0.2.12"

LOAD, BULK = "premap-ms starts with them in a file", "Bulk retrieval into premap-itr"
FILE, REGISTERED = "premap-ms, from a file", "premap-ms, registered"
SERVER_CPU, ITR_CPU = "Its CPU time in premap-ms", "Its CPU time in premap-itr"
CACHED, OOR = "premap-itr", "Open Overlay Router, registered"


class Asker:
    """Asks one daemon again and again, and keeps its slowest answer."""

    def __init__(self, client: Namespace, daemon: str, eid: str) -> None:
        self._socket = stamp_arrivals(client.udp(CLIENT))
        self._socket.setblocking(False)
        self._daemon, self._eid = daemon, eid
        self._waiting: dict[int, float] = {}
        self.slowest_ms = 0.0

    def ask(self) -> None:
        request = lisp.Request([self._eid], [CLIENT])
        message = lisp.ecm(request.pack(), CLIENT, self._eid, self._socket.getsockname()[1])
        self._waiting[request.nonce] = time.time()
        self._socket.sendto(message, (self._daemon, lisp.PORT))

    def all_answered(self) -> bool:
        with suppress(BlockingIOError):
            while True:
                data, arrived = receive_timed(self._socket)
                asked = self._waiting.pop(lisp.parse(data).nonce)
                self.slowest_ms = max(self.slowest_ms, 1000 * (arrived - asked))
        return not self._waiting


def itr_config(resolver: str = "") -> str:
    """The rate of replies is raised for the askers."""
    return f"""router = builtin
rlocs = {{"{ITR}"}}
eids = {{"172.16.0.0/24"}}
reply-rate = 1000
map-resolver "{MAP_SERVER}" {{
 key = "{KEY}"
 {resolver}
}}
"""


def retrieve(itr: Daemon, count: int, client: Namespace) -> tuple[float, float]:
    """Seconds until the cache holds the table, and the slowest answer meanwhile in ms."""
    def fill() -> float:
        start = time.monotonic()
        itr.reload(itr_config('bulk = {"::/0"}'))
        while itr.stats()["cache_entries"] < count:
            if time.monotonic() > start + 60:
                raise LabError(f"the retrieval does not end: {itr.stats()}")
            time.sleep(0.01)
        return time.monotonic() - start

    askers = Asker(client, MAP_SERVER, "10.0.0.1"), Asker(client, ITR, "172.16.0.1")
    with ThreadPoolExecutor() as pool:
        filling = pool.submit(fill)
        while not filling.done():
            for asker in askers:
                asker.ask()
            time.sleep(0.003)
    for asker in askers:
        wait_for(asker.all_answered, "every request during the retrieval to be answered")
    return filling.result(), max(asker.slowest_ms for asker in askers)


def measure_size(lab: Lab, count: int, rounds: int, with_oor: bool) -> dict[str, list[float]]:
    place, router, client = hosts(lab, 1, 11, 12)
    figures = defaultdict(list)
    server = lab.ms(place, ms_config(), wrapper=LOADING)
    empty = server.memory()
    register_table(client, count)
    figures[REGISTERED].append((server.memory() - empty) / count)
    server.configure(ms_config(f'mappings = "{lab.write("mappings.txt", mapping_file(count))}"'))
    for _ in range(rounds):
        server.stop()
        start = time.monotonic()
        server.restart()
        figures[LOAD].append(time.monotonic() - start)
        figures[FILE].append((server.memory() - empty) / count)
        time.sleep(1)  # a new server holds retrievals back while its sites register
        itr = lab.itr(router, itr_config(), wrapper=MEASURED)
        before, cpu = itr.memory(), (server.cpu_seconds(), itr.cpu_seconds())
        seconds, slowest = retrieve(itr, count, client)
        figures[SERVER_CPU].append(server.cpu_seconds() - cpu[0])
        figures[ITR_CPU].append(itr.cpu_seconds() - cpu[1])
        figures[BULK].append(seconds)
        figures["slowest"].append(slowest)
        figures[CACHED].append((itr.memory() - before) / count)
        itr.stop()
    server.stop()
    if with_oor:
        peer = lab.oor(place, oor.ms_config({"10.0.0.0/8": KEY}), debug=0)
        before = peer.memory()
        register_table(client, count)
        figures[OOR].append((peer.memory() - before) / count)
    return figures


def measure(lab: Lab, effort: Effort) -> Report:
    small, large = effort.tables
    few, many = (measure_size(lab, count, effort.rounds, count == small) for count in effort.tables)
    report = Report("Large tables", ["", f"{small:,} mappings", f"{large:,} mappings",
                                     f"Growth, for {large // small} times the table"])
    for what in LOAD, BULK, SERVER_CPU, ITR_CPU:
        report.row(what, spread(few[what], 2, "s"), spread(many[what], 2, "s"),
                   spread(ratios(many[what], few[what]), 1))
    for what in FILE, REGISTERED, CACHED:
        report.row(f"Memory for each: {what}", spread(few[what], 0, "bytes"),
                   spread(many[what], 0, "bytes"),
                   spread([ratio * large / small for ratio in ratios(many[what], few[what])], 1))
    report.row(f"Memory for each: {OOR}", spread(few[OOR], 0, "bytes"), "", "")
    report.at_most(f"Memory for each of {large:,} mappings, the worst of server and ITR",
                   max(many[FILE], many[REGISTERED], many[CACHED], key=max), 160, 0, "bytes")
    report.at_most("Bulk retrieval of those", many[BULK], 2, 2, "s")
    report.at_most("The slowest answer from either end meanwhile", many["slowest"], 10, 1, "ms")
    return report
