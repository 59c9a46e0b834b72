"""Faults under load: DNS answers every query throughout, and all converges afterwards."""

import itertools
import random
import re
import signal
from contextlib import contextmanager

import dns.message
import dns.rrset
import pytest

from lab import MAP_SERVER, TRIGGERS, Burst, TwoSites, lisp, resolve, wait_for
from lab.dns import RESOLVER

GROUP = "239.255.43.42"
SPARE_PREFIXES = 2000
PATIENCE = 60  # seconds; a session that a fault broke may be backing off
# Otherwise freed memory would count as growth.
SMALL_QUARANTINE = {"ASAN_OPTIONS": "quarantine_size_mb=1"}


def spare(number):
    return f"10.{100 + number // 256}.{number % 256}"


class World:
    """Site a takes triggers and subscribes to site b, which registers over TCP."""

    def __init__(self, lab):
        self.lab = lab
        self.sites = sites = TwoSites(lab, dns_ms=2, mapping_ms=2)
        self.unbound = sites.start_dns("hold-ms = 50", "*.lyon A 10.2.0.10\n" + "".join(
            f"spare{n} A {spare(n)}.1\n" for n in range(SPARE_PREFIXES)))
        table = lab.write("mappings.txt", "".join(f"{spare(n)}.0/24 {sites.b.rloc}\n"
                                                  for n in range(SPARE_PREFIXES)))
        self.ms = lab.ms(sites.map_server, sites.ms_config(f'mappings = "{table}"'),
                         env=SMALL_QUARANTINE)
        self.near = lab.itr(sites.a.router, sites.itr_config(
            sites.a, f"{TRIGGERS}probe-ms = 500", server="register-s = 2",
            resolver='names = true\nsubscribe = {"10.2.0.0/16"}'), env=SMALL_QUARANTINE)
        self.far = lab.itr(sites.b.router, sites.itr_config(
            sites.b, "probe-ms = 500", server="reliable = true\nregister-s = 2"),
            env=SMALL_QUARANTINE)
        sites.wait_registered()
        self._spares, self._changes = iter(range(SPARE_PREFIXES)), itertools.count(1)
        self._local = sites.map_server.udp(MAP_SERVER)
        lab.start(sites.a.host, "ping", "-q", "-i", 0.01, "-w", 600, sites.b.address)

    @contextmanager
    def every_query_answered(self):
        """Half of the names are cached, and half are new, so that their answers are held."""
        tag = next(self._changes)
        queries = self.lab.write("queries.txt", "".join(
            f"www.lyon.example A\nn{n}-{tag}.lyon.example A\n" for n in range(50_000)))
        load = self.lab.start(self.sites.a.host, "stdbuf", "-oL", "dnsperf", "-s", RESOLVER, "-d",
                              queries, "-Q", 200, "-t", 3, "-l", 600, "-v")
        self._load = load
        self.let_queries_pass()
        yield
        # A lost query shows only once its time is up.
        self.let_queries_pass(700)
        load.signal(signal.SIGINT)
        assert load.wait() == 0
        assert re.search(r"Queries lost: +0 ", load.output())
        assert re.search(r"Response codes: +NOERROR \d+ \(100.00%\)\n", load.output())

    def let_queries_pass(self, count=100):
        goal = self._load.output().count("> NOERROR") + count
        wait_for(lambda: self._load.output().count("> NOERROR") >= goal, "answers from DNS")

    def change_a_mapping(self):
        """From the Map-Server's own host, so that it works during a partition."""
        eid = f"10.2.{next(self._changes)}.0/24"
        register = lisp.Register([lisp.record(eid, self.sites.b.rloc)])
        self._local.sendto(register.pack(self.sites.b.key), (MAP_SERVER, lisp.PORT))
        return eid

    def a_look_up_fetches_its_mapping(self):
        number = next(self._spares)
        assert resolve(self.sites.a.host, f"spare{number}.example") == [f"{spare(number)}.1"]
        return self.near.show("cache", eid=f"{spare(number)}.0/24")

    def converges(self, changed=None):
        sites = self.sites
        sites.wait_registered()
        self.near.wait_row("cache", PATIENCE, eid=changed or self.change_a_mapping())
        wait_for(self.a_look_up_fetches_its_mapping, "triggers to work", PATIENCE)
        for source, target in (sites.a, sites.b), (sites.b, sites.a):
            wait_for(lambda: Burst(source.host, target.host, target.address).send().arrived(0.5)
                     == [*range(20)], f"a whole burst to reach {target.name}", PATIENCE)

    def assert_logs_are_short(self):
        for process in self.ms, self.near, self.far, self.unbound:
            assert process.log().count("\n") < 200, process.name


