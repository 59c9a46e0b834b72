"""Forwarding in the kernel: against the daemon's path, through restarts, and under the firewall."""

import random
import signal
import socket
import struct
import threading
from contextlib import contextmanager

import pytest

from lab import Burst, LabError, lisp, wait_for
from lab.tunnel import (DATA_PORT, Sink, both_mapped, encapsulated, host, mapped, mark, rloc, serve,
                        start_pair, start_router, stop_for_good, transfer, wait_dropped)

pytestmark = pytest.mark.usefixtures("kernel_path")
# As the packaged unit. /dev/net/tun is open to all, as udev leaves it.
AS_THE_UNIT = ["unshare", "--mount", "sh", "-c", (
    'mount -t tmpfs tmpfs /dev/net && mknod -m 666 /dev/net/tun c 10 200 && cp "$0" /dev/net/itr '
    '&& caps=+net_admin,+net_raw,+bpf,+perfmon && exec setpriv --reuid 65534 --regid 65534 '
    '--clear-groups --inh-caps $caps --ambient-caps $caps --pdeathsig TERM /dev/net/itr "$@"')]


@pytest.fixture
def kernel_path(lab):
    router = lab.namespace("trial", "192.0.2.1")
    with lab.scope():
        (row,) = lab.itr(router, 'router = builtin\nrlocs = {"192.0.2.1"}\neids = {"10.1.0.0/24"}\n'
                         'map-resolver "192.0.2.2" {\n}').show("router")
    if row["forwarding"] != "kernel":
        assert "refuses" not in row["reason"]
        pytest.skip(row["reason"])


def wait_in_kernel(router, send):
    """Sends until a packet has been forwarded without the daemon."""
    def forwarded():
        before = router.stats()["packets_in_kernel"]
        send()
        return router.stats()["packets_in_kernel"] > before

    wait_for(forwarded, "the kernel to forward")


def wait_both_ways(sites, *routers):
    """The routers forward both families, both ways, while their daemons cannot."""
    def crosses():
        return all(Burst(source.host, target.host, host(target, ipv6)).send(1).arrived(0.2)
                   for source, target in ((sites.a, sites.b), (sites.b, sites.a))
                   for ipv6 in (False, True))

    def unaided():
        if not crosses():
            return False
        with paused(*routers):
            return crosses()

    wait_for(unaided, "the kernel to forward both ways")


@contextmanager
def paused(*routers):
    for router in routers:
        router.pause()
    try:
        yield
    finally:
        for router in routers:
            router.resume()


@contextmanager
def lossless_flow(source, target, address):
    """Each packet is sent once the last has arrived, so a single loss ends the flow."""
    receiver, sender = target.udp(address), source.udp("::" if ":" in address else "0.0.0.0")
    done, passed = threading.Event(), []

    def run():
        while not done.is_set():
            sender.sendto(b"", receiver.getsockname())
            passed.append(receiver.recv(1))
        passed.append("all")

    def wait_more():
        count = len(passed)
        wait_for(lambda: len(passed) > count + 10, "the flow to go on")

    flow = threading.Thread(target=run)
    flow.start()
    try:
        wait_more()
        yield wait_more
        wait_more()
    finally:
        done.set()
        flow.join()
    assert passed[-1] == "all"


def footprint(router):
    return [router.ip("rule", "route show table all"), router.run("tc", "qdisc").stdout,
            len(router.run("ip", "-o", "link").stdout.splitlines())]


@pytest.mark.parametrize("outer6", [False, True], ids=["in4", "in6"])
def test_tcp_crosses_while_the_daemons_stand_still(sites, outer6):
    _, *routers = start_pair(sites, outer6)
    wait_both_ways(sites, *routers)
    before = routers[0].stats()
    with paused(*routers):
        for ipv6 in False, True:
            assert transfer(sites.a.host, sites.b.host, host(sites.b, ipv6), 1 << 20)
    for counter in "packets_encapsulated", "packets_decapsulated":
        assert routers[0].stats()[counter] - before[counter] > 2 * (1 << 20) / 1500


