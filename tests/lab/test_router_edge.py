"""The builtin router on an edge box: the host's routing, its programs, ICMP and strangers."""

import errno
import socket
import struct

import pytest

from lab import Burst, listed, wait_for
from lab.traffic import wait_reaches
from lab.tunnel import (DATA_PORT, Sink, encapsulated, host, mapped, mark, serve, start_pair,
                        start_router, transfer, wait_dropped)

IP_RECVERR, IPV6_RECVERR = 11, 25
FAMILIES = False, True


def ours(router):
    return sorted(line for flag in ("-4", "-6")
                  for what in (["rule"], ["route", "show", "table", "all"])
                  for line in router.run("ip", flag, *what).stdout.splitlines()
                  if "proto 241" in line)


def test_rules_and_routes_that_are_removed_come_back(sites):
    router = sites.a.router
    _, itr, _ = start_pair(sites)
    before = ours(router)
    assert "put back" not in itr.log()
    for flag, what in (("-4", "rule flush protocol 241"), ("-6", "rule flush protocol 241"),
                       ("-4", "route flush table 4341"), ("-6", "route flush table 4341")):
        router.run("ip", flag, *what.split())
        itr.wait_log("put back")
        wait_for(lambda: ours(router) == before, f"{what} to be undone")
    for ipv6 in FAMILIES:
        assert Burst(sites.a.host, sites.b.host, host(sites.b, ipv6)).send(1).arrived() == [0]


def test_an_attached_subnet_is_not_taken_over(sites):
    """It appears after the start, and no Map-Resolver answers."""
    itr, lan = start_router(sites, sites.a), sites.lab.segment("second")
    lan.attach(sites.a.router, "lan1", "10.7.0.1/24", "fd00:7::1/64")
    printer = sites.lab.namespace("printer")
    lan.attach(printer, "lan0", "10.7.0.9/24", "fd00:7::9/64")
    for address in "10.7.0.9", "fd00:7::9":
        wait_reaches(sites.a.host, printer, address)
    assert itr.stats()["packets_native"] == 0


def error_for(namespace, address, ttl=64, size=0, source=None):
    """The errno of the ICMP error that a datagram draws, its sender, and the MTU that it names."""
    ipv6 = ":" in address
    sock = namespace.udp(source or ("::" if ipv6 else "0.0.0.0"))
    sock.setsockopt(*((socket.IPPROTO_IPV6, IPV6_RECVERR) if ipv6 else
                      (socket.IPPROTO_IP, IP_RECVERR)), 1)
    mark(sock, 0, ttl)
    sock.sendto(bytes(size), (address, 9))
    with pytest.raises(OSError) as caught:
        sock.recv(1)
    assert not isinstance(caught.value, TimeoutError), "no ICMP error came"
    sock.setblocking(False)
    error = sock.recvmsg(1, 256, socket.MSG_ERRQUEUE)[1][-1][2]
    number, mtu = struct.unpack_from("I4xI", error)
    return number, socket.inet_ntop(sock.family, error[24:40] if ipv6 else error[20:24]), mtu


def test_a_route_into_the_device_makes_no_packet_circle(sites):
    _, itr, _ = start_pair(sites)
    sites.a.router.ip("route add 10.0.0.0/8 dev premap0", "route add fd00::/16 dev premap0")
    for address in "10.9.0.1", "fd00:9::1":
        sites.a.host.udp(host(sites.a, ":" in address)).sendto(b"", (address, 9))
    wait_for(lambda: sites.a.router.run("nstat", "-as", "*InHdrErrors").stdout.count("Errors") == 2,
             "a TTL to run out in each family")
    assert itr.stats()["packets_native"] <= 2 * 64


def test_the_hosts_own_programs_use_the_tunnel_if_asked(sites):
    router = sites.a.router
    _, itr, _ = start_pair(sites)
    with pytest.raises(OSError, match="unreachable"):
        router.udp().sendto(b"", (sites.b.address, 9))
    config = itr.config.replace("builtin {", "builtin {\nown-traffic = true")
    assert "needs an eid-space" in itr.reload(config.replace("eid-space", "#"), ok=False)
    itr.reload(config)
    for ipv6, own in (False, "10.1.0.1"), (True, "fd00:1::1"):
        sink = Sink(sites.b.host, host(sites.b, ipv6))
        router.udp("::" if ipv6 else "0.0.0.0").sendto(b"", sink.name)
        assert sink.receive().sender[0] == own
        assert transfer(router, sites.b.host, host(sites.b, ipv6), 100_000)
        assert Burst(router, sites.a.host, host(sites.a, ipv6)).send(1).arrived() == [0]
    with pytest.raises(OSError, match="unreachable"):
        router.udp(sites.a.rloc6).sendto(b"", (sites.b.address6, 9))


