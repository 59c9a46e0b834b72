"""Locators that are interfaces, or lie behind NAT. test_tutorial.py has DHCP."""

import socket

from lab import MAP_SERVER, lisp, wait_for
from lab.traffic import wait_reaches
from lab.tunnel import transfer

CHECKED = "builtin { check-source = true }"


def wait_locators(server, site, *addresses):
    def registered():
        return {locator["address"] for row in server.show("cache", eid=site.eid)
                for locator in row["locators"] if locator["reachable"]}

    wait_for(lambda: registered() == set(addresses), f"{site.eid} to be at {addresses}")


def wait_both_ways(sites):
    wait_reaches(sites.a.host, sites.b.host, sites.b.address)
    wait_reaches(sites.b.host, sites.a.host, sites.a.address)


def unplug(sites, router):
    port = sites.core.port(router)
    router.ip(f"link del {port.interface}")
    sites.core.ports.remove(port)


def test_an_interface_may_come_later_and_come_again(sites):
    a = sites.a
    unplug(sites, a.router)
    server = sites.start_ms()
    sites.start_itr(a, rlocs=["ppp0"])
    sites.start_itr(sites.b)
    for address in a.rloc, a.sidecar_rloc:
        sites.core.attach(a.router, "ppp0", f"{address}/24")
        wait_locators(server, a, address)
        wait_both_ways(sites)
        unplug(sites, a.router)


def test_an_address_is_registered_only_once_it_is_bound(sites):
    a, taken, free = sites.a, "2001:db8::21", "2001:db8::22"
    server = sites.lab.ms(sites.map_server, sites.ms_config().replace(a.rloc6, "2001:db8::/64"))
    itr = sites.start_itr(a, rlocs=["wan0"])
    wait_locators(server, a, a.rloc, a.rloc6)
    a.router.sysctl("ipv6/ip_nonlocal_bind", 1)
    with a.router.open_socket(socket.AF_INET6, socket.SOCK_DGRAM) as other_program:
        other_program.bind((taken, lisp.PORT))
        a.router.ip(f"addr add {taken}/64 dev wan0 nodad")
        itr.wait_log("cannot bind UDP")
        a.router.ip(f"addr add {free}/64 dev wan0 nodad")
        wait_locators(server, a, a.rloc, a.rloc6, free)
    wait_locators(server, a, a.rloc, a.rloc6, free, taken)


def test_temporary_and_deprecated_addresses_are_no_locators(sites):
    a, stable = sites.a, "2001:db8::21"
    a.router.sysctl("ipv6/conf/wan0/use_tempaddr", 2)
    server = sites.lab.ms(sites.map_server, sites.ms_config().replace(a.rloc6, "2001:db8::/64"))
    sites.start_itr(a, rlocs=["wan0"])
    wait_locators(server, a, a.rloc, a.rloc6)

    a.router.ip(f"addr add {stable}/64 dev wan0 mngtmpaddr nodad")
    wait_for(lambda: " temporary " in a.router.ip("addr show dev wan0 -tentative"),
             "a temporary address")
    a.router.ip(f"addr change {a.rloc6}/64 dev wan0 preferred_lft 0")
    wait_locators(server, a, a.rloc, stable)


def put_behind_nat(sites, site):
    """A modem takes over the site's locator, and translates it one to one."""
    modem, cable = sites.lab.namespace("modem"), sites.lab.segment("cable")
    unplug(sites, site.router)
    sites.core.attach(modem, "wan0", f"{site.rloc}/24")
    cable.attach(modem, "lan0", "192.168.1.1/24")
    cable.attach(site.router, "wan0", "192.168.1.2/24")
    site.router.ip("route add default via 192.168.1.1")
    modem.sysctl("ipv4/ip_forward", 1)
    modem.run("nft", "-f", "-", stdin=f"""table ip modem {{
        chain inward {{ type nat hook prerouting priority -100; iifname wan0 dnat to 192.168.1.2; }}
        chain out {{ type nat hook postrouting priority 100; oifname wan0 snat to {site.rloc}; }}
    }}
    """)


def test_public_address_works_behind_nat_and_the_log_asks_for_it(sites):
    a, b = sites.a, sites.b
    put_behind_nat(sites, a)
    server = sites.start_ms()
    far = sites.start_itr(b, CHECKED)
    with sites.lab.scope():
        itr = sites.start_itr(a, CHECKED, rlocs=["wan0"])
        a.host.udp().sendto(b"miss", (b.address, 9))
        itr.wait_log(f"{MAP_SERVER} does not answer.*behind NAT, set public-address")

    itr = sites.start_itr(a, f'{CHECKED}\npublic-address = "{a.rloc}"', rlocs=["wan0"],
                          resolver='subscribe = {"10.2.0.0/16"}', server="reliable = true")
    wait_locators(server, a, a.rloc)
    itr.wait_row("peers", role="map-server", state="registered", transport="tcp")
    itr.wait_row("peers", role="map-resolver", subscription="tcp")
    wait_both_ways(sites)
    assert transfer(a.host, b.host, b.address6, 1 << 18)
    far.wait_row("peers", role="locator", address=a.rloc, state="up")
    itr.wait_row("peers", role="locator", address=b.rloc, state="up")
