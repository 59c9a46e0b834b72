"""Access can be changed and taken back: a site's keys, old messages, and a site's deletion."""

import pytest

from lab import BUILD, MAP_SERVER, Burst, lisp, wait_for
from lab.flow import Flow
from lab.traffic import wait_reaches

NEW_KEY = "the-next-key"
TRANSPORTS = {
    "plain": ("", ""),
    "tcp": ('subscribe = {"10.0.0.0/8"}', "reliable = true"),
    "udp": ('subscribe = {"10.0.0.0/8"} bulk-enable = false', ""),
    "pubsub": ('pubsub-prefixes = {"10.0.0.0/8"}', ""),
}


def with_key(config, site, text):
    return config.replace(f'key = "{site.key}"', text)


def wait_keys(ms, site, key, subscribed):
    ms.wait_row("peers", site=site.name, key=key, accepted=2)
    if subscribed:
        ms.wait_row("subscribers", site=site.name, key=key)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_key_is_changed_with_no_loss(lab, sites, transport):
    a, b = sites.a, sites.b
    resolver, server = TRANSPORTS[transport]
    lab.write("next.key", NEW_KEY + "\n")
    old = sites.ms_config('state-dir = "ms"')
    both = with_key(old, a, f'key = "{a.key}" next-key-file = "next.key"')
    ms = lab.ms(sites.map_server, old)
    near = sites.start_itr(a, resolver=resolver, server=server)
    far = sites.start_itr(b)
    sites.wait_registered()
    with Flow(a.host, b.host, b.address) as out, Flow(b.host, a.host, a.address) as back:
        firsts = out.wait_flowing(), back.wait_flowing()
        events = [near.watch(), far.watch(), ms.watch()]
        ms.reload(both)
        wait_keys(ms, a, "key", resolver)
        near.reload(with_key(near.config, a, f'key = "{NEW_KEY}"'))
        wait_keys(ms, a, "next-key", resolver)
        notices = near.stats()["restart_notices"]
        ms.restart()
        near.wait_stat("restart_notices", notices + 1)
        wait_keys(ms, a, "next-key", resolver)
        events.append(ms.watch())
        ms.reload(with_key(old, a, f'key = "{NEW_KEY}"'))
        assert ms.show("peers", site=a.name, key="key", accepted=2)
        if resolver:
            far.reload(far.config.replace(f'"{b.eid}"', f'"{b.eid}", "10.2.7.0/24"'))
            near.wait_row("cache", eid="10.2.7.0/24")
        for flow, first in zip((out, back), firsts):
            assert flow.lost(first, flow.wait_flowing()) == []
    assert [row for watch in events for row in watch.all("removed")] == []


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_two_keys_work_at_once_and_what_had_only_the_old_one_goes(lab, sites, transport):
    a, b = sites.a, sites.b
    resolver, server = TRANSPORTS[transport]

    def config(keys):
        return (f'site "both" {{ {keys} prefixes = {{"10.0.0.0/8", "fd00::/16"}} '
                f'rlocs = {{"{a.rloc}", "{b.rloc}"}} }}')

    ms = lab.ms(sites.map_server, config(f'key = "{a.key}" next-key = "{b.key}"'))
    routers = [sites.start_itr(site, resolver=resolver, server=server) for site in (a, b)]
    for site, key in (a, "key"), (b, "next-key"):
        ms.wait_row("peers", address=site.rloc, key=key, accepted=2)
        if resolver:
            ms.wait_row("subscribers", address=site.rloc, key=key)
    # Each is told, under its own key, of a host that has moved from it to the other.
    watches = [router.watch() for router in routers]
    for router, own, other in zip(routers, (a, b), (b, a)):
        router.reload(router.config.replace(f'"{own.eid}"', f'"{own.eid}", "{other.address}/32"'))
    for watch, site in zip(watches, (a, b)):
        watch.wait("notified", eid=f"{site.address}/32")

    ms.reload(config(f'key = "{b.key}"'))
    assert {row["eid"] for row in ms.show("cache")} == {b.eid, b.eid6, f"{a.address}/32"}
    assert ms.show("subscribers", address=a.rloc, key="key") == []
    assert bool(ms.show("subscribers", address=b.rloc, key="key")) == bool(resolver)


def test_a_mirror_changes_its_key(lab, sites):
    second = "192.0.2.2"

    def origin(keys):
        return sites.ms_config(f'site "m" {{ {keys} rlocs = {{"{second}"}} mirror = true }}')

    def mirror(key):
        return f'mirror "{MAP_SERVER}" {{ key = "{key}" subscribe = {{"10.0.0.0/8"}} }}'

    ms = lab.ms(sites.map_server, origin('key = "old" next-key = "new"'))
    copy = lab.ms(sites.join(lab.namespace("second"), 2), mirror("old"))
    sites.start_itr(sites.a)
    copy.wait_row("cache", eid=sites.a.eid)
    events = copy.watch()
    copy.reload(mirror("new"))
    ms.wait_row("subscribers", site="m", key="next-key")
    ms.reload(origin('key = "new"'))
    sites.start_itr(sites.b)
    events.wait("mapping", eid=sites.b.eid)
    assert events.all("removed") == []


