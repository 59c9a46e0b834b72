"""The builtin router's data plane: what crosses the tunnel, and what does not."""

import errno
import socket
from collections import Counter

import pytest

from lab import MAP_SERVER, ROOT, Burst, lisp, wait_for
from lab.tshark import with_bits
from lab.tunnel import (DATA_PORT, MIXES, Sink, both_mapped, encapsulated, host, mapped, mark, rloc,
                        serve, start_pair, start_router, transfer, wait_dropped)

mixes = pytest.mark.parametrize("inner6, outer6", MIXES.values(), ids=MIXES)
crossed = pytest.mark.parametrize("inner6, outer6", [MIXES["4in6"], MIXES["6in4"]])
families = pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])
EF, ECT1, ECT0, CE = 0xB8, 1, 2, 3
SO_NO_CHECK, UDP_NO_CHECK6_TX = 11, 101
IP_PKTINFO, IP_RECVERR, IPV6_RECVERR = 8, 11, 25


@mixes
@pytest.mark.both_paths
def test_a_first_burst_waits_and_arrives_in_order(sites, inner6, outer6):
    server, itr, _ = start_pair(sites, outer6)
    events, wan = itr.watch(), sites.lab.capture(sites.a.router, "wan0")
    burst = Burst(sites.a.host, sites.b.host, host(sites.b, inner6))
    server.pause()
    burst.send(20)
    itr.wait_stat("queue_packets", 20)
    server.resume()
    assert burst.send(20).arrived() == list(range(40))
    event = events.wait("first-packet", destination=host(sites.b, inner6))
    assert (event["outcome"], event["origin"]) == ("waited", "miss") and event["wait_ms"] > 0
    stats = itr.stats()
    assert stats["first_packets_waited"]["miss"]["count"] == 1
    assert not any(stats["first_packets_found"].values())
    assert (stats["packets_encapsulated"], stats["queue_bytes"]) == (40, 0)
    assert {data[0] >> 4 for _, data in wan.packets() if b"\x10\xf5" in (data[22:24], data[42:44])
            } == {6 if outer6 else 4}


def test_a_triggered_mapping_is_found(sites):
    serve(sites, both_mapped(sites))
    start_router(sites, sites.b)
    itr = start_router(sites, sites.a, extra='triggers {\nenable = true\ninterface = "lan0"\n}')
    events = itr.watch()
    sites.lab.cli(sites.a.host, "trigger", sites.b.address)
    events.wait("mapping", eid=sites.b.eid)
    assert Burst(sites.a.host, sites.b.host, sites.b.address).send().arrived() == list(range(20))
    events.wait("first-packet", outcome="found", origin="trigger")
    stats = itr.stats()
    assert (stats["first_packets_found"]["trigger"], stats["packets_queued"]) == (1, 0)


@pytest.mark.parametrize("limit", [0, 5])
def test_the_queue_has_a_limit(sites, limit):
    server = serve(sites, both_mapped(sites))
    itr = start_router(sites, sites.a, f"queue-packets = {limit}")
    start_router(sites, sites.b)
    sink, sender = Sink(sites.b.host, sites.b.address), sites.a.host.udp()
    server.pause()
    for number in range(20):
        sender.sendto(bytes([number]), sink.name)
    wait_dropped(itr, "queue_full", 20 - limit)
    server.resume()
    itr.wait_row("cache", eid=sites.b.eid)
    sender.sendto(b"\xff", sink.name)
    assert [sink.receive().data[0] for _ in range(limit + 1)] == [*range(limit), 255]
    stats = itr.stats()
    assert stats["first_packets_dropped"] == (limit == 0)
    assert not any(stats["first_packets_found"].values())


def test_without_an_answer_the_queue_empties(sites):
    itr = start_router(sites, sites.a, "queue-ms = 50")
    events = itr.watch()
    Burst(sites.a.host, sites.b.host, sites.b.address).send(3)
    events.wait("first-packet", outcome="dropped", destination=sites.b.address)
    wait_dropped(itr, "no_mapping", 3)
    assert itr.stats()["queue_bytes"] == 0


