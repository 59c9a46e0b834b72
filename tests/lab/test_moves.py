"""Prefixes and hosts that move to another router, on real sockets."""

import pytest

from lab import listed, wait_for
from lab.traffic import wait_reaches

ROAMER = {False: "10.2.0.77", True: "fd00:2::77"}


def third_site(sites):
    """A router that registers in site b's name."""
    c = sites.add_site("metz", 3)
    c.key = sites.b.key
    sites.lab.ms(sites.map_server, sites.ms_config().replace(sites.b.sidecar_rloc, c.rloc))
    return c


def with_eids(sites, site, *eids):
    return sites.itr_config(site).replace(listed([site.eid, site.eid6]), listed(eids))


def test_a_prefix_moves(sites):
    b, c, prefix, address = sites.b, third_site(sites), "10.2.5.0/24", "10.2.5.10"
    for site in b, c:
        site.host.ip(f"addr add {address}/32 dev lan0")
        site.router.ip(f"route add {prefix} via {site.address}")
    sites.start_itr(sites.a)
    old = sites.lab.itr(b.router, with_eids(sites, b, b.eid, b.eid6, prefix))
    sites.wait_registered()
    wait_reaches(sites.a.host, b.host, address)
    old.kill()
    old.configure(sites.itr_config(b))
    old.restart()
    sites.lab.itr(c.router, with_eids(sites, c, prefix))
    wait_reaches(sites.a.host, c.host, address)


class Roaming:
    """A host of site b's LAN, which b.host finds by ARP and neighbour discovery."""

    def __init__(self, sites):
        self.sites, self.c = sites, third_site(sites)
        self.itr, self.old = sites.start_itr(sites.a), sites.start_itr(sites.b)
        sites.wait_registered()
        self.home = sites.b.join(sites.lab.namespace("roamer"), 77)
        self.port = sites.b.lan.port(self.home)
        for namespace in sites.b.host, sites.b.router:
            namespace.ip(*(f"neigh del {address} dev lan0" for address in ROAMER.values()))
        self.abroad = self.c.host
        self.abroad.ip("addr flush dev lan0 scope global", f"addr add {ROAMER[False]}/32 dev lan0",
                       f"addr add {ROAMER[True]}/128 dev lan0 nodad",
                       "route replace default via 10.3.0.1 dev lan0 onlink",
                       "route replace ::/0 via fd00:3::1 dev lan0 onlink")
        self.c.lan.port(self.abroad).learn([self.c.lan.port(self.c.router)])
        self.c.router.ip(*(f"route add {address} dev lan0" for address in ROAMER.values()))

    def leave(self):
        self.sites.b.lan.switch.ip(f"link set {self.port.name} nomaster")
        return self.sites.lab.itr(self.c.router, with_eids(self.sites, self.c, *ROAMER.values()))

    def wait_talks(self, roamer, mac):
        a, b = self.sites.a, self.sites.b
        for ipv6, address in ROAMER.items():
            for site in a, b:
                wait_reaches(site.host, roamer, address)
                wait_reaches(roamer, site.host, site.address6 if ipv6 else site.address)
            wait_for(lambda: mac in b.host.ip(f"neigh show {address}"), "the LAN to follow", 5)

    def traces(self):
        router = self.sites.b.router
        return [line for flag in ("-4", "-6")
                for what in (["neigh", "show", "proxy"], ["route", "show", "table", "all"])
                for line in router.run("ip", flag, *what).stdout.splitlines() if "77 " in line]


def test_a_host_moves_and_returns(sites):
    roaming, lan = Roaming(sites), sites.b.lan
    roaming.wait_talks(roaming.home, roaming.port.mac)
    new = roaming.leave()
    roaming.wait_talks(roaming.abroad, lan.port(sites.b.router).mac)
    sites.b.host.ip(*(f"neigh del {address} dev lan0" for address in ROAMER.values()))
    roaming.wait_talks(roaming.abroad, lan.port(sites.b.router).mac)

    lan.switch.ip(f"link set {roaming.port.name} master bridge0")
    new.stop()
    roaming.wait_talks(roaming.home, roaming.port.mac)
    assert not roaming.traces()


@pytest.mark.parametrize("crash", [False, True], ids=["stop", "crash"])
def test_a_host_that_is_away_leaves_nothing_in_the_kernel(sites, crash):
    roaming = Roaming(sites)
    roaming.leave()
    wait_for(lambda: len(roaming.traces()) == 4, "a route and a proxy entry in each family")
    if crash:
        roaming.old.kill()
        assert roaming.traces()
        roaming.old.configure(sites.itr_config(sites.b, server=None))
        roaming.old.restart()
    else:
        roaming.old.stop()
        setting = "/proc/sys/net/ipv6/conf/all/proxy_ndp"
        assert sites.b.router.run("cat", setting).stdout == "0\n"
    assert not roaming.traces()
