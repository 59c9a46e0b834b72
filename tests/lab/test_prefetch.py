"""Subscription and bulk retrieval between the real daemons."""

import itertools
import socket
from contextlib import suppress

import pytest

from lab import MAP_SERVER, Burst, connect, lisp, wait_for

SUBSCRIBE = 'subscribe = {"10.0.0.0/8"}'
ROUTER, SECOND = "192.0.2.11", "192.0.2.2"


def locators(itr, eid):
    return [locator["address"] for row in itr.show("cache", eid=eid) for locator in row["locators"]]


def wait_locator(itr, eid, address):
    wait_for(lambda: locators(itr, eid) == [address], f"{eid} to be at {address}")


@pytest.mark.parametrize("how, origin", [
    (SUBSCRIBE, "subscription"),
    (SUBSCRIBE + " bulk-enable = false", "subscription"),
    ('bulk = {"AS64502"}', "bulk"),
])
def test_a_restarted_itr_makes_no_packet_wait(sites, how, origin):
    a, b = sites.a, sites.b
    sites.start_ms()
    near, far = sites.start_itr(a, resolver=how), sites.start_itr(b, resolver=SUBSCRIBE)
    sites.wait_registered()
    near.kill()
    near.restart()
    near.wait_row("cache", eid=b.eid, origin=origin)
    far.wait_row("cache", eid=a.eid)

    events = near.watch()
    with sites.map_server.drop():
        connect(a.host, b.host, b.address)
    assert events.wait("first-packet", destination=b.address)["outcome"] == "found"
    assert near.stats()["requests_sent"] == far.stats()["requests_sent"] == 0


def test_a_flow_follows_its_prefix_to_another_site(lab, sites):
    a, b, c = sites.a, sites.b, sites.add_site("nice", 3)
    c.host.ip(f"addr add {b.address}/32 dev lo")
    c.router.ip(f"route add {b.eid} via {c.address}")
    lab.write("map.txt", f"{b.eid} {b.rloc}\n")
    server = sites.start_ms(c.section() + 'mappings = "map.txt"')
    itr = sites.start_itr(a, resolver=SUBSCRIBE)
    sites.wait_registered(a)
    sites.start_itr(b, server=None)
    lab.itr(c.router, f'router = builtin rlocs = {{"{c.rloc}"}} eids = {{"{c.eid}", "{b.eid}"}}'
                      f' map-resolver "{MAP_SERVER}" {{}}')
    itr.wait_row("peers", subscription="tcp", retrieval="done")
    old, new, sender = b.host.udp(b.address, 9), c.host.udp(b.address, 9), a.host.udp(a.address)
    old.setblocking(False)
    new.setblocking(False)
    numbers = itertools.count()

    def next_packet_reaches():
        payload = str(next(numbers)).encode()
        sender.sendto(payload, (b.address, 9))

        def look():
            for sock in old, new:
                with suppress(BlockingIOError):
                    return sock.recv(100) == payload and sock

        return wait_for(look, "the packet")

    assert next_packet_reaches() is old
    events, before = itr.watch(), itr.stats()
    lab.write("map.txt", f"{b.eid} {c.rloc}\n")
    server.reload()
    while not events.all("mapping", eid=b.eid):
        assert next(numbers) < 10000 and next_packet_reaches()
    assert next_packet_reaches() is new
    assert Burst(a.host, c.host, b.address).send().arrived() == list(range(20))
    # The push alone did it: we sent the server nothing.
    for counter in "requests_sent", "subscribes_sent", "retrievals":
        assert itr.stats()[counter] == before[counter]


class Pair:
    """Map-Resolvers and an ITR without a router, on one host."""

    def __init__(self, lab):
        self.lab = lab
        self.host = lab.namespace("host", MAP_SERVER, SECOND, ROUTER)

    def server(self, mappings, address=MAP_SERVER, site="", extra=""):
        """No router registers, so its table counts as whole only after the timeout."""
        self.lab.write(f"{address}.txt", mappings)
        return self.lab.ms(self.host, f"""listen = {{"{address}"}} mappings = "{address}.txt"
            register-timeout-s = 1
            site "paris" {{ key = "k" prefixes = {{"10.1.0.0/16"}} rlocs = {{"192.0.2.0/24"}}
            {site} }} {extra}""")

    def change(self, server, mappings, address=MAP_SERVER):
        self.lab.write(f"{address}.txt", mappings)
        server.reload()

    def itr(self, how=SUBSCRIBE, resolvers=(MAP_SERVER,)):
        peers = "".join(f'map-resolver "{peer}" {{ key = "k" {how} }}\n' for peer in resolvers)
        return self.lab.itr(self.host, f'rlocs = {{"{ROUTER}"}} eids = {{"10.1.0.0/24"}} {peers}')