@pytest.fixture
def world(lab):
    world = World(lab)
    world.converges()
    yield world
    world.assert_logs_are_short()


def test_each_daemon_is_reloaded_stopped_and_killed(world):
    with world.every_query_answered():
        for daemon in world.ms, world.near, world.far:
            daemon.reload()
            world.converges()

            daemon.pause()
            changed = world.change_a_mapping()
            world.let_queries_pass()
            daemon.resume()
            world.converges(changed)

            daemon.kill()
            world.let_queries_pass()
            daemon.restart()
            world.converges()


def test_unbound_is_reloaded_stopped_and_killed(world):
    """Unbound itself drops the queries in flight at a reload, so the count starts after these."""
    world.unbound.reload()
    world.converges()
    world.unbound.kill()
    world.unbound.restart()
    with world.every_query_answered():
        world.converges()
        world.unbound.pause()
        world.near.wait_row("cache", eid=world.change_a_mapping())
        world.unbound.resume()
        world.converges()


def test_the_mapping_link_loses_a_fifth_and_then_all(world):
    core, server = world.sites.core, world.sites.map_server
    with world.every_query_answered():
        with core.drop(server, percent=20):
            for _ in range(3):
                world.converges()
        with core.drop(server):
            changed = world.change_a_mapping()
            world.let_queries_pass(400)
            assert not world.near.show("cache", eid=changed)
            burst = Burst(world.sites.a.host, world.sites.b.host, world.sites.b.address)
            assert burst.send().arrived() == [*range(20)]
        world.converges(changed)


def good_messages(sites):
    record = lisp.record(sites.b.eid, sites.b.rloc, sites.b.rloc6)
    request = lisp.Request([sites.b.address], ["192.0.2.66"], sites.a.address, 1, mapping=record)
    query = dns.message.make_query(sites.b.www, "A", id=1)
    answer = dns.message.make_response(query)
    answer.answer.append(dns.rrset.from_text(f"{sites.b.www}.", 60, "IN", "A", sites.b.address))
    return [request.pack(), lisp.ecm(request.pack(), sites.a.address, sites.b.address),
            lisp.Request([sites.b.www], ["192.0.2.66"], nonce=1).pack(),
            lisp.Reply(1, [record]).pack(), lisp.Register([record], 1).pack("another key"),
            lisp.Register([record], 1).notify().pack("another key"), query.to_wire(),
            answer.to_wire(), b"\xf4\0\0\1" + bytes(60), b"\xff\xa0" + bytes(18),
            bytes(8) + lisp.ip_udp(sites.a.address, sites.b.address, 9, 9, b"data")]


def damaged(rng, message):
    data = bytearray(message)
    for _ in range(rng.randint(1, 4)):
        data[rng.randrange(len(data))] = rng.choice([0, 255, rng.randrange(256)])
    return rng.choice([data, data[:rng.randrange(len(data))], data + rng.randbytes(40)])


def test_floods_of_damaged_datagrams(lab, world):
    sites, rng = world.sites, random.Random(1)
    outside = sites.join(lab.namespace("outside"), 66).udp("192.0.2.66")
    inside = sites.a.host.udp(sites.a.address, interface="lan0")
    with sites.a.host.udp(GROUP, lisp.PORT, "lan0") as group:
        resolve(sites.a.host, "first.lyon.example")
        module = group.recvfrom(2048)[1]
    targets = [(outside, (MAP_SERVER, 4342)), (inside, (GROUP, 4342)), (inside, module),
               *((outside, (site.rloc, port)) for site in (sites.a, sites.b)
                 for port in (4341, 4342))]
    messages, daemons = good_messages(sites), (world.ms, world.near, world.far)

    def flood():
        for _ in range(50):
            for sock, target in targets * 100:
                sock.sendto(damaged(rng, rng.choice(messages)), target)
            for daemon in daemons:
                daemon.stats()  # paces the flood, so that the daemons get it and not the kernel
        return [daemon.memory() for daemon in daemons]

    with world.every_query_answered():
        first, second = flood(), flood()
        world.converges()
    assert max(after - before for before, after in zip(first, second)) < 4 << 20
    assert min(daemon.stats()["malformed"] for daemon in daemons) > 1000
    assert world.near.stats()["triggers_malformed"] > 1000