@mixes
@pytest.mark.both_paths
def test_tcp_crosses_unharmed(sites, inner6, outer6):
    _, itr, etr = start_pair(sites, outer6)
    assert transfer(sites.a.host, sites.b.host, host(sites.b, inner6))
    assert etr.stats()["packets_decapsulated"] > 2000
    assert not any(itr.stats()["packets_dropped"].values())


@pytest.mark.parametrize("offload", ["true", "false"])
def test_tshark_finds_no_fault(sites, offload):
    """Without a device's help, so that the capture shows what a wire would."""
    sites.a.router.run("ethtool", "-K", "wan0", "tx", "off", "tx-udp-segmentation", "off")
    _, itr, _ = start_pair(sites, builtin=f"offload = {offload}")
    gpe = offload == "true" and itr.show("router", forwarding="kernel")
    wan = sites.lab.capture(sites.b.router, "wan0")
    for ipv6 in False, True:
        assert transfer(sites.a.host, sites.b.host, host(sites.b, ipv6), 100_000)
    checks = [f"-o{name}.check_checksum:true" for name in ("ip", "udp", "tcp")]
    rows = sites.b.router.run(
        "tshark", "-nr", wan.save(), *checks, "-Y", f"lisp-data && ip.src == {sites.a.rloc}",
        "-Tfields", "-Eoccurrence=f", "-elisp-data.flags", "-eip.flags.df",
        "-eudp.checksum.status", "-etcp.checksum.status", "-e_ws.malformed").stdout
    rows = with_bits(rows).splitlines()
    assert len(rows) > 140 and {row[4:] for row in rows} == {"\t1\t1\t1\t"}
    assert {row[:4] for row in rows} == ({"0x00", "0x0c"} if gpe else {"0x00"})


@crossed
def test_ttl_dscp_and_ecn_go_outside(sites, inner6, outer6):
    serve(sites, mapped(sites.b, rloc(sites.b, outer6)))
    start_router(sites, sites.a, ipv6=outer6)
    etr = Sink(sites.b.router, rloc(sites.b, outer6), DATA_PORT)
    sender = sites.a.host.udp(host(sites.a, inner6))
    for ecn in range(4):
        mark(sender, EF | ecn, 10 + ecn)
        sender.sendto(b"", (host(sites.b, inner6), 9))
        assert etr.receive()[1:3] == (EF | ecn, 9 + ecn)


@crossed
@pytest.mark.both_paths
def test_ttl_dscp_and_ecn_come_inside(sites, inner6, outer6):
    serve(sites, mapped(sites.a, rloc(sites.a, outer6)))
    etr = start_router(sites, sites.b, ipv6=outer6)
    sink, itr = Sink(sites.b.host, host(sites.b, inner6)), sites.a.router.udp(rloc(sites.a, outer6))
    if outer6:
        itr.setsockopt(socket.IPPROTO_UDP, UDP_NO_CHECK6_TX, 1)
    else:
        itr.setsockopt(socket.SOL_SOCKET, SO_NO_CHECK, 1)

    def send(inner_ecn, outer_class, outer_ttl):
        packet = bytearray(encapsulated(host(sites.a, inner6), *sink.name, b""))
        packet[9] = inner_ecn << 4 * inner6
        if not inner6:
            packet[18:20] = lisp.checksum(packet[8:18] + packet[20:28])
        mark(itr, outer_class, outer_ttl)
        itr.sendto(packet, (rloc(sites.b, outer6), DATA_PORT))

    send(0, CE, 64)
    wait_dropped(etr, "congestion", 1)
    send(ECT0, EF | CE, 5)
    assert sink.receive()[1:3] == (EF | CE, 4)
    send(0, ECT1, 200)
    assert sink.receive()[1:3] == (0, 63)


