"""What each mechanism saves on real traffic: captures of clients, replayed through two sites."""

import os
import statistics
from pathlib import Path
from typing import Iterator

import recording
from lab import ROOT, TRIGGERS, Daemon, Lab, TwoSites
from lab.dns import RESOLVER
from lab.topology import AUTHORITY
from player import SERVER_DNS, Player
from recording import SPACE4, SPACE6, Lookup, prefix_of
from report import Report
from rig import Effort

CAPTURES = ROOT.parent / "shared/captures/traffic"
MAPPING_MS = 20
WAITED_MS = 3  # a packet that took longer than this counts as having waited
LINE_NAMES_MAX = 64
NAMES = "names = true"
OTHER_SITE = "`names = true`, after another site has asked"
THIS_SITE = "By address, after this site has asked"


def mapping_file(lookups: list[Lookup], locator: str, with_names: bool) -> str:
    names: dict[str, dict[str, None]] = {}
    for lookup in lookups:
        for address in lookup.addresses:
            names.setdefault(prefix_of(address), {})[f" name={lookup.name}"] = None
    most = LINE_NAMES_MAX if with_names else 0
    return "".join(f"{prefix} {locator}{''.join(list(tags)[:most])}\n"
                   for prefix, tags in names.items())


class Replay:
    """Every address of the recording is an EID at site b."""

    def __init__(self, lab: Lab, lookups: list[Lookup]) -> None:
        self.lab, self.lookups = lab, lookups
        self.sites = sites = TwoSites(lab, 0, MAPPING_MS)
        self.player = Player(sites, lookups)
        for space, gateway in (SPACE4, sites.b.address), (SPACE6, sites.b.address6):
            sites.b.router.ip(f"route add {space} via {gateway}")
            sites.b.host.ip(f"route add local {space} dev lo")

    def start(self, triggers: str, resolver: str = "",
              name_table: bool = False) -> tuple[Daemon, Daemon]:
        """The Map-Resolver and the near router."""
        sites = self.sites
        table = self.lab.write("mappings.txt", mapping_file(self.lookups, sites.b.rloc, name_table))
        server = sites.start_ms(f'mappings = "{table}"\ndns-servers = {{"{SERVER_DNS}"}}')
        self.lab.itr(sites.b.router, sites.itr_config(sites.b, server=None).replace(
            sites.b.eid6, f'{SPACE4}", "{SPACE6}'))
        router = sites.start_itr(sites.a, triggers, resolver=resolver)
        sites.wait_registered(sites.a)
        return server, router

    def play(self, router: Daemon) -> tuple[list[float | None], int]:
        """The waits, and the near router's Map-Requests. Unbound starts anew, with no cache."""
        before = router.stats()["requests_sent"]
        with self.lab.scope():
            self.lab.unbound(self.sites.resolver, 'interface = "lan0"', listen=[RESOLVER],
                             clauses=f'forward-zone:\n  name: "."\n  forward-addr: {AUTHORITY}')
            return self.player.play(), router.stats()["requests_sent"] - before

    def rows(self) -> Iterator[tuple[str, tuple[list[float | None], int]]]:
        with self.lab.scope():
            yield "The queue alone", self.play(self.start("")[1])
        with self.lab.scope():
            router = self.start(TRIGGERS)[1]
            yield "By address, names that nobody has seen", self.play(router)
            router.clear()
            yield THIS_SITE, self.play(router)
        with self.lab.scope():
            yield "`names = true`, names that nobody has seen", self.play(
                self.start(TRIGGERS, NAMES)[1])
        with self.lab.scope():
            server, router = self.start(TRIGGERS, NAMES)
            self.player.ask_from_far_site()
            server.reload()  # which empties its DNS cache, as if every TTL had run out
            yield OTHER_SITE, self.play(router)
        with self.lab.scope():
            yield "`names = true`, every name in the table", self.play(
                self.start(TRIGGERS, NAMES, name_table=True)[1])
        with self.lab.scope():
            router = self.start("", f'subscribe = {{"{SPACE4}", "{SPACE6}"}}')[1]
            router.wait_stat("cache_entries", mapping_file(self.lookups, "", False).count("\n"))
            yield "Subscription", self.play(router)


def measure(lab: Lab, _: Effort) -> Report:
    own = os.environ.get("CAPTURE")
    paths = [Path(own)] if own else sorted(CAPTURES.glob("*.pcap"))
    report = Report(f"Real traffic, replayed (a mapping {MAPPING_MS} ms)",
                    ["Set-up", f"Waited over {WAITED_MS} ms", "Mean wait", "Lost", "Map-Requests"])
    if not paths:
        print(f"Skipping the replay: {CAPTURES} has no captures, and CAPTURE=FILE names none.")
        return report
    played = recording.read(paths)
    print(f"Replaying {len(played.lookups)} look-ups, for "
          f"{max(lookup.time for lookup in played.lookups):.0f} s in each of 7 set-ups"
          f"{'' if played.whole else '; later ones are left out'}. Another {played.unannounced} "
          "first packets followed no look-up: only a subscription spares those a wait.", flush=True)
    for label, (waits, requests) in Replay(lab, played.lookups).rows():
        delivered = [wait for wait in waits if wait is not None]
        share = 100 * sum(wait is None or wait > WAITED_MS for wait in waits) / len(waits)
        report.row(label, f"{share:.0f}% of {len(waits)}", f"{statistics.mean(delivered):.1f} ms",
                   str(len(waits) - len(delivered)), str(requests))
        if label in (OTHER_SITE, THIS_SITE):
            report.at_most(f"Real first packets that wait, {label.partition(', ')[2]}", [share], 15,
                           unit="%")
    return report
