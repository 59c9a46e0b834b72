"""The previous release's daemons, built from the git history, beside today's."""

import os
import shutil

import pytest

from lab import BUILD, MAP_SERVER, Burst, connect, wait_for
from released import COMMIT, git, output

PREFETCH = 'subscribe = {"10.0.0.0/8"} bulk = {"AS64503"}'
STATIC = "10.3.0.0/24 192.0.2.13\nfd00:3::/48 192.0.2.13 as=64503\n"


def unpack(tree):
    """The tree appears whole or not at all."""
    draft = tree.with_suffix(".new")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    git("archive", "-o", draft / "source.tar", COMMIT)
    output("tar", "-C", draft, "-xf", draft / "source.tar")
    (draft / "source.tar").unlink()
    draft.rename(tree)


@pytest.fixture(scope="module")
def released(privileges):
    """The folder with that release's daemons."""
    tree = BUILD / "released" / COMMIT
    if not tree.exists():
        unpack(tree)
    # Apart from the make that runs us. A later compiler may warn of more than that release knew.
    output("env", "-u", "MAKEFLAGS", "make", "-C", tree, f"-j{os.cpu_count()}", "CFLAGS=-O0",
           "WERROR=", "build/bin/premap-itr", "build/bin/premap-ms")
    return tree / "build/bin"


@pytest.fixture
def start(lab, released):
    """start("old", sites.start_ms) starts the released program, and "new" today's."""
    folders = {"old": released, "new": lab.programs}

    def start(age, starter, *arguments, **options):
        lab.programs = folders[age]
        daemon = starter(*arguments, **options)
        assert os.path.samefile(os.path.dirname(os.readlink(f"/proc/{daemon.pid}/exe")),
                                folders[age])
        return daemon

    return start


def wait_locators(daemon, eid, *addresses):
    wait_for(lambda: list(addresses) == [locator["address"] for row in daemon.show("cache", eid=eid)
                                         for locator in row["locators"]], f"{eid} at {addresses}")


@pytest.mark.parametrize("ages", ["old new new", "new old old", "new old new"],
                         ids=lambda ages: "{}-server-{}-and-{}-router".format(*ages.split()))
def test_routers_and_a_server(lab, sites, start, ages):
    server_age, *router_ages = ages.split()
    both = sites.a, sites.b
    lab.write("map.txt", STATIC)
    server = start(server_age, sites.start_ms, 'mappings = "map.txt"')
    routers = []
    for age, site in zip(router_ages, both):
        lab.write(f"{site.name}.txt", "")
        routers.append(start(age, sites.start_itr, site, f'eids-file = "{site.name}.txt"',
                             resolver=PREFETCH, server="reliable = true"))

    for router, site, far in zip(routers, both, reversed(both)):
        router.wait_row("peers", role="map-server", state="registered", transport="tcp")
        server.wait_row("peers", site=site.name, transport="tcp", accepted=2)
        router.wait_row("peers", subscription="tcp", retrieval="done")
        router.wait_row("cache", eid=far.eid, origin="subscription")
        router.wait_row("cache", eid="fd00:3::/48", origin="bulk")

    # IPv4 is subscribed to, and IPv6 takes a Map-Request.
    for site, far in zip(both, reversed(both)):
        for address in far.address, far.address6:
            assert Burst(site.host, far.host, address).send().arrived() == list(range(20))
            connect(site.host, far.host, address)

    # A prefix comes and goes over one router's session, and is pushed to the other.
    for router, site, other in zip(routers, both, reversed(routers)):
        eid = f"10.{site.number}.7.0/24"
        lab.write(f"{site.name}.txt", f"{eid} {site.rloc}\n")
        router.reload()
        wait_locators(other, eid, site.rloc)
        router.reload(router.config.replace(f'eids-file = "{site.name}.txt"', ""))
        wait_locators(other, eid)

    lab.write("map.txt", "10.3.0.0/24 192.0.2.14\n")
    server.reload()
    for router in routers:
        wait_locators(router, "10.3.0.0/24", "192.0.2.14")
        stats = router.stats()
        assert (stats["sessions_opened"], stats["feed_breaks"]) == (1, 0)
    for daemon in server, *routers:
        stats = daemon.stats()
        assert (stats["malformed"], stats["unsupported"], stats["session_errors"]) == (0, 0, 0)


@pytest.mark.parametrize("origin_age, mirror_age", [("old", "new"), ("new", "old")])
def test_a_mirror(lab, start, origin_age, mirror_age):
    lab.write("map.txt", STATIC)
    host = lab.namespace("host", MAP_SERVER, "192.0.2.2")
    origin = start(origin_age, lab.ms, host, f'listen = "{MAP_SERVER}" mappings = "map.txt"\n'
                   'site "mirror" { key = "k" rlocs = "192.0.2.0/24" mirror = true }')
    mirror = start(mirror_age, lab.ms, host, 'listen = "192.0.2.2"\n'
                   f'mirror "{MAP_SERVER}" {{ key = "k" subscribe = "::/0" }}')
    wait_locators(mirror, "fd00:3::/48", "192.0.2.13")
    lab.write("map.txt", "10.3.0.0/24 192.0.2.14\n")
    origin.reload()
    wait_locators(mirror, "10.3.0.0/24", "192.0.2.14")
    wait_locators(mirror, "fd00:3::/48")