@pytest.mark.both_paths
def test_only_packets_for_our_eids_are_decapsulated(sites):
    serve(sites, both_mapped(sites))
    etr = start_router(sites, sites.b)
    sink, itr = Sink(sites.b.host, sites.b.address), sites.a.router.udp()
    good = encapsulated(sites.a.address, *sink.name, b"good")
    foreign = [encapsulated(sites.a.address, MAP_SERVER, 9, b""),
               encapsulated(sites.a.address, *sink.name, b"instance", iid=7),
               encapsulated("10.2.0.1", *sink.name, b"our own EID"),
               encapsulated(sites.b.rloc, *sink.name, b"our own locator")]
    malformed = [good[:size] for size in range(len(good))] + [b"\x01" + good[1:]]
    for packet in [good] + foreign + malformed + [good]:
        itr.sendto(packet, (sites.b.rloc, DATA_PORT))
    assert sink.receive().data == sink.receive().data == b"good"
    wait_dropped(etr, "foreign", len(foreign))
    wait_dropped(etr, "malformed", len(malformed))
    etr.reload(etr.config.replace(sites.b.eid, "10.2.1.0/24"))
    itr.sendto(good, (sites.b.rloc, DATA_PORT))
    wait_dropped(etr, "foreign", len(foreign) + 1)
    assert etr.stats()["packets_decapsulated"] == 2


def test_a_ping_from_cisco_ios_is_answered(sites):
    capture = ROOT.parent / "shared/captures/lisp/lisp-icmp-ping.pcapng"
    if not capture.exists():
        pytest.skip(f"{capture} is absent")
    request, reply = map(bytes.fromhex, sites.a.router.run(
        "tshark", "-r", capture, "-Tfields", "-eudp.payload").stdout.split())
    sites.b.router.ip("addr add 192.168.101.100/32 dev lo")
    serve(sites, f"192.168.100.0/24 {sites.a.rloc}")
    sites.lab.itr(sites.b.router, f'router = builtin\nrlocs = {{"{sites.b.rloc}"}}\n'
                  f'eids = {{"192.168.101.0/24"}}\nmap-resolver "{MAP_SERVER}" {{\n}}')
    cisco = sites.a.router.udp(sites.a.rloc, DATA_PORT)
    cisco.sendto(request, (sites.b.rloc, DATA_PORT))
    assert cisco.recv(200)[20:] == reply[20:]  # from the inner addresses on


def add_legacy_host(sites, gateway):
    """Not in LISP, but inside eid-space. It reaches site a through that site's router."""
    legacy = sites.join(sites.lab.namespace("legacy", "10.9.0.1", "fd00:9::1"), 99)
    legacy.ip(f"route add default via {sites.a.rloc}", f"route add default via {sites.a.rloc6}")
    gateway.ip("route add 10.9.0.1 via 192.0.2.99", "route add fd00:9::1 via 2001:db8::99")
    return legacy


@families
def test_a_negative_reply_means_native_forwarding(sites, ipv6):
    legacy = add_legacy_host(sites, sites.a.router)
    sites.a.router.sysctl("ipv4/conf/all/rp_filter", 2)
    _, itr, _ = start_pair(sites)
    sink = Sink(legacy, "fd00:9::1" if ipv6 else "10.9.0.1")
    sites.a.host.udp(host(sites.a, ipv6)).sendto(b"first", sink.name)
    assert sink.receive()[:3] == (b"first", 0, 63)
    assert transfer(sites.a.host, legacy, sink.name[0])
    stats = itr.stats()
    assert stats["packets_native"] > 0 and stats["packets_encapsulated"] == 0


def error_from(namespace, address, source=None):
    """The errno that an ICMP error gives a UDP socket."""
    sock = namespace.udp(source or ("::" if ":" in address else "0.0.0.0"))
    sock.setsockopt(*((socket.IPPROTO_IPV6, IPV6_RECVERR) if ":" in address else
                      (socket.IPPROTO_IP, IP_RECVERR)), 1)
    sock.sendto(b"", (address, 9))  # with IP_RECVERR, soft errors count too
    with pytest.raises(OSError) as caught:
        sock.recv(1)
    return caught.value.errno


