"""What the builtin router forwards natively meets the firewall as it would without premap."""

import signal

import pytest

from lab import connect, wait_for
from lab.tunnel import Sink, host, mapped, rloc, serve, start_router, stop_for_good

pytestmark = pytest.mark.both_paths
OUTSIDE = {False: "10.9.0.1", True: "fd00:9::1"}
RULES = """table inet box {
    chain forward {
        type filter hook forward priority 0; policy drop;
        ct state established accept
        iifname "premap0" accept
        oifname "premap0" accept
        iifname "lan0" oifname "wan0" udp dport 23 counter drop
        iifname "lan0" oifname "wan0" accept
    }
    chain nat {
        type nat hook postrouting priority 100;
        iifname "lan0" oifname "wan0" masquerade
    }
}"""


@pytest.fixture
def outside(sites):
    """Inside eid-space but not in LISP, and without a route to site a."""
    sites.a.router.ip("route add 10.9.0.0/16 via 192.0.2.99",
                      "route add fd00:9::1 via 2001:db8::99")
    sites.a.router.run("nft", "-f", "-", stdin=RULES)
    return sites.join(sites.lab.namespace("outside", *OUTSIDE.values()), 99)


def test_filter_and_nat_apply_from_the_first_packet(sites, outside):
    server = serve(sites, mapped(sites.b, sites.b.rloc))
    itr = start_router(sites, sites.a)
    for ipv6, address in OUTSIDE.items():
        forbidden, allowed = Sink(outside, address, 23), Sink(outside, address)
        sender = sites.a.host.udp(host(sites.a, ipv6))
        server.pause()
        for sink in forbidden, allowed, allowed:
            sender.sendto(b"first", sink.name)
        itr.wait_stat("queue_packets", 3)
        server.resume()
        got = [allowed.receive(), allowed.receive()]
        sender.sendto(b"later", allowed.name)
        got.append(allowed.receive())
        assert {(one.sender[0], one.ttl) for one in got} == {(rloc(sites.a, ipv6), 63)}
        allowed.socket.sendto(b"answer", got[0].sender)
        assert sender.recv(10) == b"answer"
        assert f"packets {1 + ipv6} " in sites.a.router.run("nft", "list ruleset").stdout
    assert itr.stats()["packets_native"] == 6


def test_a_translated_flow_outlives_a_clearing_a_new_site_and_a_restart(sites, outside):
    server = serve(sites, mapped(sites.b, sites.b.rloc))
    itr = start_router(sites, sites.a)
    client, accepted = connect(sites.a.host, outside, OUTSIDE[False])
    tunnel, sender = Sink(outside, "192.0.2.99", 4341), sites.a.host.udp()
    tunnel.socket.settimeout(0.1)

    def goes_on():
        client.send(b"x")
        return accepted.recv(1) == b"x" and itr.stats()["packets_native"] <= 1

    def tunnelled():
        sender.sendto(b"", ("10.9.7.1", 9))
        try:
            return tunnel.receive()
        except TimeoutError:
            return None

    sites.lab.write("map.txt", mapped(sites.b, sites.b.rloc) + "10.9.7.0/24 192.0.2.99\n")
    server.reload()
    itr.clear()
    assert goes_on()
    wait_for(tunnelled, "the new site's packets to be encapsulated")
    assert goes_on()
    itr.signal(signal.SIGUSR2)
    itr.wait()
    itr.restart()
    itr.wait_row("cache", action="forward-natively")
    assert goes_on() and itr.stats()["packets_native"] == 0
    stop_for_good(sites, itr)
    assert "proto 242" not in sites.a.router.ip("route show table all")