@pytest.fixture
def pair(lab):
    return Pair(lab)


def test_the_cache_returns_after_clear_and_after_a_break(lab, pair):
    server = pair.server("10.2.0.0/24 192.0.2.12\n10.3.0.0/24 192.0.2.13\n")
    itr = pair.itr()
    itr.wait_stat("retrievals")
    lab.cli(pair.host, "clear", "-s", itr.control)
    itr.wait_stat("retrievals", 2)
    shown = lab.cli(pair.host, "show", "cache", "-s", itr.control).stdout
    assert "10.3.0.0/24  subscription" in shown

    server.kill()
    lab.write(f"{MAP_SERVER}.txt", "10.2.0.0/24 192.0.2.14\n")
    server.restart()
    itr.wait_stat("retrievals", 3)
    wait_for(lambda: [row["eid"] for row in itr.show("cache")] == ["10.2.0.0/24"], "the sweep")
    assert locators(itr, "10.2.0.0/24") == ["192.0.2.14"]
    assert itr.stats()["requests_sent"] == 0


def test_a_reload_changes_the_filters(pair):
    server = pair.server("10.2.0.0/24 192.0.2.12\n10.3.0.0/24 192.0.2.13\n")
    itr = pair.itr('subscribe = {"10.2.0.0/16"}')
    itr.wait_row("cache", eid="10.2.0.0/24")
    itr.reload(itr.config.replace("10.2.0.0/16", "10.3.0.0/16"))
    wait_for(lambda: [row["eid"] for row in itr.show("cache")] == ["10.3.0.0/24"], "the new filter")
    assert [row["filters"] for row in server.show("subscribers")] == [["10.3.0.0/16"]]


def test_debug_logs_the_changes_of_state_and_follows_a_reload(pair):
    pair.server("10.2.0.0/24 192.0.2.12\n")
    itr = pair.itr()
    quiet, debug = itr.config, itr.config + "debug = true"

    def log_of_retrieval(count, config):
        itr.reload(config)
        start = len(itr.log_path.read_text())
        itr.clear()
        itr.wait_stat("retrievals", count)
        return itr.log_path.read_text()[start:]

    itr.wait_stat("retrievals")
    assert "debug: " not in itr.log_path.read_text()
    done = f"debug: {MAP_SERVER}: retrieval: running -> done: "
    assert done in log_of_retrieval(2, debug)
    assert "debug: " not in log_of_retrieval(3, quiet)

    itr.kill()
    itr.configure(debug)
    before = len(itr.log_path.read_text())
    itr.restart()
    itr.wait_stat("retrievals")
    acknowledged = f"debug: {MAP_SERVER}: subscription: ack-wait -> idle: "
    assert acknowledged in itr.log_path.read_text()[before:]


def test_pushes_come_over_udp_while_tcp_is_blocked(pair):
    server = pair.server("10.2.0.0/24 192.0.2.12\n", extra="bulk-port = 5000")
    itr = pair.itr()
    wait_locator(itr, "10.2.0.0/24", "192.0.2.12")
    pair.change(server, "10.2.0.0/24 192.0.2.13\n")
    wait_locator(itr, "10.2.0.0/24", "192.0.2.13")
    assert server.show("subscribers")[0]["transport"] == "udp"
    itr.reload(itr.config.replace("subscribe", "bulk-port = 5000 subscribe"))
    server.wait_row("subscribers", transport="tcp")


def test_the_first_resolver_wins(pair):
    first = pair.server("10.2.0.0/24 192.0.2.12\n")
    second = pair.server("10.2.0.0/24 192.0.2.13\n", SECOND)
    itr = pair.itr(resolvers=[MAP_SERVER, SECOND])
    itr.wait_stat("retrievals", 2)
    pair.change(second, "10.2.0.0/24 192.0.2.14\n", SECOND)
    itr.wait_stat("pushed_records")
    assert locators(itr, "10.2.0.0/24") == ["192.0.2.12"]
    pair.change(first, "10.2.0.0/24 192.0.2.15\n")
    wait_locator(itr, "10.2.0.0/24", "192.0.2.15")


@pytest.mark.parametrize("scope, other", [
    ("", "192.0.2.22"), ('redirect-for = {"10.3.0.0/16"}', "192.0.2.12")])
