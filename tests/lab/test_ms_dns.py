"""premap-ms resolves the names that its table lacks."""

import time

import pytest

from dns_rig import AUTHORITY, Authority, signed_root
from lab import TRIGGERS, lisp, resolve, wait_for

SERVER, ROUTER, OTHER_ROUTER = "192.0.2.1", "192.0.2.11", "192.0.2.12"
MAPPINGS = "10.2.0.0/24 192.0.2.20\n10.3.0.0/24 192.0.2.30\nfd00:2::/64 192.0.2.20\n"
SITES = f"""
site "paris" {{ key = "one" prefixes = {{"10.1.0.0/16"}} rlocs = {{"{ROUTER}"}} }}
site "lyon" {{ key = "two" prefixes = {{"10.9.0.0/16"}} rlocs = {{"{OTHER_ROUTER}"}} }}
mappings = "map.txt"
"""
THROUGH = f'dns-servers = {{"{AUTHORITY}"}}\n'


@pytest.fixture
def host(lab):
    lab.write("map.txt", MAPPINGS)
    return lab.namespace("host", SERVER, ROUTER, OTHER_ROUTER, "192.0.2.99")


def post(host, name, source_eid="", router=ROUTER):
    sock = host.udp(router)
    request = lisp.Request([name], [router], source_eid)
    sock.sendto(lisp.ecm(request.pack(), router, SERVER, sock.getsockname()[1]),
                (SERVER, lisp.PORT))
    return sock


def eids(sock):
    return {record.eid for record in lisp.parse(sock.recv(2000)).records}


def test_a_and_aaaa_go_out_together_with_the_subnet_and_equal_ones_merge(lab, host):
    dns = Authority(host.udp(AUTHORITY, 53), {"www.example": ["10.2.0.1", "fd00:2::1"]})
    dns.silent = True
    server = lab.ms(host, SITES + THROUGH)
    askers = [post(host, name, "10.1.7.9") for name in ("www.example", "WWW.example")]
    server.wait_stat("dns_merged")
    wait_for(lambda: len(dns.queries) >= 2)
    assert eids(post(host, "10.3.0.1")) == {"10.3.0.0/24"}
    assert set(dns.queries) == {("www.example", kind, "10.1.7.0/24") for kind in ("A", "AAAA")}
    dns.speak()
    for sock in *askers, post(host, "www.example", "10.1.7.1"):
        assert eids(sock) == {"10.2.0.0/24", "fd00:2::/64"}
    assert server.stats()["dns_lookups"] == 1


def test_each_subnet_gets_its_own_answer_within_the_scope(lab, host):
    dns = Authority(host.udp(AUTHORITY, 53), {"cdn.example": ["10.2.0.1"]})
    dns.scope = 20
    lab.ms(host, SITES + THROUGH)
    assert eids(post(host, "cdn.example", "10.1.0.1")) == {"10.2.0.0/24"}
    dns.records["cdn.example"] = ["10.3.0.1"]
    assert eids(post(host, "cdn.example", "10.1.15.1")) == {"10.2.0.0/24"}
    assert eids(post(host, "cdn.example", "10.1.16.1")) == {"10.3.0.0/24"}
    assert eids(post(host, "cdn.example", "fd00:1:2:3456::1")) == {"10.3.0.0/24"}
    assert ("cdn.example", "A", "fd00:1:2:3400::/56") in dns.queries


def test_aliases_long_answers_and_missing_names_through_nsd(lab, host):
    lab.nsd(host, {"example": "alias CNAME big\n" + "".join(
        f"big A 10.3.0.{last}\n" for last in range(200))}, [AUTHORITY])
    server = lab.ms(host, SITES + THROUGH)
    assert eids(post(host, "alias.example")) == {"10.3.0.0/24"}
    assert eids(post(host, "missing.example")) == set()
    assert server.stats()["dns_failures"] == 0


def test_an_answer_of_over_512_bytes_needs_no_tcp(lab, host):
    lab.nsd(host, {"example": "".join(f"big A 10.3.0.{last}\n" for last in range(50))}, [AUTHORITY])
    lab.ms(host, SITES + THROUGH)
    with host.drop("tcp dport 53"):
        assert eids(post(host, "big.example")) == {"10.3.0.0/24"}


def test_each_site_has_its_own_limit_and_strangers_cause_no_look_up(lab, host):
    dns = Authority(host.udp(AUTHORITY, 53), {"www.example": ["10.2.0.1"]})
    server = lab.ms(host, SITES + THROUGH + "dns-rate = 1")
    post(host, "stranger.example", router="192.0.2.99")
    for number in range(50):
        post(host, f"{number}.example")
    assert eids(post(host, "www.example", router=OTHER_ROUTER)) == {"10.2.0.0/24"}
    stats = server.stats()
    assert stats["dns_limited"] >= 30 and stats["dns_limited"] + stats["dns_lookups"] == 51
    assert "stranger.example" not in [name for name, _, _ in dns.queries]


def test_without_servers_it_recurses_and_validates(lab, host):
    anchor, hints = signed_root(lab, host)
    server = lab.ms(host, SITES + f'dns-trust-anchor = "{anchor}"\ndns-root-hints = "{hints}"')
    assert eids(post(host, "good.example")) == {"10.2.0.0/24", "fd00:2::/64"}
    assert eids(post(host, "www.far")) == {"10.3.0.0/24"}
    assert server.stats()["dns_failures"] == 0
    bogus = post(host, "bogus.example")
    server.wait_stat("dns_failures")
    assert eids(bogus) == set()
    # Under the real root's keys, all of the lab's root is bogus.
    server.reload(SITES + f'dns-root-hints = "{hints}"')
    assert eids(post(host, "good.example")) == set()


