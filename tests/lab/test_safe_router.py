"""With the shortest configuration, only sites get in, and nothing for a site leaves bare."""

import errno
import random
import signal
import socket
from contextlib import suppress

import pytest

from lab import MAP_SERVER, Burst, listed, wait_for
from lab.flow import Flow
from lab.namespace import family
from lab.traffic import wait_reaches
from lab.tunnel import DATA_PORT, encapsulated, host

pytestmark = pytest.mark.both_paths
INTERNET = ["203.0.113.9", "2001:db8:9::9"]
NO_SITE = ["10.9.0.9", "fd00:9::9"]
LYON = ["10.2.0.10", "fd00:2::10"]


def shortest(site, extra=""):
    return f"""router = builtin
rlocs = {listed([site.rloc])}
eids = {listed([site.eid, site.eid6])}
map-resolver "{MAP_SERVER}" {{}}
map-server "{MAP_SERVER}" {{ key = "{site.key}" }}
{extra}"""


def start(sites, extra=""):
    server = sites.start_ms()
    routers = [sites.lab.itr(site.router, shortest(site, more))
               for site, more in ((sites.a, extra), (sites.b, ""))]
    sites.wait_registered()
    return server, *routers


class Provider:
    """Site a's default route. It has every address, so it shows what leaves the site bare."""

    def __init__(self, sites):
        self.sites = sites
        self.host = sites.join(sites.lab.namespace("provider", *INTERNET, *NO_SITE, *LYON), 99)
        self.host.ip("route add 10.1.0.0/24 via 192.0.2.11",
                     "route add fd00:1::/64 via 2001:db8::11")
        sites.a.router.ip("route add default via 192.0.2.99", "route add default via 2001:db8::99")
        # Each refusal must be told, however close they follow each other.
        sites.a.router.sysctl("ipv4/icmp_ratemask", 0)
        sites.a.router.sysctl("ipv6/icmp/ratelimit", 0)

    def gets(self, addresses, source=None):
        for address in addresses:
            burst = Burst(source or self.sites.a.host, self.host, address)
            assert burst.send(1).arrived(10) == [0], address

    def is_spared(self, addresses, source=None):
        """The sender is told "unreachable", and nothing has arrived by then."""
        for address in addresses:
            sink = self.host.udp(address)
            sender = (source or self.sites.a.host).open_socket(family(address), socket.SOCK_DGRAM)
            level, option = (socket.IPPROTO_IPV6, 25) if ":" in address else (socket.IPPROTO_IP, 11)
            sender.setsockopt(level, option, 1)  # RECVERR
            with pytest.raises(OSError) as refusal:
                sender.sendto(b"private", sink.getsockname())
                sender.recv(1)
            assert refusal.value.errno in (errno.EHOSTUNREACH, errno.ENETUNREACH), address
            sink.setblocking(False)
            with pytest.raises(BlockingIOError):
                sink.recv(1)


@pytest.fixture
def provider(sites):
    return Provider(sites)


def inject(sender, sites, source, ipv6=False):
    """One packet for a's host, as from that source. Returns the socket where it would arrive."""
    sink = sites.a.host.udp(host(sites.a, ipv6))
    sender.udp().sendto(encapsulated(source, *sink.getsockname()[:2], b"hello"),
                        (sites.a.rloc, DATA_PORT))
    return sink


def unguard(sites, check=True):
    return sites.a.router.run(sites.lab.programs / "premap-itr", "-u", check=check)


def routing(router):
    return router.ip("rule show", "route show table all") + router.run("ip", "-6", "rule").stdout


def test_a_stranger_stays_out_and_a_site_gets_in(sites, provider):
    _, itr, _ = start(sites)
    sinks = [inject(provider.host, sites, source, ":" in source)
             for source in (*INTERNET, *NO_SITE, *LYON)]
    wait_for(lambda: itr.stats()["packets_dropped"]["stranger"] == len(sinks), "the drops")
    itr.wait_log("check-source = false")
    for sink in sinks:
        sink.setblocking(False)
        with pytest.raises(BlockingIOError):
            sink.recv(1)
    itr.clear()
    for ipv6 in False, True:
        assert len(Burst(sites.b.host, sites.a.host, host(sites.a, ipv6)).send().arrived()) == 20


@pytest.mark.parametrize("key", ["check-source = false", 'proxy-itrs = "192.0.2.99"',
                                 'proxy-etrs = "192.0.2.99"'])