def test_a_daemon_gets_plain_packets_with_finished_checksums(sites):
    serve(sites, both_mapped(sites))
    itr, etr = start_router(sites, sites.a), start_router(sites, sites.b, "forwarding = daemon")
    assert etr.show("router") == [{"device": "premap0", "forwarding": "daemon",
                                   "reason": "the configuration says so", "nat": "none"}]
    assert "needs a restart" in etr.reload(etr.config.replace("= daemon", "= auto"), ok=False)
    wait_both_ways(sites, itr)
    wan = sites.lab.capture(sites.b.router, "wan0")
    with paused(itr):
        for ipv6 in False, True:
            assert transfer(sites.a.host, sites.b.host, host(sites.b, ipv6), 1 << 20)
    assert {data[28:36] for _, data in wan.packets() if data[22:24] == b"\x10\xf5"
            and data[12:16] == socket.inet_aton(sites.a.rloc)} == {bytes(8)}


def test_nat_does_not_divert_a_new_peers_packet_to_the_daemon(sites):
    """Only the tunnel device finishes the checksum that a virtual link has left open."""
    router = sites.a.router
    router.run("nft", "add table nat; add chain nat out { type nat hook postrouting priority 100; "
               "}; add rule nat out oifname wan0 masquerade")
    serve(sites, both_mapped(sites))
    start_router(sites, sites.a)
    sink = Sink(sites.a.host, sites.a.address)
    gpe = bytes([0x0c, 0, 0, 1, 0, 0, 0, 0]) + lisp.ip_udp(sites.b.address, sink.name[0], 9,
                                                           sink.name[1], b"early")
    sites.b.router.udp(sites.b.rloc, 65024).sendto(gpe, (sites.a.rloc, DATA_PORT))
    assert sink.receive().data == b"early"
    device = router.run("ip", "-j", "-s", "link", "show", "premap-gpe").stdout
    assert '"rx":{"bytes":0,' not in device


def random_packet(rng, source, destination, number):
    """UDP, which ends in its number. Some have options, or are the first fragment."""
    ipv6, traffic_class, ttl = ":" in source, rng.randrange(256), rng.randrange(3, 256)
    payload = rng.randbytes(rng.choice([0, 1, 100, 1300])) + struct.pack("!I", number)
    packet = bytearray(lisp.ip_udp(source, destination, rng.randrange(1024, 65536), 9, payload))
    if ipv6:
        packet[:2], packet[7] = struct.pack("!H", 0x6000 | traffic_class << 4), ttl
        if rng.random() < 0.1:
            packet[40:40] = bytes([17, 0, 1, 4, 0, 0, 0, 0])
            packet[4:7] = struct.pack("!HB", len(packet) - 40, 60)
        return bytes(packet)
    if rng.random() < 0.1:
        packet[0], packet[20:20] = 0x46, b"\1\1\1\1"
    packet[1:9] = struct.pack("!BHHHB", traffic_class, len(packet), number + 1,
                              rng.choice([0, 0x4000, 0x2000]), ttl)
    packet[10:12] = bytes(2)
    packet[10:12] = lisp.checksum(packet[:4 * (packet[0] & 15)])
    return bytes(packet)