@pytest.mark.parametrize("key", ["dns-trust-anchor", "dns-root-hints"])
def test_a_bad_file_leaves_the_old_look_ups_running(lab, host, key):
    Authority(host.udp(AUTHORITY, 53), {"www.example": ["10.2.0.1"]})
    server = lab.ms(host, SITES + THROUGH)
    lab.write("words", "these are no records\n")
    for name in "words", "absent":
        assert f"/{name}" in server.reload(SITES + f'{key} = "{name}"', ok=False)
    assert eids(post(host, "www.example")) == {"10.2.0.0/24"}


def test_an_anchor_that_is_empty_or_cut_short_is_refused(lab, host):
    anchor, hints = signed_root(lab, host)
    server = lab.ms(host, SITES + THROUGH)
    digest = ". IN DS 20326 8 2 " + "E0" * 32
    key = ". IN DNSKEY 257 3 8 AwEAAf" + "/" * 338
    for text, why in [("", "no DS or DNSKEY"), ("; the root's key\n", "no DS or DNSKEY"),
                      (". IN A 192.0.2.1\n", "no DS or DNSKEY"),
                      (digest.replace(" 8 ", " 200 "), "no DS or DNSKEY"),
                      (digest.replace(" 8 ", " 16 "), "no DS or DNSKEY"),
                      (digest.replace(" 2 ", " 200 "), "no DS or DNSKEY"),
                      (digest.replace(" IN ", " CH "), "no DS or DNSKEY"),
                      ("\ufeff" + digest, "byte-order mark"),
                      (digest[:16], "cut short"), (anchor.read_text()[:12], "")]:
        lab.write("cut.key", text)
        line = server.reload(SITES + 'dns-trust-anchor = "cut.key"', ok=False)
        assert "/cut.key: " in line and why in line, text
    for text in digest, f"; both\n{digest}\n\n{key}//8= ; the key\n":
        lab.write("whole.key", text)
        server.reload(SITES + f'dns-trust-anchor = "whole.key"\ndns-root-hints = "{hints}"')


def test_a_damaged_anchor_makes_answers_bogus(lab, host):
    _, hints = signed_root(lab, host)
    for text in ". IN DS 20326 8 2 " + "E0" * 28, ". IN DNSKEY 257 3 8 AwEAAf//":
        lab.write("cut.key", text + "\n")
        server = lab.ms(host, SITES + f'dns-trust-anchor = "cut.key"\ndns-root-hints = "{hints}"')
        asker = post(host, "good.example")
        server.wait_stat("dns_failures")
        assert eids(asker) == set()
        server.stop()


def test_a_slow_name_resolves_after_quick_ones(lab, host):
    """A newer c-ares learns from the quick ones, and would give up after its second try."""
    dns = Authority(host.udp(AUTHORITY, 53), {f"{n}.example": ["10.2.0.1"] for n in range(5)})
    lab.ms(host, SITES + THROUGH)
    for number in range(4):
        assert eids(post(host, f"{number}.example")) == {"10.2.0.0/24"}
    dns.silent = True
    requester, since = post(host, "4.example"), time.monotonic()
    wait_for(lambda: time.monotonic() > since + 1.5, "the name to have been slow")
    dns.speak()
    assert eids(requester) == {"10.2.0.0/24"}


@pytest.mark.parametrize("recursing", [False, True])
def test_a_reload_or_an_exit_amid_look_ups_is_clean(lab, host, recursing):
    dns = Authority(host.udp(AUTHORITY, 53), {})
    dns.silent = True
    hints = lab.write("root.hints", f". NS root-server.\nroot-server. A {AUTHORITY}\n")
    server = lab.ms(host, SITES + (f'dns-root-hints = "{hints}"' if recursing else THROUGH))
    asker = post(host, "first.example")
    wait_for(lambda: dns.queries)
    server.reload()
    assert eids(asker) == set()
    post(host, "second.example")
    server.wait_stat("dns_lookups", 2)
    assert server.stop() == 0


def test_no_loop_results_when_its_dns_server_runs_the_module(lab, sites):
    lab.write("map.txt", "10.3.0.0/24 192.0.2.30")
    sites.start_nsd("zero 0 A 10.3.0.1")
    lab.unbound(sites.resolver, 'interface = "lan0"\nsend = {query, name-request, response}',
                stubs={"example": "192.0.2.53"}, listen=["10.1.0.53", "192.0.2.54"])
    server = sites.start_ms('mappings = "map.txt"\ndns-servers = {"192.0.2.54"}')
    itr = sites.start_itr(sites.a, TRIGGERS, router="none", server=None, resolver="names = true")
    events = itr.watch()
    for name in "zero.example", "missing.example":
        resolve(sites.a.host, name)
    itr.wait_row("cache", eid="10.3.0.0/24")
    seen = None
    while seen != (seen := len(events.events)):
        assert seen < 100, "the triggers do not stop"
        time.sleep(1.5)  # only silence can show it
    # Each name: once for the client's subnet, and at most once for the server's own.
    assert 2 <= server.stats()["dns_lookups"] <= 4
    assert len(events.all("trigger", name="zero.example", form="query")) >= 2
