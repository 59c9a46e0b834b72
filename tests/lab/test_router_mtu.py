"""The builtin router and packets that are too big."""

import errno
import socket

import pytest

from lab import Burst, wait_for
from lab.tunnel import MIXES, host, mapped, rloc, serve, start_pair, start_router, transfer

IP_MTU_DISCOVER, IP_MTU, IPV6_MTU, PMTUDISC_DONT = 10, 14, 24, 0


def overhead(outer6):
    return 56 if outer6 else 36


def start_narrow(sites, outer6, mtu):
    """The way to site b leads through a router whose next link has that MTU."""
    middle, link = sites.join(sites.lab.namespace("middle"), 99), sites.lab.segment("narrow")
    middle.sysctl("ipv4/ip_forward", 1)
    middle.sysctl("ipv6/conf/all/forwarding", 1)
    link.attach(middle, "wan1", "198.51.100.1/24", "2001:db8:1::1/64")
    link.attach(sites.b.router, "wan1", "198.51.100.12/24", "2001:db8:1::12/64")
    middle.ip(f"link set wan1 mtu {mtu}")
    sites.a.router.ip("route add 198.51.100.0/24 via 192.0.2.99",
                      "route add 2001:db8:1::/64 via 2001:db8::99")
    far = "2001:db8:1::12" if outer6 else "198.51.100.12"
    serve(sites, mapped(sites.a, rloc(sites.a, outer6)) +
          mapped(sites.b, f"{far} {rloc(sites.b, outer6)},255"))
    sites.start_itr(sites.b, server=None, rlocs=[sites.b.rloc, sites.b.rloc6, far])
    return start_router(sites, sites.a, ipv6=outer6)


def learned_mtu(sites, inner6, size):
    """What the host believes, once a packet of that size has drawn an ICMP error."""
    receiver, sender = (site.host.udp(host(site, inner6)) for site in (sites.b, sites.a))
    sender.connect(receiver.getsockname())

    def refused():
        try:
            sender.send(bytes(size - (48 if inner6 else 28)))
        except OSError as error:
            return error.errno == errno.EMSGSIZE

    wait_for(refused, "an ICMP error")
    sender.connect(receiver.getsockname())
    return sender.getsockopt(*((socket.IPPROTO_IPV6, IPV6_MTU) if inner6 else
                               (socket.IPPROTO_IP, IP_MTU)))


@pytest.mark.parametrize("inner6, outer6", [MIXES["4in6"], MIXES["6in4"]])
def test_a_full_sized_packet_gets_an_error(sites, inner6, outer6):
    start_pair(sites, outer6)
    assert learned_mtu(sites, inner6, 1500) == 1500 - overhead(outer6)
    assert Burst(sites.a.host, sites.b.host, host(sites.b, inner6)).send(3, 5000).arrived() == \
        [0, 1, 2]


@pytest.mark.parametrize("inner6, outer6", [MIXES["4in4"], MIXES["6in6"]])
@pytest.mark.both_paths
def test_the_mtu_of_the_path_is_passed_on(sites, inner6, outer6):
    itr = start_narrow(sites, outer6, 1400)
    assert learned_mtu(sites, inner6, 1420) == 1400 - overhead(outer6)
    assert itr.stats()["packets_dropped"]["too_big"] > 0


@pytest.mark.parametrize("inner6, outer6, mtu", [(False, False, 1000), (False, True, 1280),
                                                 (True, False, 1280), (True, True, 1280),
                                                 (True, True, 1400)])
def test_tcp_does_not_stall_on_a_narrow_path(sites, inner6, outer6, mtu):
    """At 1280, IPv6 cannot send less, and the outer packet is fragmented."""
    start_narrow(sites, outer6, mtu)
    assert transfer(sites.a.host, sites.b.host, host(sites.b, inner6), 1 << 20)


@pytest.mark.parametrize("outer6", [False, True], ids=["in4", "in6"])
def test_a_packet_without_df_is_fragmented(sites, outer6):
    """The device's MTU splits the inner packet, and the local link's splits the outer one."""
    sites.a.router.ip("link set wan0 mtu 1300")
    _, itr, _ = start_pair(sites, outer6)
    receiver, sender = sites.b.host.udp(sites.b.address), sites.a.host.udp()
    sender.setsockopt(socket.IPPROTO_IP, IP_MTU_DISCOVER, PMTUDISC_DONT)
    sender.sendto(b"x" * 1472, receiver.getsockname())
    assert receiver.recv(2000) == b"x" * 1472
    stats = itr.stats()
    assert (stats["packets_encapsulated"], stats["icmp_errors_sent"]) == (2, 0)


@pytest.mark.parametrize("inner6", [False, True], ids=["ipv4", "ipv6"])
def test_a_narrow_link_behind_the_etr_is_reported_through_the_tunnel(sites, inner6):
    sites.b.router.ip("link set lan0 mtu 1300")
    start_pair(sites)
    assert learned_mtu(sites, inner6, 1400) == 1300