def what_comes_out(sites, forwarding, seed):
    """Site a's router alone, between a host and two far locators that a test plays."""
    rng, count, lab = random.Random(seed), 300, sites.lab
    config = sites.itr_config(sites.a, f"probe-ms = 60000\nbuiltin {{ forwarding = {forwarding} }}",
                              server=None, rlocs=[sites.a.rloc, sites.a.rloc6])
    itr = lab.itr(sites.a.router, config.replace('eids = {', 'eids = {"[7]10.1.7.0/24", '))
    hosts = {ipv6: sites.a.host.open_socket(socket.AF_INET6 if ipv6 else socket.AF_INET,
                                            socket.SOCK_RAW, socket.IPPROTO_RAW)
             for ipv6 in (False, True)}
    pairs = [(sites.a.address, sites.b.address, 0), (sites.a.address6, sites.b.address6, 0),
             (sites.a.address, "10.3.0.1", 0), (sites.a.address6, "fd00:3::1", 0),
             ("10.1.7.10", "10.2.7.10", 7)]
    far = {ipv6: sites.b.router.udp(rloc(sites.b, ipv6)) for ipv6 in (False, True)}
    wan, lan = lab.capture(sites.a.router, "wan0"), lab.capture(sites.a.host, "lan0")

    def send_out(near, remote, number):
        hosts[":" in near].sendto(random_packet(rng, near, remote, number), (remote, 0))

    for near, remote, _ in pairs:
        hosts[":" in near].sendto(lisp.ip_udp(near, remote, 9, 9, b"warm"), (remote, 0))
    wait_for(lambda: itr.stats()["packets_encapsulated"] == len(pairs), "all mappings")
    for number in range(count):
        near, remote, iid = rng.choice(pairs)
        send_out(near, remote, number)
        inner, outer6 = random_packet(rng, remote, near, count + number), rng.random() < 0.5
        iid = rng.choice([iid] * 9 + [7 - iid])
        flags = rng.choice([0, 0x80, 0xc0, 0x10] * 3 + [1]) | (8 if iid or rng.random() < .3 else 0)
        header = struct.pack("!B3sI", flags, rng.randbytes(3), iid << 8 | rng.randrange(256))
        cut = rng.choice([None] * 19 + [rng.randrange(len(inner))])
        mark(far[outer6], rng.randrange(256), rng.randrange(3, 256))
        far[outer6].sendto(header + inner[:cut], (rloc(sites.a, outer6), DATA_PORT))

    def settled():
        stats = itr.stats()
        fates = {name: stats[name] for name in ("packets_encapsulated", "packets_decapsulated")}
        fates |= stats["packets_dropped"]
        return sum(fates.values()) == 2 * count + len(pairs) and (fates, stats["packets_in_kernel"])

    fates, in_kernel = wait_for(settled, "each packet to be counted")

    def outside(data):
        """Without what may differ: the source port, the IP identifier and the checksums."""
        if data[0] >> 4 == 4:
            return data[22:24], data[12:16], data[:4] + data[6:10] + data[16:20] + data[28:]
        return data[42:44], data[8:24], bytes([data[0], data[1] >> 4]) + data[4:8] + data[24:40] + \
            data[48:]

    ours = [socket.inet_aton(sites.a.rloc), socket.inet_pton(socket.AF_INET6, sites.a.rloc6)]

    def captured():
        sent = [rest for port, source, rest in map(outside, (data for _, data in wan.packets()))
                if port == b"\x10\xf5" and source in ours]
        given = [data for _, data in lan.packets()
                 if data[6 if data[0] >> 4 == 6 else 9] in (17, 60)
                 and count <= int.from_bytes(data[-4:], "big") < 2 * count]
        complete = (len(sent), len(given)) == tuple(fates.values())[:2]
        return complete and (sorted(sent), sorted(given))

    sent, given = wait_for(captured, "the captures to hold each packet")
    return fates, [data for data in sent if not data.endswith(b"warm")], given, in_kernel


def test_both_paths_put_out_the_same(sites):
    far4, far6 = sites.b.rloc, sites.b.rloc6
    sites.a.router.ip(f"route add 10.1.7.0/24 via {sites.a.address}")
    to4, to6 = f"{far4},1 {far6},255", f"{far6},1 {far4},255"
    serve(sites, f"{sites.b.eid} {far4},1 {far6},2\n{sites.b.eid6} {to4}\n10.3.0.0/24 {to6}\n"
          f"fd00:3::/64 {to6}\n[7]10.2.7.0/24 {to4}\n")
    # It answers the probes; its data port is of no interest.
    eids = f'"{sites.b.eid}", "{sites.b.eid6}", "10.3.0.0/24", "fd00:3::/64", "[7]10.2.7.0/24"'
    sites.lab.itr(sites.b.router, f'router = builtin\nrlocs = {{"{far4}", "{far6}"}}\n'
                  f'eids = {{{eids}}}\nmap-resolver "192.0.2.1" {{\n}}\n'
                  'builtin { forwarding = daemon }')
    outcomes = {}
    with sites.b.router.drop(f"udp dport {DATA_PORT}"), sites.a.host.drop("udp dport 9"):
        for forwarding in "daemon", "kernel":
            with sites.lab.scope():
                outcomes[forwarding] = what_comes_out(sites, forwarding, seed=1)
    assert outcomes["kernel"][:3] == outcomes["daemon"][:3]
    assert outcomes["daemon"][3] == 0 and outcomes["kernel"][3] > 200
    assert all(outcomes["kernel"][0][reason] for reason in ("foreign", "malformed", "congestion"))