def first_register(sites):
    """Starts the second site's router, and returns it with a Map-Register that it has sent."""
    with sites.map_server.udp(MAP_SERVER, lisp.PORT) as sock:
        router = sites.start_itr(sites.b)
        while True:
            message = sock.recv(2048)
            if message[0] >> 4 == lisp.REGISTER:
                return router, message


@pytest.mark.parametrize("setting", ["", "increasing-nonces = false"])
def test_an_old_map_register_changes_nothing(lab, sites, setting):
    b = sites.b
    router, old = first_register(sites)
    ms = lab.ms(sites.map_server, b.section(setting))
    ms.wait_row("cache", eid=b.eid)
    router.stop()
    wait_for(lambda: not ms.show("cache"), "the withdrawal")
    received = ms.stats()["registers_received"]
    b.router.udp(b.rloc).sendto(old, (MAP_SERVER, lisp.PORT))
    ms.wait_stat("registers_received", received + 1)
    assert bool(ms.show("cache", eid=b.eid)) == bool(setting)
    assert ("increasing-nonces = false" in ms.log()) != bool(setting)
    router.restart()
    ms.wait_row("cache", eid=b.eid)


def clock(offset):
    return {"LD_PRELOAD": "/usr/$LIB/faketime/libfaketime.so.1", "FAKETIME": offset,
            "FAKETIME_DONT_FAKE_MONOTONIC": "1"}


@pytest.mark.parametrize("state", ['state-dir = "itr"', 'state-dir = ""'])
def test_a_router_whose_clock_went_back_registers(lab, sites, state):
    lab.programs = BUILD / "bin"  # libfaketime and the sanitizers do not load together
    b = sites.b
    ms = sites.start_ms()
    config = sites.itr_config(b, state + "\nitr-id = 7")
    router = lab.itr(b.router, config, env=clock("+1d"))
    ms.wait_row("cache", eid=b.eid)
    router.stop()
    wait_for(lambda: not ms.show("cache"), "the withdrawal")
    lab.itr(b.router, config).wait_row("peers", role="map-server", state="registered")
    assert len(ms.show("peers", role="etr")) == 1
    assert bool(ms.stats()["registers_replayed"]) == ('""' in state)


def test_premap_register_works_after_the_clock_went_back(lab, sites):
    lab.programs = BUILD / "bin"
    b = sites.b
    ms = sites.start_ms()
    command = ["register", "-m", MAP_SERVER, "-k", lab.write("site.key", b.key)]
    assert lab.start(b.router, lab.programs / "premap", *command,
                     lab.write("first", f"{b.eid} {b.rloc}\n"), env=clock("+1d")).wait() == 0
    lab.cli(b.router, *command, lab.write("second", f"10.2.7.0/24 {b.rloc}\n"))
    assert len(ms.show("cache")) == 2
    assert ms.stats()["registers_replayed"] == 1


class Deletion:
    """Paris talks with lyon, which stays, and with nice, whose router runs on whatever befalls."""

    def __init__(self, sites, extra="", more_eids=()):
        self.sites, self.c = sites, sites.add_site("nice", 3)
        self.kept = sites.ms_config(extra)
        self.ms = sites.lab.ms(sites.map_server, self.kept + self.c.section())
        self.far = sites.start_itr(sites.b)
        config = sites.itr_config(self.c).replace(
            f'"{self.c.eid}"', ", ".join(f'"{eid}"' for eid in (self.c.eid, *more_eids)))
        self.gone = sites.lab.itr(self.c.router, config)
        sites.wait_registered(sites.b, self.c)

    def warm(self):
        for source, target in (self.sites.a, self.c), (self.c, self.sites.a):
            wait_reaches(source.host, target.host, target.address)

    def assert_out(self, near):
        """No packet passes meanwhile, so it is not traffic that shows the mapping to be wrong."""
        a, b, c = self.sites.a, self.sites.b, self.c
        wait_for(lambda: not any(row["locators"] for row in near.show("cache", eid=c.eid)),
                 "the mapping to go", 10)
        capture = self.sites.lab.capture(c.router, "wan0")
        inward = Burst(c.host, a.host, a.address).send()
        Burst(a.host, c.host, c.address).send()
        wait_reaches(a.host, b.host, b.address)
        assert inward.arrived(0.5) == []
        capture.stop()
        assert capture.tshark(f"udp.dstport == 4341 && ip.dst == {c.rloc}", "ip.src") == []


