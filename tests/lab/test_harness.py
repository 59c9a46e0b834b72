"""The harness itself, against programs that are not ours."""

import os
import time

import pytest

from lab import MAP_SERVER, Burst, Lab, LabError, TwoSites, connect, lisp, resolve


def test_a_link_delays_and_keeps_order(lab):
    sites = TwoSites(lab, dns_ms=50, mapping_ms=20)
    sites.start_dns(module=None)
    start = time.monotonic()
    assert resolve(sites.a.host, sites.b.www, "AAAA") == [sites.b.address6]
    assert time.monotonic() - start >= 0.05
    burst = Burst(sites.a.router, sites.map_server, MAP_SERVER)
    assert burst.send(5000).arrived() == [*range(5000)]


def test_a_partition_loses_packets_until_it_heals(sites):
    burst = Burst(sites.a.router, sites.map_server, "2001:db8::1")
    with sites.core.drop(sites.map_server):
        burst.send(1)
    with sites.map_server.drop("meta l4proto udp"):
        burst.send(1)
    assert burst.send(1).arrived(timeout=0.2) == [2]


def test_two_oor_sites_talk_and_tshark_reads_our_codec(lab, sites):
    capture = lab.capture(sites.map_server, "wan0")
    sites.start_oor_ms()
    sites.start_oor(sites.a)
    sites.start_oor(sites.b)
    sites.wait_registered()
    sock = sites.join(lab.namespace("asker"), 99).udp("192.0.2.99")
    assert lisp.ask(sock, MAP_SERVER, "10.2.0.7", 5)[0].locators[0].address == sites.b.rloc
    register = lisp.Register([lisp.record("10.2.0.128/25", "192.0.2.99")], algorithm=lisp.HMAC_SHA1)
    sock.sendto(register.pack(sites.b.key), (MAP_SERVER, lisp.PORT))
    assert lisp.ask(sock, MAP_SERVER, "10.2.0.129", 5)[0].eid == "10.2.0.128/25"
    client, server = connect(sites.a.host, sites.b.host, sites.b.address)
    with server:
        client.sendall(b"hello")
        assert server.recv(5) == b"hello"
    assert len(capture.tshark("lisp && ip.src == 192.0.2.99 && !icmp")) == 3
    assert capture.malformed() == []


def test_a_bad_exit_fails_and_leaves_nothing(privileges):
    with pytest.raises(LabError, match="exited with 3"), Lab() as lab:
        host = lab.namespace()
        sleeper = lab.start(host, "sleep", 100)
        lab.start(host, "sh", "-c", "trap 'exit 3' TERM; echo up; while :; do sleep 0.1; done",
                  strict=True).wait_output("up")
    assert not sleeper.running() and not lab.directory.exists() and not os.path.exists(host.path)
