"""Map-Servers, Map-Resolvers and mirrored servers that are configured by host name."""

import dns.rcode
import pytest

from dns_rig import Authority
from lab import wait_for

FIRST, SECOND, SERVER6, DEAD6 = "192.0.2.1", "192.0.2.2", "2001:db8::1", "2001:db8::2"
ROUTER, ROUTER6, MIRROR = "192.0.2.11", "2001:db8::11", "192.0.2.21"
REGISTERS = 'eids = 10.1.0.0/24\nmap-server ms.example {\n key = k\n}\n'
SUBSCRIBES = 'ms.example {\n key = k\n subscribe = "10.3.0.0/16"\n}\n'


class Site:
    """One host, whose /etc/resolv.conf names a server that the test controls."""

    def __init__(self, lab):
        self.lab = lab
        self.host = lab.namespace("host", FIRST, SECOND, SERVER6, DEAD6, ROUTER, ROUTER6, MIRROR)
        self.dns = Authority(self.host.udp("127.0.0.1", 53), {})
        self.wrapper = ["unshare", "--mount", "sh", "-c",
                        'mount --bind "$0" /etc/resolv.conf && exec "$@"',
                        lab.write("resolv.conf", "nameserver 127.0.0.1\n")]

    def name(self, *addresses):
        self.dns.records["ms.example"] = list(addresses)

    def server(self, address):
        return self.lab.ms(self.host, f"""listen = "{address}"
mappings = "{self.lab.write("map", "10.3.0.0/24 192.0.2.13")}"
site a {{ key = k prefixes = 10.1.0.0/24 rlocs = {{"{ROUTER}", "{ROUTER6}", "{MIRROR}"}} }}""")

    def router(self, peers=REGISTERS, rlocs=f'"{ROUTER}"'):
        return self.lab.itr(self.host, f"rlocs = {{{rlocs}}}\n{peers}", wrapper=self.wrapper)

    def look_ups(self):
        return self.dns.queries.count(("ms.example", "AAAA", ""))


@pytest.fixture
def site(lab):
    return Site(lab)


def wait_registered(server, timeout):
    server.wait_row("cache", timeout, eid="10.1.0.0/24")


@pytest.mark.parametrize("rlocs", [f'"{ROUTER}"', f'"{ROUTER}", "{ROUTER6}"'])
def test_the_a_look_up_fails_at_first_while_aaaa_answers(site, rlocs):
    site.name(FIRST, DEAD6)
    site.dns.rcode = lambda query: dns.rcode.SERVFAIL * (query.question[0].rdtype == 1)
    server = site.server(FIRST)
    router = site.router(rlocs=rlocs)
    router.wait_row("peers", address=DEAD6)
    site.dns.rcode = None
    wait_registered(server, 20)


@pytest.mark.parametrize("reload, within", [(False, 20), (True, 5)])
def test_a_new_address_is_followed_though_the_old_one_answers(site, reload, within):
    site.name(FIRST)
    old, new = site.server(FIRST), site.server(SECOND)
    router = site.router()
    wait_registered(old, 20)
    site.name(SECOND)
    if reload:
        router.reload()
    wait_registered(new, within)


def test_a_move_to_the_other_family_is_followed_but_one_failed_look_up_is_not(site):
    site.name(FIRST)
    old, new = site.server(FIRST), site.server(SERVER6)
    router = site.router(rlocs=f'"{ROUTER}", "{ROUTER6}"')
    wait_registered(old, 20)
    site.name(FIRST, SERVER6)
    failures = iter([dns.rcode.NXDOMAIN])
    site.dns.rcode = lambda query: query.question[0].rdtype == 1 and next(failures, 0)
    router.reload()
    wait_for(lambda: site.look_ups() >= 3, "the look-up after the failed one")
    assert not new.show("cache", eid="10.1.0.0/24")
    site.name(SERVER6)
    router.reload()
    wait_registered(new, 5)


def other_than_the_one_in_use(daemon):
    used = wait_for(lambda: {row["address"] for row in daemon.show("peers")} & {FIRST, SECOND})
    return SECOND if FIRST in used else FIRST


@pytest.mark.parametrize("role", ["map-server", "map-resolver", "mirror"])
def test_of_several_addresses_the_one_that_answers_is_found(site, role):
    site.name(FIRST, SECOND, DEAD6)
    if role == "mirror":
        daemon = site.lab.ms(site.host, f'listen = "{MIRROR}"\nmirror ' + SUBSCRIBES,
                             wrapper=site.wrapper)
    else:
        daemon = site.router(REGISTERS if role == "map-server" else "map-resolver " + SUBSCRIBES)
    server = site.server(other_than_the_one_in_use(daemon))
    if role == "map-server":
        wait_registered(server, 20)
    else:
        daemon.wait_row("cache", 20, eid="10.3.0.0/24")


def test_the_addresses_take_turns_until_one_comes_up(site):
    site.name(FIRST, SECOND)
    router = site.router()
    router.wait_row("peers", address=other_than_the_one_in_use(router))
    wait_registered(site.server(other_than_the_one_in_use(router)), 20)


def test_a_name_that_a_reload_has_removed_is_looked_up_no_more(site):
    site.name(FIRST)
    site.dns.records["other.example"] = [FIRST]
    server = site.server(FIRST)
    router = site.router()
    wait_registered(server, 20)
    router.reload(router.config.replace("ms.example", "other.example"))
    wait_for(lambda: site.dns.queries.count(("other.example", "A", "")) >= 2, "the next round")
    assert site.look_ups() == 1