@families
def test_without_a_native_route_nothing_loops(sites, ipv6):
    _, itr, _ = start_pair(sites)
    address = "fd00:9::1" if ipv6 else "10.9.0.1"
    sites.a.host.udp(host(sites.a, ipv6)).sendto(b"", (address, 9))
    itr.wait_stat("packets_native")
    assert Burst(sites.a.host, sites.b.host, host(sites.b, ipv6)).send(1).arrived() == [0]
    assert itr.stats()["packets_native"] == 1


@families
def test_a_drop_action_is_reported_to_the_source(sites, ipv6):
    resolver = sites.map_server.udp(MAP_SERVER, lisp.PORT)
    itr = start_router(sites, sites.a)
    sites.a.host.udp(host(sites.a, ipv6)).sendto(b"", (host(sites.b, ipv6), 9))
    while (message := resolver.recv(2000))[0] >> 4 == 15:
        pass  # a router with a key first asks whether it is redirected
    request = lisp.parse(message)
    record = lisp.record(sites.b.eid6 if ipv6 else sites.b.eid, action=lisp.DROP)
    resolver.sendto(lisp.Reply(request.nonce, [record]).pack(), (sites.a.rloc, request.reply_port))
    assert error_from(sites.a.host, host(sites.b, ipv6)) == (
        errno.EACCES if ipv6 else errno.EHOSTUNREACH)
    wait_dropped(itr, "policy", 2)


@families
def test_no_usable_locator_is_reported_to_the_source(sites, ipv6):
    serve(sites, mapped(sites.b, f"{sites.b.rloc},255 {sites.b.rloc6}"))
    itr = start_router(sites, sites.a)
    assert error_from(sites.a.host, host(sites.b, ipv6)) == errno.EHOSTUNREACH
    wait_dropped(itr, "no_locator", 1)


def test_a_proxy_etr_forwards_for_its_clients_alone(sites):
    legacy = add_legacy_host(sites, sites.b.router)
    serve(sites, mapped(sites.a, sites.a.rloc))
    start_router(sites, sites.a, f'proxy-etrs = {{"{sites.b.rloc}"}}')
    proxy = start_router(sites, sites.b, f'proxy-for = {{"{sites.a.eid}"}}')
    assert transfer(sites.a.host, legacy, "10.9.0.1", 100_000)
    Burst(sites.a.host, legacy, "fd00:9::1").send(1)
    wait_dropped(proxy, "foreign", 1)


def test_flows_are_shared_by_weight(sites):
    sites.b.router.ip("addr add 192.0.2.32/24 dev wan0", "addr add 192.0.2.33/24 dev wan0")
    serve(sites, mapped(sites.b, f"{sites.b.rloc},1,75 192.0.2.32,1,25 192.0.2.33,2,100"))
    events = start_router(sites, sites.a, extra="probe-ms = 100").watch()
    etr, sender = sites.b.router.udp(port=DATA_PORT), sites.a.host.udp()
    etr.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)
    sender.sendto(b"", (sites.b.address, 9))
    etr.recv(100)
    for _ in range(3):  # nothing answers probes, and the choice is steady once all are down
        events.wait("locator", state="down")
    paths = set()
    for port in 2 * list(range(1000, 2000)):
        sender.sendto(b"", (sites.b.address, port))
        _, control, _, source = etr.recvmsg(100, 100)
        paths.add((port, socket.inet_ntoa(control[0][2][8:]), source[1]))
    assert len(paths) == 1000, "each flow keeps its locator and its source port"
    shares = Counter(locator for _, locator, _ in paths)
    assert shares.keys() == {sites.b.rloc, "192.0.2.32"}
    assert 160 < shares["192.0.2.32"] < 340  # more than six standard deviations
    assert len({port for _, _, port in paths}) == 16


