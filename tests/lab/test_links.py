"""Uplinks and LANs that fail and return, on real sockets. The simulation has the timing."""

import pytest

from lab import MAP_SERVER, wait_for
from lab.traffic import wait_reaches
from lab.tunnel import both_mapped, host, mapped, rloc, serve, start_router

SECOND = {False: "192.0.2.21", True: "2001:db8::21"}


def wait_both_ways(sites, timeout=10):
    wait_reaches(sites.a.host, sites.b.host, sites.b.address, timeout)
    wait_reaches(sites.b.host, sites.a.host, sites.a.address, timeout)


def start_multihomed(sites, ipv6):
    """Site a has two uplinks on one subnet, and the host's routes prefer the first."""
    a, server = sites.a, "2001:db8::1" if ipv6 else MAP_SERVER
    sites.core.attach(a.router, "wan1", f"{SECOND[ipv6]}/{64 if ipv6 else 24} metric 500")
    ms = sites.lab.ms(sites.map_server, sites.ms_config().replace(a.sidecar_rloc, SECOND[ipv6]))
    routers = [
        sites.lab.itr(site.router, sites.itr_config(
            site, "probe-ms = 200", rlocs=rlocs, server="reliable = true"
        ).replace(f'"{MAP_SERVER}"', f'"{server}"'))
        for site, rlocs in ((a, [f"{rloc(a, ipv6)},1", f"{SECOND[ipv6]},2"]),
                            (sites.b, [rloc(sites.b, ipv6)]))]
    sites.wait_registered()
    wait_both_ways(sites)
    return ms, routers[0]


@pytest.mark.parametrize("ipv6, silent", [(False, False), (True, True)],
                         ids=["ipv4-carrier", "ipv6-silent"])
def test_the_second_uplink_takes_over(sites, ipv6, silent):
    (ms, itr), cable = start_multihomed(sites, ipv6), sites.core.port(sites.a.router).name
    sites.core.switch.ip(f"link set {cable} {'nomaster' if silent else 'down'}")
    itr.wait_log(f"{rloc(sites.a, ipv6)} {'gets no answers' if silent else 'has lost its link'}")
    itr.clear()
    wait_both_ways(sites)
    ms.wait_log(f"session with {SECOND[ipv6]} up")

    sites.core.switch.ip(f"link set {cable} master bridge0 up")
    itr.wait_log(f"{rloc(sites.a, ipv6)} works again")
    wait_both_ways(sites)


def test_a_route_through_a_third_link_is_respected(sites):
    """Both uplinks have a default route, but only a private link leads to the Map-Resolver."""
    router, private, far = sites.a.router, sites.lab.segment("private"), "198.51.100.1"
    sites.core.attach(router, "wan1", f"{SECOND[False]}/24")
    private.attach(router, "vpn0", "198.51.100.11/24")
    server = sites.lab.namespace("server")
    private.attach(server, "vpn0", f"{far}/24")
    server.ip("route add default via 198.51.100.11")
    router.ip("route add default via 192.0.2.99 dev wan0")
    sites.lab.ms(server, f'mappings = "{sites.lab.write("m", both_mapped(sites))}"')
    serve(sites, both_mapped(sites))
    start_router(sites, sites.b)
    config = sites.itr_config(sites.a, server=None, rlocs=[sites.a.rloc, SECOND[False]])
    sites.lab.itr(router, config.replace(f'"{MAP_SERVER}"', f'"{far}"'))
    wait_reaches(sites.a.host, sites.b.host, sites.b.address)


def test_a_locator_on_lo_follows_the_routes(sites):
    router, locator = sites.a.router, "198.51.100.11"
    router.ip(f"addr add {locator}/32 dev lo")
    for peer in sites.map_server, sites.b.router:
        peer.ip(f"route add {locator} via {sites.a.rloc}")
    serve(sites, mapped(sites.a, locator) + mapped(sites.b, sites.b.rloc))
    start_router(sites, sites.b)
    itr = sites.start_itr(sites.a, server=None, rlocs=[locator])
    router.ip("route del 192.0.2.0/24", f"route del {sites.a.eid}")
    itr.wait_log(f"{locator} has lost its link")
    router.ip("route add 192.0.2.0/24 dev wan0", f"route add {sites.a.eid} dev lan0")
    itr.wait_log(f"{locator} works again")
    wait_reaches(sites.a.host, sites.b.host, sites.b.address)


@pytest.mark.parametrize("own", [False, True], ids=["none-is-ours", "the-second-is-ours"])
def test_nonlocal_bind_makes_no_address_ours(sites, own):
    """A sidecar whose rlocs begin with the router's."""
    sidecar = sites.add_sidecar(sites.a)
    sidecar.sysctl("ipv4/ip_nonlocal_bind", 1)
    serve(sites, mapped(sites.b, sites.b.rloc))
    itr = sites.lab.itr(sidecar, sites.itr_config(
        sites.a, 'triggers {\nenable = true\ninterface = "lan0"\n}', router="prime", server=None,
        rlocs=[sites.a.rloc, sites.a.sidecar_rloc][:1 + own]))
    sites.lab.cli(sites.a.host, "trigger", sites.b.address)
    itr.wait_row("cache", eid=sites.b.eid)


def test_a_router_that_loses_its_lan_leaves_the_site_to_its_twin(sites):
    b, twin = sites.b, sites.add_sidecar(sites.b)
    twin.ip("route del default", "route del ::/0")
    twin.sysctl("ipv4/ip_forward", 1)
    twin.sysctl("ipv6/conf/all/forwarding", 1)
    sites.start_ms()
    sites.start_itr(sites.a)
    both = [f"{b.rloc},1", f"{b.sidecar_rloc},2"]
    config = sites.itr_config(b, rlocs=both).replace("eids = {", 'eids = {"10.2.9.0/24", ')
    first = sites.lab.itr(b.router, config)
    sites.lab.itr(twin, config)
    sites.wait_registered()

    def wait_passing(router):
        for ipv6 in False, True:
            before = router.stats()["packets_decapsulated"]
            wait_for(lambda: wait_reaches(sites.a.host, b.host, host(b, ipv6)) or
                     router.stats()["packets_decapsulated"] > before, f"{router.name} to be used")

    wait_passing(first)
    b.lan.switch.ip(f"link set {b.lan.port(b.router).name} down")
    first.wait_log(f"{b.eid} has no working route")
    for ipv6 in False, True:
        wait_reaches(sites.a.host, b.host, host(b, ipv6))
    b.lan.switch.ip(f"link set {b.lan.port(b.router).name} up")
    first.wait_log(f"{b.eid} has a route again")
    b.lan.port(b.router).learn([b.lan.port(b.host)])
    wait_passing(first)
    for state, line in ("down", "has no working route"), ("up", "has a route again"):
        b.router.ip(f"link set lan0 {state}")
        first.wait_log(f"{b.eid} {line}")
    assert "10.2.9.0/24" not in first.log(), "a prefix that never had a route stays"