@pytest.mark.parametrize("transport, how, state", [
    ("plain", "reload", ""), ("plain", "restart", ""), ("plain", "restart", "ms"),
    ("tcp", "reload", ""), ("udp", "restart", ""), ("pubsub", "restart", "ms")])
def test_a_deleted_site_is_out_and_the_others_lose_nothing(sites, transport, how, state):
    a, b = sites.a, sites.b
    resolver, server = TRANSPORTS[transport]
    net = Deletion(sites, f'state-dir = "{state}"\n')
    near = sites.start_itr(a, resolver=resolver, server=server)
    net.warm()
    with Flow(a.host, b.host, b.address) as out, Flow(b.host, a.host, a.address) as back:
        firsts = out.wait_flowing(), back.wait_flowing()
        net.ms.configure(net.kept)
        getattr(net.ms, how)()
        net.assert_out(near)
        for flow, first in zip((out, back), firsts):
            assert flow.lost(first, flow.wait_flowing()) == []
    net.ms.reload(net.kept + net.c.section())
    net.warm()


@pytest.mark.parametrize("how", ["reload", "restart"])
@pytest.mark.parametrize("old, new", [('"10.3.0.0/16", ', ""), ('"192.0.2.13"', '"192.0.2.99"')],
                         ids=["prefix", "locator"])
def test_what_is_taken_out_of_a_site_is_out(sites, old, new, how):
    net = Deletion(sites, 'state-dir = "ms"\n')
    near = sites.start_itr(sites.a)
    net.warm()
    net.ms.configure(net.kept + net.c.section().replace(old, new))
    getattr(net.ms, how)()
    net.assert_out(near)
    if not new:
        wait_reaches(net.c.host, sites.a.host, sites.a.address6)


def test_a_router_that_missed_the_deletion_hears_of_it(sites):
    net = Deletion(sites)
    near = sites.start_itr(sites.a)
    net.warm()
    with sites.a.router.drop(f"ip saddr {MAP_SERVER}"):
        net.ms.reload(net.kept)
        net.far.wait_stat("review_notices")
        net.warm()
    net.assert_out(near)


def test_a_stored_cache_serves_until_a_server_denies_it(sites):
    net = Deletion(sites)
    near = sites.start_itr(sites.a, 'state-dir = "itr"')
    net.warm()
    near.stop()
    net.ms.stop()
    near.restart()
    near.wait_log("no Map-Resolver answers")
    net.warm()
    near.stop()
    net.ms.configure(net.kept)
    net.ms.restart()
    near.restart()
    net.assert_out(near)


def test_a_site_with_many_prefixes_costs_few_look_ups(sites):
    eids = [f"10.3.{1 + n // 250}.{n % 250}/32" for n in range(3000)]
    net = Deletion(sites, more_eids=eids)
    wait_for(lambda: net.ms.stats()["mappings"] > len(eids), "the registrations")
    near = sites.start_itr(sites.a, resolver='bulk = {"10.0.0.0/8"}')
    near.wait_stat("cache_entries", len(eids))
    net.ms.reload(net.kept)
    wait_for(lambda: near.stats()["cache_entries"] < 10, "the mappings to go")
    assert near.stats()["requests_sent"] < len(eids) / 3


@pytest.mark.parametrize("how", ["reload", "restart"])
@pytest.mark.parametrize("filters", ["subscribe", "bulk"])
def test_a_site_that_is_deleted_at_a_mirrored_server_is_out(lab, sites, filters, how):
    a, second = sites.a, "192.0.2.2"

    def peer(address, prefix):
        return (f'site "peer" {{ key = "m" rlocs = {{"{address}"}} mirror = true }}\n'
                f'mirror "{address}" {{ key = "m" {filters} = {{"{prefix}"}} }}\n')

    net = Deletion(sites)
    net.kept = sites.b.section() + peer(second, "10.1.0.0/16")
    net.ms.reload(net.kept + net.c.section())
    lab.ms(sites.join(lab.namespace("second"), 2), a.section() + peer(MAP_SERVER, "10.2.0.0/15"))
    near = lab.itr(a.router, sites.itr_config(a).replace(f'"{MAP_SERVER}"', f'"{second}"'))
    net.warm()
    net.ms.configure(net.kept)
    getattr(net.ms, how)()
    net.assert_out(near)


def test_a_restart_with_the_same_sites_causes_no_review(sites):
    ms = sites.start_ms('state-dir = "ms"')
    ms.wait_stat("review_notices_sent")
    near = sites.start_itr(sites.a)
    ms.reload(ms.config + sites.add_site("nice", 3).section())
    near.wait_stat("review_notices")
    reviews = near.stats()["review_notices"]
    ms.restart()
    near.wait_stat("restart_notices", near.stats()["restart_notices"] + 2)
    assert ms.stats()["review_notices_sent"] and near.stats()["review_notices"] == reviews