@pytest.mark.both_paths
def test_traffic_leaves_a_dead_locator_and_returns(sites):
    sites.b.router.ip("addr add 192.0.2.32/24 dev wan0")
    serve(sites, mapped(sites.a, sites.a.rloc) +
          mapped(sites.b, f"{sites.b.rloc},1 192.0.2.32,2"))
    sites.start_itr(sites.b, server=None, rlocs=[sites.b.rloc, "192.0.2.32"])
    events = start_router(sites, sites.a, extra="probe-ms = 200").watch()
    burst = Burst(sites.a.host, sites.b.host, sites.b.address)
    assert burst.send(1).arrived() == [0]
    with sites.b.router.drop(f"ip daddr {sites.b.rloc}"):
        wait_for(lambda: burst.send(1).arrived(0.05)[1:], "the second locator to be used")
        events.wait("locator", address=sites.b.rloc, state="down")
    with sites.b.router.drop(f"ip daddr 192.0.2.32 udp dport {DATA_PORT}"):
        burst = Burst(sites.a.host, sites.b.host, sites.b.address)
        wait_for(lambda: burst.send(1).arrived(0.05), "the first locator to be used again")


def test_instances_keep_tenants_apart(sites):
    """Each site has a second prefix, in instance 7."""
    serve(sites, "".join(f"{site.eid} {site.rloc}\n[7]10.{site.number}.7.0/24 {site.rloc}\n"
                         for site in (sites.a, sites.b)))
    routers = []
    for site in sites.a, sites.b:
        site.router.ip(f"route add 10.{site.number}.7.0/24 via {site.address}")
        site.host.ip(f"addr add 10.{site.number}.7.10/32 dev lan0")
        config = sites.itr_config(site, server=None).replace(site.eid6,
                                                             f"[7]10.{site.number}.7.0/24")
        routers.append(sites.lab.itr(site.router, config))
    wan, tenant = sites.lab.capture(sites.a.router, "wan0"), sites.a.host.udp("10.1.7.10")
    own, other = Sink(sites.b.host, "10.2.7.10"), Sink(sites.b.host, sites.b.address)

    tenant.sendto(b"crossing", other.name)
    routers[0].wait_stat("packets_native")
    sites.a.host.ip("route add 10.1.0.77 via 10.1.0.1")
    assert error_from(sites.a.host, "10.1.0.77", "10.1.7.10") == errno.EHOSTUNREACH
    wait_dropped(routers[0], "policy", 1)
    tenant.sendto(encapsulated(sites.b.address, sites.a.address, 9, b""), ("10.1.0.1", DATA_PORT))
    wait_dropped(routers[0], "foreign", 1)

    tenant.sendto(b"seven", own.name)
    assert own.receive().data == b"seven"
    sites.a.host.udp(sites.a.address).sendto(b"zero", other.name)
    assert other.receive().data == b"zero"
    assert wan.tshark("lisp-data", "lisp-data.iid") == [["7"], [""]]


@pytest.mark.parametrize("offload", [True, False], ids=["offload", "no-offload"])
@pytest.mark.both_paths
def test_tcp_crosses_in_batches(sites, offload):
    """A virtual link carries a batch as one packet. Probes tell a router that its peer is ours."""
    start_pair(sites, builtin=f"offload = {str(offload).lower()}")
    wan, lan = (sites.lab.capture(sites.b.router, name) for name in ("wan0", "lan0"))

    def batched():
        assert transfer(sites.a.host, sites.b.host, sites.b.address, 200_000)
        return [any(len(data) > 1500 and data[16:20] == socket.inet_aton(address)
                    for _, data in capture.packets())
                for capture, address in ((wan, sites.b.rloc), (lan, sites.b.address))]

    wait_for(lambda: batched() == [offload, offload], "batches as configured")