def test_a_flow_keeps_its_locator_on_either_path(sites):
    """A packet with IPv6 extension headers goes by the daemon."""
    second = sites.b.sidecar_rloc
    sites.b.router.ip(f"addr add {second}/24 dev wan0")
    serve(sites, mapped(sites.a, sites.a.rloc) +
          mapped(sites.b, f"{sites.b.rloc},1,75 {second},1,25"))
    sites.start_itr(sites.b, server=None, rlocs=[sites.b.rloc, second])
    itr, sink = start_router(sites, sites.a), Sink(sites.b.host, sites.b.address6)
    sender, wan = sites.a.host.udp("::"), sites.lab.capture(sites.a.router, "wan0")
    wait_in_kernel(itr, lambda: (sender.sendto(b"", sink.name), sink.receive()))
    padding = [(socket.IPPROTO_IPV6, socket.IPV6_DSTOPTS, bytes([0, 0, 1, 4, 0, 0, 0, 0]))]
    with sites.b.host.drop("udp dport 1000-1399"):
        for port in range(1000, 1400):
            for options in [], padding:
                sender.sendmsg([b"flow" + struct.pack("!H", port)], options, 0,
                               (sink.name[0], port))

        def ways():
            seen = [(data[-2:], data[16:20], data[20:22] >= b"\xfd\xf0")
                    for _, data in wan.packets() if data[-6:-2] == b"flow"]
            return len(seen) == 800 and seen

        seen = wait_for(ways, "all packets")
    assert sum(by_kernel for _, _, by_kernel in seen) == 400
    locators = [locator for _, locator in {way[:2] for way in seen}]
    assert len(locators) == 400 and 50 < locators.count(socket.inet_aton(second)) < 150


def test_a_new_mapping_inside_one_in_the_kernel_takes_effect(sites):
    server = serve(sites, both_mapped(sites))
    start_router(sites, sites.b)
    itr, sender = start_router(sites, sites.a), sites.a.host.udp()
    sink = Sink(sites.b.host, sites.b.address)
    other = Sink(sites.map_server, "192.0.2.1", DATA_PORT)
    wait_in_kernel(itr, lambda: (sender.sendto(b"", sink.name), sink.receive()))
    sites.lab.write("map.txt", both_mapped(sites) + "10.2.0.128/25 192.0.2.1\n")
    server.reload()
    itr.clear()
    assert itr.stats()["prefixes_in_kernel"] == 0
    wait_in_kernel(itr, lambda: (sender.sendto(b"", sink.name), sink.receive()))
    sender.sendto(b"inner", ("10.2.0.129", 9))
    assert other.receive().data.endswith(b"inner")


@pytest.mark.parametrize("ending", [signal.SIGUSR2, signal.SIGKILL], ids=["restart", "crash"])
def test_a_new_start_adopts_the_flows_without_a_server(sites, ending):
    before = footprint(sites.a.router)
    server = sites.start_ms()
    itr, etr = sites.start_itr(sites.a), sites.start_itr(sites.b)
    sites.wait_registered()
    wait_both_ways(sites, itr, etr)
    events = etr.watch()
    with lossless_flow(sites.a.host, sites.b.host, sites.b.address) as wait_more, \
            lossless_flow(sites.b.host, sites.a.host, sites.a.address6), paused(server):
        itr.kill() if ending == signal.SIGKILL else (itr.signal(ending), itr.wait())
        wait_more()
        itr.restart()
        assert "adopted 2 prefixes" in itr.log()
    assert not events.all("removed") and etr.stats()["smrs_received"] == 0
    stop_for_good(sites, itr)
    assert footprint(sites.a.router) == before


def test_with_the_units_privileges_the_stored_cache_carries_a_restart(sites):
    server = serve(sites, both_mapped(sites))
    sites.lab.directory.chmod(0o777)
    etr = start_router(sites, sites.b)
    config = sites.itr_config(sites.a, f'state-dir = "{sites.lab.directory}/state"', server=None)
    itr = sites.lab.itr(sites.a.router, config, wrapper=AS_THE_UNIT)
    wait_both_ways(sites, itr, etr)
    server.stop()
    with lossless_flow(sites.a.host, sites.b.host, sites.b.address) as wait_more:
        itr.signal(signal.SIGUSR2)
        assert itr.wait() == 0
        wait_more()
        itr.restart()
    assert "restored 2 mappings" in itr.log() and "adopted" not in itr.log()
    wait_both_ways(sites, itr, etr)


