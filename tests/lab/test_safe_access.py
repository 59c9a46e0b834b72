"""Access can be changed and taken back: a site's keys, old messages, and a site's deletion."""

import pytest

from lab import BUILD, MAP_SERVER, lisp, wait_for
from lab.flow import Flow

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
