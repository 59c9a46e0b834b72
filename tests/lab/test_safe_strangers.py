"""What premap-ms keeps from strangers, mirrors and greedy sites, in its shortest configuration."""

import re

from lab import MAP_SERVER, TRIGGERS, Burst, lisp, resolve, wait_for

DROP_AUTH = 5


def bare_sites(sites, extra=""):
    """Each has only a key and prefixes."""
    return "".join(f'site "{site.name}" {{ key = "{site.key}" prefixes = {{"{site.eid}", '
                   f'"{site.eid6}"}} }}\n' for site in (sites.a, sites.b)) + extra


def start(lab, sites, extra=""):
    server = lab.ms(sites.map_server, bare_sites(sites, extra))
    sites.start_itr(sites.b)
    sites.wait_registered(sites.b)
    return server


def test_a_stranger_gets_public_mappings_and_a_site_all(lab, sites):
    mappings = f'mappings = "{lab.write("map.txt", "198.51.100.0/24 192.0.2.99")}"\n'
    server = start(lab, sites, mappings)
    sites.start_itr(sites.a)
    sites.wait_registered()
    stranger = sites.join(lab.namespace("stranger"), 66)
    sock = stranger.udp("192.0.2.66")

    for address in sites.b.address, sites.b.address6, "10.99.0.1", "[7]198.51.100.1":
        (record,) = lisp.ask(sock, MAP_SERVER, address, timeout=5)
        assert (record.locators, record.action, record.ttl <= 1) == ([], DROP_AUTH, True)
        assert record.eid.split("/")[0] == address
    assert lisp.ask(sock, MAP_SERVER, "198.51.100.1", timeout=5)[0].locators
    server.wait_log(f"192.0.2.66 is refused {sites.b.address}/32.*answer-strangers = true")
    said = lab.cli(stranger, "lookup", sites.b.address, "-m", MAP_SERVER, check=False)
    assert said.returncode == 5 and "answer-strangers" in said.stderr
    assert Burst(sites.a.host, sites.b.host, sites.b.address).send().arrived() == list(range(20))

    server.reload(bare_sites(sites, mappings + "answer-strangers = true"))
    assert sites.b.rloc in lab.cli(stranger, "lookup", sites.b.address, "-m", MAP_SERVER).stdout


def test_a_router_asks_again_once_it_has_registered(lab, sites):
    sites.start_dns()
    start(lab, sites)
    itr = sites.start_itr(sites.a, TRIGGERS, server=None)
    assert resolve(sites.a.host, sites.b.www) == [sites.b.address]
    itr.wait_log(f"{MAP_SERVER} refuses us {sites.b.address}/32.*answer-strangers = true")
    itr.wait_row("cache", eid=f"{sites.b.address}/32")

    itr.reload(sites.itr_config(sites.a, TRIGGERS))
    itr.wait_row("cache", eid=sites.b.eid)
    assert not itr.show("cache", eid=f"{sites.b.address}/32")


def test_packets_wait_for_a_registration_that_was_lost(lab, sites):
    start(lab, sites)
    with sites.map_server.drop(f"ip saddr {sites.a.rloc} udp dport 4342 @th,64,4 {lisp.REGISTER}"):
        itr = sites.start_itr(sites.a)
        burst = Burst(sites.a.host, sites.b.host, sites.b.address).send()
        itr.wait_stat("requests_refused")
    assert burst.arrived() == list(range(20))


def test_a_server_that_has_forgotten_a_site_costs_it_no_packet(lab, sites):
    mappings = lab.write("map.txt", f"{sites.b.eid} {sites.b.rloc}")
    server = lab.ms(sites.map_server, bare_sites(sites, f'mappings = "{mappings}"'))
    sites.start_itr(sites.b, "builtin { check-source = false }", server=None)
    itr = sites.start_itr(sites.a)
    sites.wait_registered(sites.a)
    server.kill()
    server.restart()
    assert Burst(sites.a.host, sites.b.host, sites.b.address).send().arrived() == list(range(20))
    assert itr.stats()["requests_refused"] and re.search("refuses us", itr.log())


def test_a_mirror_cannot_take_a_sites_traffic(lab, sites):
    other = sites.join(lab.namespace("other"), 2)
    mappings = lab.write("map.txt", f"{sites.b.address}/32 192.0.2.66\n10.9.0.0/24 192.0.2.66")
    lab.ms(other, f'mappings = "{mappings}"\n'
           f'site "us" {{ key = "m" rlocs = "{MAP_SERVER}" mirror = true }}')
    mirror = 'mirror "192.0.2.2" { key = "m" subscribe = "10.0.0.0/8" }\n'
    server = start(lab, sites, mirror)
    sites.start_itr(sites.a)
    sites.wait_registered()
    server.wait_row("cache", eid="10.9.0.0/24", origin="mirror")
    server.wait_log(f'{sites.b.address}/32 is left out: it lies in site "lyon".*rlocs')
    assert Burst(sites.a.host, sites.b.host, sites.b.address).send().arrived() == list(range(20))

    listed = f'"{sites.b.key}" rlocs = {{"{sites.b.rloc}", "192.0.2.66"}}'
    server.reload(bare_sites(sites, mirror).replace(f'"{sites.b.key}"', listed))
    server.wait_row("cache", eid=f"{sites.b.address}/32", origin="mirror")


def test_one_site_cannot_fill_the_table(lab, sites):
    server = lab.ms(sites.map_server, bare_sites(sites, "max-mappings = 10"))
    hosts = [lisp.record(f"10.1.0.{n}/32", sites.a.rloc) for n in range(20)]
    sites.a.router.udp(sites.a.rloc).sendto(lisp.Register(hosts).pack(sites.a.key),
                                            (MAP_SERVER, lisp.PORT))
    wait_for(lambda: server.stats()["records_rejected"] == 10, "the table to be full")
    sites.start_itr(sites.b)
    sites.wait_registered(sites.b)
    assert len(server.show("cache")) == 12