def test_the_daemons_path_clears_what_the_kernels_left(sites):
    before = footprint(sites.a.router)
    _, itr, etr = start_pair(sites)
    itr.kill()
    itr.configure(itr.config.replace("builtin {", 'builtin { forwarding = daemon device = "lisp0"'))
    itr.restart()
    assert transfer(sites.a.host, sites.b.host, sites.b.address, 100_000)
    stop_for_good(sites, itr)
    assert footprint(sites.a.router) == before
    with pytest.raises(LabError, match="cannot forward in the kernel: loading BPF needs CAP_BPF"):
        sites.lab.itr(sites.a.router, itr.config.replace("= daemon", "= kernel"),
                      wrapper=["setpriv", "--bounding-set", "-sys_admin,-bpf"])


def test_removed_devices_and_filters_come_back(sites):
    _, *routers = start_pair(sites)
    sites.a.router.ip("link del premap-gpe", "link del premap-plain")
    sites.a.router.run("tc", "qdisc", "del", "dev", "wan0", "clsact")
    wait_both_ways(sites, *routers)
    wait_for(lambda: "premap" in sites.a.router.run("tc", "filter", "show", "dev", "wan0",
                                                    "egress").stdout, "the filter")


def test_rules_and_ipsec_policies_bite(sites):
    _, *routers = start_pair(sites)
    wait_both_ways(sites, *routers)
    a, b = sites.a.router, sites.b.router
    sink, sender = Sink(sites.b.host, sites.b.address), sites.a.host.udp()
    plain = a.udp(sites.a.rloc)

    def send(word, inbound):
        sender.sendto(word, sink.name)
        if inbound:
            plain.sendto(encapsulated(sites.a.address, *sink.name, word), (sites.b.rloc, DATA_PORT))

    for router, hook, match in [(a, "forward", 'oifname "premap0"'),
                                (a, "output", f"udp dport {DATA_PORT}"),
                                (b, "input", f"udp dport {DATA_PORT}"),
                                (b, "forward", 'iifname "premap0"')]:
        router.run("nft", f"add table inet t {{ chain c {{ type filter hook {hook} priority 0; "
                   f"{match} counter drop; }}; }}")
        send(hook.encode(), router is b)
        counted = f"packets {1 + (router is b)} "
        wait_for(lambda: counted in router.run("nft", "list ruleset").stdout, f"{hook} to count")
        router.run("nft", "delete table inet t")
    for router, direction, counter in (a, "out", "XfrmOutPolBlock"), (b, "in", "XfrmInPolBlock"):
        router.ip(f"xfrm policy add src {sites.a.rloc} dst {sites.b.rloc} proto udp "
                  f"dport {DATA_PORT} dir {direction} action block")
        send(direction.encode(), router is b)
        wait_for(lambda: [counter, str(1 + (router is b))] in map(
            str.split, router.run("cat", "/proc/net/xfrm_stat").stdout.splitlines()), counter)
        router.ip("xfrm policy flush")
    send(b"free", False)
    assert sink.receive().data == b"free"


@pytest.mark.parametrize("answered", [False, True], ids=["one-way", "both-ways"])
def test_the_kernel_checks_sources(sites, answered):
    serve(sites, both_mapped(sites))
    itr, etr = start_router(sites, sites.a), start_router(sites, sites.b, "check-source = true")
    sink, sender = Sink(sites.b.host, sites.b.address), sites.a.host.udp()
    true, stranger = sites.a.router.udp(sites.a.rloc), sites.map_server.udp()
    wait_in_kernel(etr, lambda: (sender.sendto(b"", sink.name), sink.receive()))
    assert etr.show("cache", eid=sites.a.eid, in_use=False)
    if answered:
        wait_both_ways(sites, itr, etr)
        assert sum(etr.stats()["first_packets_found"].values()) == 2
    with paused(etr):
        for sock, word in (stranger, b"forged"), (true, b"true"):
            sock.sendto(encapsulated(sites.a.address, *sink.name, word), (sites.b.rloc, DATA_PORT))
        assert sink.receive().data == b"true"
    wait_dropped(etr, "stranger", 1)