def test_a_redirect_is_followed_until_its_target_dies(pair, scope, other):
    redirect = f'redirect = "{SECOND}" {scope}'
    first = pair.server("10.2.0.0/24 192.0.2.12\n10.3.0.0/24 192.0.2.13\n", site=redirect)
    second = pair.server("10.2.0.0/24 192.0.2.22\n10.3.0.0/24 192.0.2.23\n", SECOND)
    itr = pair.itr('subscribe = {"10.2.0.0/16", "10.3.0.0/16"}')
    wait_locator(itr, "10.3.0.0/24", "192.0.2.23")
    wait_locator(itr, "10.2.0.0/24", other)
    assert itr.show("peers", redirect=SECOND)

    first.reload(first.config.replace(redirect, ""))
    second.kill()
    wait_locator(itr, "10.3.0.0/24", "192.0.2.13")
    wait_locator(itr, "10.2.0.0/24", "192.0.2.12")
    assert not itr.show("peers", redirect=SECOND)


def test_forged_and_replayed_messages_change_nothing(lab, sites):
    lab.write("map.txt", "10.3.0.0/24 192.0.2.13\n")
    server = sites.start_ms('mappings = "map.txt"')
    capture = lab.capture(sites.map_server, "wan0")
    itr = sites.start_itr(sites.a, router="none", server=None,
                          resolver=SUBSCRIBE + " bulk-enable = false")
    itr.wait_row("peers", retrieval="done")
    lab.write("map.txt", "10.3.0.0/24 192.0.2.14\n")
    server.reload()
    wait_locator(itr, "10.3.0.0/24", "192.0.2.14")
    before, seen = server.stats(), itr.stats()

    # Each datagram goes again from its true sender, as it was and with its last byte changed.
    sent = {MAP_SERVER: 0, ROUTER: 0}
    for _, packet in list(capture.packets()):
        if packet[0] != 0x45 or packet[9] != socket.IPPROTO_UDP or \
                packet[28:30] == lisp.RESTART_NOTICE[:2]:
            continue
        source, target = socket.inet_ntoa(packet[12:16]), socket.inet_ntoa(packet[16:20])
        ports = int.from_bytes(packet[20:22], "big"), int.from_bytes(packet[22:24], "big")
        sender = sites.map_server if source == MAP_SERVER else sites.a.router
        raw = sender.open_socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
        for payload in packet[28:], packet[28:-1] + bytes([packet[-1] ^ 1]):
            raw.sendto(lisp.ip_udp(source, target, *ports, payload), (target, 0))
            sent[source] += 1
    assert sent[ROUTER] >= 4 and sent[MAP_SERVER] >= 8

    itr.wait_stat("feed_forged", seen["feed_forged"] + sent[MAP_SERVER])
    server.wait_stat("subscribes_forged", sent[ROUTER] // 2)
    server.wait_stat("subscribes_replayed", before["subscribes_replayed"] + sent[ROUTER] // 2)
    assert locators(itr, "10.3.0.0/24") == ["192.0.2.14"]
    for counter in "subscribes_received", "pushed_records_sent":
        assert server.stats()[counter] == before[counter]
    for counter in "subscribe_acks", "pushed_records":
        assert itr.stats()[counter] == seen[counter]


def test_a_malformed_stream_ends_that_connection_alone(pair):
    server = pair.server("10.2.0.0/24 192.0.2.12\n")
    itr = pair.itr()
    itr.wait_row("peers", subscription="tcp", retrieval="done")
    stream = pair.host.connect(MAP_SERVER, lisp.PORT, source=ROUTER)
    stream.sendall(b"\xf4\xffnot a request")
    with suppress(ConnectionResetError):
        assert stream.recv(100) == b""
    pair.change(server, "10.2.0.0/24 192.0.2.13\n")
    wait_locator(itr, "10.2.0.0/24", "192.0.2.13")
    assert itr.stats()["feed_breaks"] == 0


def test_tenants_that_share_a_router_each_get_their_own_instance(lab):
    host = lab.namespace("host", MAP_SERVER, ROUTER)
    lab.write("map.txt", "".join(f"[{n}]10.3.0.0/24 203.0.113.{n}\n" for n in (7, 8)))
    lab.ms(host, f'mappings = "map.txt" listen = {MAP_SERVER}\n' + "".join(
        f'site t{n} {{ key = k{n} prefixes = "[{n}]10.0.0.0/8" rlocs = {ROUTER} }}\n'
        for n in (7, 8)))
    for n in 8, 7:
        itr = lab.itr(host, f'rlocs = {ROUTER} map-resolver "{MAP_SERVER}" '
                            f'{{ key = k{n} {SUBSCRIBE} }}')
        itr.wait_row("peers", subscription="tcp", retrieval="done")
        assert [row["eid"] for row in itr.show("cache")] == [f"[{n}]10.3.0.0/24"]
