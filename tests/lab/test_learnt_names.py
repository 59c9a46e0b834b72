"""Names that the daemons learn: across sites, through `clear`, and over a restart."""

import json

import pytest

from lab import MAP_SERVER, TRIGGERS, TwoSites, lisp
from lab.dns import resolve
from lab.topology import AUTHORITY

NAME = "www.shop.example"
GUESS = 0x00008000


@pytest.fixture
def sites(lab):
    sites = TwoSites(lab)
    sites.nsd = sites.start_nsd(f"{NAME}. A 10.3.0.1")
    sites.table = lab.write("mappings.txt", f"10.3.0.0/24 {sites.b.rloc}\n")
    return sites


def start_server(sites, extra=""):
    return sites.start_ms(f'mappings = "{sites.table}"\ndns-servers = {{"{AUTHORITY}"}}\n{extra}')


def show_names(lab, daemon, namespace):
    rows = json.loads(lab.cli(namespace, "show", "names", "--json", "-s", daemon.control).stdout)
    return [(row["name"], row["subnet"], row["asked_by"], row["addresses"]) for row in rows]


def test_the_server_answers_a_trigger_from_what_another_site_asked_before_a_restart(lab, sites):
    server = start_server(sites, f'state-dir = "{lab.directory}/ms"')
    with sites.b.router.udp(sites.b.rloc) as sock:
        assert lisp.ask(sock, MAP_SERVER, NAME, timeout=10)
    sites.nsd.stop()
    server.restart()
    assert show_names(lab, server, sites.map_server) == [(NAME, None, "lyon", ["10.3.0.1"])]

    link = lab.capture(sites.map_server, "wan0")
    router = sites.start_itr(sites.a, TRIGGERS, resolver="names = true", server=None)
    lab.cli(sites.resolver, "trigger", "-o", "lan0", NAME)
    router.wait_row("cache", eid="10.3.0.0/24", origin="trigger")
    assert server.stats()["names_recalled"] == 1
    assert "10.3.0.0" not in lab.cli(sites.a.router, "lookup", "-m", MAP_SERVER, "-t", 0.2, NAME,
                                     check=False).stdout
    server.wait_stat("name_requests", 2)
    assert server.stats()["names_recalled"] == 1
    flags = [int.from_bytes(packet[60:64], "big") for _, packet in link.packets()
             if b"\4shop" in packet and packet[28] >> 4 == lisp.ECM]
    assert flags[0] & GUESS and not flags[-1] & GUESS
    assert link.tshark("lisp.type == 8") and link.malformed() == []


def test_the_router_prefetches_by_address_after_clear_and_a_restart(lab, sites):
    server = start_server(sites)
    router = sites.start_itr(sites.a, f'{TRIGGERS}state-dir = "{lab.directory}/itr"', server=None)
    with lab.scope():
        sites.start_unbound()
        assert resolve(sites.a.host, NAME) == ["10.3.0.1"]
        router.wait_row("cache", eid="10.3.0.0/24")
    router.clear()
    router.restart()
    assert show_names(lab, router, sites.a.router) == [
        (NAME, sites.a.eid, sites.a.eid, ["10.3.0.1"])]
    assert router.show("cache", eid="10.3.0.0/24") == []

    sites.start_unbound("send = {query}")
    resolve(sites.a.host, NAME)
    router.wait_row("cache", eid="10.3.0.0/24", origin="trigger")
    assert server.stats()["name_requests"] == 0