def test_a_key_lets_a_sender_in(sites, provider, key):
    start(sites, f"builtin {{ {key} }}")
    assert inject(provider.host, sites, INTERNET[0]).recv(9) == b"hello"


def test_an_absent_server_shuts_out_no_cached_site(sites, provider):
    server, itr, _ = start(sites)
    wait_reaches(sites.b.host, sites.a.host, sites.a.address)
    server.kill()
    inject(provider.host, sites, LYON[0])
    itr.wait_log("no Map-Resolver answers")
    assert len(Burst(sites.b.host, sites.a.host, sites.a.address).send().arrived()) == 20


def test_a_flood_of_forged_packets_keeps_out_no_site(sites, provider):
    """Each is from another prefix, and they come as fast as the router can judge them."""
    table = "".join(f"{20 + (n >> 16)}.{n >> 8 & 255}.{n & 255}.0/24 192.0.2.77\n"
                    for n in range(1 << 17))
    sites.start_ms(f'mappings = "{sites.lab.write("map.txt", table)}"')
    itr, _ = (sites.lab.itr(site.router, shortest(site)) for site in (sites.a, sites.b))
    sites.wait_registered()
    provider.host.ip("route add local 198.51.100.0/24 dev lo")
    senders = [provider.host.udp(f"198.51.100.{n}") for n in range(1, 201)]
    numbers = random.Random(1).sample(range(1 << 17), 12000)
    packets = [encapsulated(f"{20 + (n >> 16)}.{n >> 8 & 255}.{n & 255}.1", sites.a.address, 9, b"")
               for n in numbers]
    burst = Burst(sites.b.host, sites.a.host, sites.a.address)
    for sent in range(len(senders), len(packets) + 1, len(senders)):
        for sender, packet in zip(senders, packets[sent - len(senders):sent]):
            sender.sendto(packet, (sites.a.rloc, DATA_PORT))
        wait_for(lambda: sum(itr.stats()["packets_dropped"].values()) == sent, "the drops")
    assert len(burst.send().arrived()) == 20
    assert itr.stats()["packets_dropped"]["stranger"] == len(packets)


def test_nothing_leaves_bare_while_the_far_router_is_down(sites, provider):
    _, itr, far = start(sites)
    far.stop()
    provider.is_spared(LYON)
    itr.wait_log("eid-space-except.*native = true")
    provider.gets(NO_SITE + INTERNET)
    far.restart()
    for address in LYON:
        wait_reaches(sites.a.host, sites.b.host, address)


def test_a_route_other_than_a_default_is_used_while_it_lasts(sites, provider):
    _, itr, far = start(sites)
    far.stop()
    halves = ["0.0.0.0/1 via 192.0.2.99", "8000::/1 via 2001:db8::99"]
    routes = ["10.2.0.0/16 via 192.0.2.99", "fd00:2::/32 via 2001:db8::99"]
    sites.a.router.ip(*(f"route add {route}" for route in halves + routes))
    provider.gets(LYON)
    sites.a.router.ip(*(f"route del {route}" for route in routes))
    itr.stats()
    provider.is_spared(LYON)


@pytest.mark.parametrize("end", [signal.SIGTERM, signal.SIGUSR2, signal.SIGKILL])
def test_nothing_leaves_bare_while_our_router_restarts(sites, provider, end):
    _, itr, _ = start(sites)
    leak = provider.host.udp(LYON[0], 9000)
    with Flow(sites.a.host, sites.b.host, LYON[0]) as flow:
        flow.wait_flowing()
        itr.signal(end)
        itr.wait()
        sent = len(flow.sent)
        wait_for(lambda: len(flow.sent) > sent + 10, "packets while it is down")
        itr.restart()
        flow.wait_flowing()
    leak.setblocking(False)
    with pytest.raises(BlockingIOError):
        leak.recv(1)