def start_with_far_prefixes(sites):
    """Site b has a prefix in which its router has no address, and one in instance 7."""
    far = ["10.2.1.0/24", "fd00:2:1::/64"]
    serve(sites, "".join(mapped(site, site.rloc) for site in (sites.a, sites.b)) +
          "".join(f"{eid} {sites.b.rloc}\n" for eid in far + ["[7]10.2.7.0/24"]) +
          f"[7]10.1.7.0/24 {sites.a.rloc}\n")
    sites.b.router.ip("route add default via 192.0.2.1", "route add default via 2001:db8::1")
    for site, more in (sites.a, ["[7]10.1.7.0/24"]), (sites.b, far + ["[7]10.2.7.0/24"]):
        sites.lab.itr(site.router, sites.itr_config(
            site, "builtin {\ncheck-source = true\n}", server=None
        ).replace("eids = {", "eids = {" + listed(more)[1:-1] + ", ")
            .replace("eid-space = {", 'eid-space = {"[7]10.0.0.0/8", '))


def test_the_far_routers_icmp_errors_come_through_the_tunnel(sites):
    a, b = sites.a, sites.b
    b.router.ip("route add unreachable 10.2.1.0/24", "route add unreachable fd00:2:1::/64",
                f"route add {b.address} dev lan0 mtu lock 1300",
                f"route add {b.address6} dev lan0 mtu lock 1300",
                f"route add 10.2.7.0/24 via {b.address}")
    a.router.ip(f"route add 10.1.7.0/24 via {a.address}")
    a.host.ip("addr add 10.1.7.10/32 dev lan0")
    start_with_far_prefixes(sites)
    for ipv6, router, nowhere in [(False, "10.2.0.1", "10.2.1.1"),
                                  (True, "fd00:2::1", "fd00:2:1::1")]:
        assert error_for(a.host, host(b, ipv6), ttl=2)[:2] == (errno.EHOSTUNREACH, router)
        assert error_for(a.host, nowhere)[1] == router
        assert error_for(a.host, host(b, ipv6), size=1350) == (errno.EMSGSIZE, router, 1300)
    assert error_for(a.host, "10.2.7.10", ttl=2, source="10.1.7.10")[1] == "10.2.7.10"


def test_strangers_stay_out_and_a_true_first_packet_waits(sites):
    server, _, etr = start_pair(sites, builtin="check-source = true")
    sink, stranger = Sink(sites.b.host, sites.b.address), sites.map_server.udp()
    sender = sites.a.host.udp()

    def forge(source):
        stranger.sendto(encapsulated(source, *sink.name, b"forged"), (sites.b.rloc, DATA_PORT))

    sender.sendto(b"", ("10.2.0.99", 9))
    etr.wait_stat("packets_decapsulated")
    etr.clear()
    server.pause()
    forge(sites.a.address)
    for number in range(5):
        sender.sendto(bytes([number]), sink.name)
    etr.wait_stat("queue_packets", 6)
    server.resume()
    assert [sink.receive().data[0] for _ in range(5)] == list(range(5))
    for source in sites.a.address, "10.9.0.1", "198.51.100.1":
        forge(source)
    wait_dropped(etr, "stranger", 4)
    etr.reload(etr.config.replace("builtin {", 'builtin {\nproxy-itrs = {"192.0.2.1"}'))
    forge("198.51.100.1")
    assert sink.receive().sender[0] == "198.51.100.1"


def test_a_gateway_joins_a_network_without_lisp(sites):
    """Proxy ITR and proxy ETR in one, without a site of its own."""
    lab, outside = sites.lab, sites.lab.segment("outside")
    gateway, legacy = sites.join(lab.namespace("gateway"), 99), lab.namespace("legacy")
    outside.attach(gateway, "out0", "198.51.100.1/24", "2001:db8:9::1/64")
    outside.attach(legacy, "out0", "198.51.100.9/24", "2001:db8:9::9/64")
    legacy.ip("route add default via 198.51.100.1", "route add default via 2001:db8:9::1")
    gateway.sysctl("ipv4/ip_forward", 1)
    gateway.sysctl("ipv6/conf/all/forwarding", 1)
    serve(sites, mapped(sites.a, sites.a.rloc))
    sites.lab.itr(sites.a.router, sites.itr_config(
        sites.a, 'builtin {\ncheck-source = true\nproxy-itrs = {"192.0.2.99"}\n'
        'proxy-etrs = {"192.0.2.99"}\n}', server=None).replace("eid-space", "#"))
    space = listed(["10.0.0.0/8", "fd00::/16"])
    proxy = lab.itr(gateway, f'router = builtin\nrlocs = {{"192.0.2.99"}}\n'
                    f'builtin {{\ncheck-source = true\nproxy-to = {space}\n'
                    f'proxy-for = {space}\n}}\n'
                    'map-resolver "192.0.2.1" {\n}')
    for ipv6, unmapped in (False, "10.9.0.1"), (True, "fd00:9::1"):
        assert transfer(legacy, sites.a.host, host(sites.a, ipv6), 100_000)
        assert error_for(legacy, unmapped)[0] == errno.EHOSTUNREACH
    assert proxy.stats()["packets_native"] == 0