def test_the_guard_outlives_a_stop_until_the_command_lifts_it(sites, provider):
    router = sites.a.router
    router.ip("route add 172.16.0.0/16 via 192.0.2.99",
              "route add 172.17.0.0/16 via 192.0.2.99 table 7",
              "route add default via 192.0.2.99 table 7", "rule add iif lan0 lookup 7 pref 5000")
    provider.host.ip("addr add 172.16.0.1/32 dev lo", "addr add 172.17.0.1/32 dev lo",
                     "addr add 192.168.0.1/32 dev lo")
    before = routing(router)
    _, itr, _ = start(sites)
    assert "running" in unguard(sites, check=False).stderr
    provider.gets(NO_SITE)
    running = router.ip("rule show")
    for _ in range(2):
        itr.stop()
        provider.is_spared([*LYON, "192.168.0.1"])
        provider.gets([*INTERNET, "172.16.0.1", "172.17.0.1", *NO_SITE])
        itr.restart()
        assert len(router.ip("rule show").splitlines()) == len(running.splitlines())
        provider.gets(NO_SITE)
    itr.stop()
    unguard(sites)
    assert routing(router) == before
    provider.gets(LYON)
    unguard(sites)


def test_the_guard_is_up_before_the_first_start(sites, provider):
    router = sites.a.router
    config = sites.lab.write("boot.conf", shortest(sites.a))
    router.run(sites.lab.programs / "premap-itr", "-g", "-c", config)
    router.ip("route add 10.9.0.0/16 via 192.0.2.99")
    provider.is_spared(LYON)
    provider.gets([*INTERNET, NO_SITE[0]])
    start(sites)
    running = router.ip("rule show")
    router.run(sites.lab.programs / "premap-itr", "-g", "-c", config)
    assert router.ip("rule show") == running and "suppress" not in running
    assert len(Burst(sites.a.host, sites.b.host, LYON[0]).send().arrived()) == 20


def test_the_guard_spares_the_routers_own_packets_to_its_peers(sites, provider):
    peers = ["10.8.0.1", "10.8.0.2"]
    provider.host.ip(*(f"addr add {peer}/32 dev lo" for peer in peers))
    table = sites.lab.write("map.txt", f"10.7.0.0/24 {peers[0]}")
    server = sites.start_ms(f'mappings = "{table}"')
    itr = sites.lab.itr(sites.a.router, shortest(sites.a, f"""eid-space = "10.0.0.0/8"
        builtin {{ own-traffic = true queue-ms = 100 }}
        map-server "{peers[1]}" {{ key = "{sites.a.key}" }}"""))
    sites.a.host.udp().sendto(b"", ("10.7.0.1", 9))
    itr.wait_row("cache", eid="10.7.0.0/24")
    server.stop()
    for _ in "running", "stopped":
        provider.gets(peers, sites.a.router)
        provider.is_spared(LYON[:1], sites.a.router)
        provider.is_spared(peers)
        itr.stop()


def test_native_lets_packets_leave_and_leaves_no_guard(sites, provider):
    before = routing(sites.a.router)
    _, itr, far = start(sites, "builtin { native = true }")
    far.stop()
    provider.gets(LYON)
    itr.stop()
    assert routing(sites.a.router) == before


def test_what_is_excepted_is_never_lisp(sites, provider):
    _, itr, _ = start(sites, 'eid-space-except = {"10.2.0.0/16", "fd00:2::/32"}')
    provider.gets(LYON)
    assert itr.stats()["packets_queued"] == 0
    itr.stop()
    provider.gets(LYON)


def test_the_internet_does_not_depend_on_the_map_resolver(sites, provider):
    server, itr, _ = start(sites)
    sites.a.router.run("nft", "add table nat; add chain nat out { type nat hook postrouting "
                       "priority 100; }; add rule nat out iifname lan0 oifname wan0 masquerade")
    server.kill()
    provider.gets(INTERNET)
    queued = itr.stats()["packets_queued"]
    sink = provider.host.udp(INTERNET[0])
    sites.a.host.udp().sendto(b"", sink.getsockname())
    assert sink.recvfrom(1)[1][0] == sites.a.rloc
    assert itr.stats()["packets_queued"] == queued
    provider.is_spared(LYON[:1])

    table = sites.lab.write("map.txt", "203.0.112.0/24 192.0.2.99")
    server.configure(sites.ms_config(f'mappings = "{table}"'))
    server.restart()
    tunnel, sender = provider.host.udp("192.0.2.99", DATA_PORT), sites.a.host.udp()
    tunnel.settimeout(0.1)

    def tunnelled():
        sender.sendto(b"", ("203.0.112.1", 9))
        with suppress(TimeoutError):
            return tunnel.recv(100)

    wait_for(tunnelled, "a public site's packets to be encapsulated again")
