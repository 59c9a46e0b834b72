"""premap-ms resolves the names that its table lacks."""

import os
import time

import dns.edns
import dns.flags
import dns.message
import dns.rcode
import dns.rrset
import pytest

from dns_rig import AUTHORITY, Authority, serve, signed_root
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
    names = Authority(host.udp(AUTHORITY, 53), {"www.example": ["10.2.0.1", "fd00:2::1"]})
    names.silent = True
    server = lab.ms(host, SITES + THROUGH)
    askers = [post(host, name, "10.1.7.9") for name in ("www.example", "WWW.example")]
    server.wait_stat("dns_merged")
    wait_for(lambda: len(names.queries) >= 2)
    assert eids(post(host, "10.3.0.1")) == {"10.3.0.0/24"}
    assert set(names.queries) == {("www.example", kind, "10.1.7.0/24") for kind in ("A", "AAAA")}
    names.speak()
    for sock in *askers, post(host, "www.example", "10.1.7.1"):
        assert eids(sock) == {"10.2.0.0/24", "fd00:2::/64"}
    assert server.stats()["dns_lookups"] == 1


def test_each_subnet_gets_its_own_answer_within_the_scope(lab, host):
    names = Authority(host.udp(AUTHORITY, 53), {"cdn.example": ["10.2.0.1"]})
    names.scope = 20
    lab.ms(host, SITES + THROUGH)
    assert eids(post(host, "cdn.example", "10.1.0.1")) == {"10.2.0.0/24"}
    names.records["cdn.example"] = ["10.3.0.1"]
    assert eids(post(host, "cdn.example", "10.1.15.1")) == {"10.2.0.0/24"}
    assert eids(post(host, "cdn.example", "10.1.16.1")) == {"10.3.0.0/24"}
    assert eids(post(host, "cdn.example", "fd00:1:2:3456::1")) == {"10.3.0.0/24"}
    assert ("cdn.example", "A", "fd00:1:2:3400::/56") in names.queries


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
    names = Authority(host.udp(AUTHORITY, 53), {"www.example": ["10.2.0.1"]})
    server = lab.ms(host, SITES + THROUGH + "dns-rate = 1")
    post(host, "stranger.example", router="192.0.2.99")
    for number in range(50):
        post(host, f"{number}.example")
    assert eids(post(host, "www.example", router=OTHER_ROUTER)) == {"10.2.0.0/24"}
    stats = server.stats()
    assert stats["dns_limited"] >= 30 and stats["dns_limited"] + stats["dns_lookups"] == 51
    assert "stranger.example" not in [name for name, _, _ in names.queries]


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


@pytest.mark.parametrize("key", ["dns-trust-anchor", "dns-root-hints"])
def test_what_is_no_small_file_is_refused_unread(lab, host, key):
    server = lab.ms(host, SITES + THROUGH)
    os.mkfifo(lab.directory / "fifo")
    os.truncate(lab.write("huge", ""), 1 << 36)
    for path in "/dev/zero", "fifo", lab.directory, "huge":
        assert f"{path}: not a regular file" in server.reload(SITES + f'{key} = "{path}"', ok=False)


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
    names = Authority(host.udp(AUTHORITY, 53), {f"{n}.example": ["10.2.0.1"] for n in range(5)})
    lab.ms(host, SITES + THROUGH)
    for number in range(4):
        assert eids(post(host, f"{number}.example")) == {"10.2.0.0/24"}
    names.silent = True
    requester, since = post(host, "4.example"), time.monotonic()
    wait_for(lambda: time.monotonic() > since + 1.5, "the name to have been slow")
    names.speak()
    assert eids(requester) == {"10.2.0.0/24"}


@pytest.mark.parametrize("recursing", [False, True])
def test_a_reload_or_an_exit_amid_look_ups_is_clean(lab, host, recursing):
    names = Authority(host.udp(AUTHORITY, 53), {})
    names.silent = True
    hints = lab.write("root.hints", f". NS root-server.\nroot-server. A {AUTHORITY}\n")
    server = lab.ms(host, SITES + (f'dns-root-hints = "{hints}"' if recursing else THROUGH))
    asker = post(host, "first.example")
    wait_for(lambda: names.queries)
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


def timed(host, name):
    since = time.monotonic()
    assert eids(post(host, name)) == {"10.2.0.0/24"}
    return time.monotonic() - since


@pytest.mark.parametrize("recursing, files", [(False, 8192), (True, 8192), (True, 1024)])
def test_a_silent_zone_costs_other_names_no_more_than_one_look_up(lab, host, recursing, files):
    silent = Authority(host.udp("127.0.0.6", 53), {})
    silent.silent = True
    lab.nsd(host, {".": """$TTL 3600
@ SOA root-server. root.example. 1 3600 600 86400 60
@ NS root-server.
root-server. A 127.0.0.4
silent. NS ns.silent.
ns.silent. A 127.0.0.6
*.example. A 10.2.0.1
"""}, ["127.0.0.4"])
    hints = lab.write("root.hints", ". NS root-server.\nroot-server. A 127.0.0.4\n")
    anchor = lab.write("other.key", "other. IN DS 20326 8 2 " + "E0" * 32 + "\n")
    if not recursing:
        lab.unbound(host, None, listen=[AUTHORITY], server=f'root-hints: "{hints}"')
    server = lab.ms(host, SITES + f'dns-trust-anchor = "{anchor}"\ndns-root-hints = "{hints}"\n'
                    + THROUGH * (not recursing), wrapper=["prlimit", f"--nofile={files}"])
    timed(host, "first.example")
    for number in range(300):
        post(host, f"www.{number}.silent")
    since, numbers = time.monotonic(), iter(range(10000))
    server.wait_stat("name_requests", 301)
    wait_for(lambda: eids(post(host, f"{next(numbers)}.example")), "another name", 5)
    wait_for(lambda: timed(host, f"{next(numbers)}.example") and time.monotonic() > since + 6)


@pytest.mark.parametrize("dead", [1, 5])
def test_silent_servers_delay_only_the_first_three_names(lab, host, dead):
    records = {f"{number}.example": ["10.2.0.1"] for number in range(1000)}
    addresses = [f"127.0.1.{number + 1}" for number in range(dead + 1)]
    servers = [Authority(host.udp(address, 53), records) for address in addresses]
    for server in servers[:-1]:
        server.silent = True
    lab.ms(host, SITES + "dns-servers = {%s}" % ", ".join(addresses))
    times = [timed(host, f"{number}.example") for number in range(10)]
    assert max(times[3:]) < 0.45, times
    # The first has its place again once it answers.
    servers[0].silent, servers[-1].silent = False, True
    timed(host, "10.example")
    timed(host, "11.example")
    assert timed(host, "12.example") < 0.45
    assert "12.example" not in [name for name, _, _ in servers[-1].queries]


@pytest.mark.parametrize("first", ["closed", "refuses", "fails"])
def test_a_server_that_reports_an_error_is_passed_over_at_once(lab, host, first):
    if first == "refuses":
        lab.nsd(host, {"other": ""}, ["127.0.0.4"])
    elif first == "fails":
        Authority(host.udp("127.0.0.4", 53), {}).rcode = lambda query: dns.rcode.SERVFAIL
    lab.nsd(host, {"example": "* A 10.2.0.1"}, [AUTHORITY])
    lab.ms(host, SITES + f'dns-servers = {{"127.0.0.4", "{AUTHORITY}"}}')
    assert timed(host, "www.example") < 0.9


@pytest.mark.parametrize("rcode, offends", [
    (dns.rcode.FORMERR, lambda query: query.edns >= 0),
    (dns.rcode.NOTIMP, lambda query: query.edns >= 0),
    (dns.rcode.FORMERR, lambda query: query.options),
    (dns.rcode.REFUSED, lambda query: query.options),
], ids=["formerr-edns", "notimp-edns", "formerr-subnet", "refused-subnet"])
def test_a_server_is_asked_again_without_what_it_rejects(lab, host, rcode, offends):
    names = Authority(host.udp(AUTHORITY, 53), {f"{n}.example": ["10.2.0.1"] for n in range(20)})
    names.rcode = lambda query: rcode if offends(query) else 0
    server = lab.ms(host, SITES + THROUGH)
    for sock in [post(host, name, "10.1.7.9") for name in names.records]:
        assert eids(sock) == {"10.2.0.0/24"}
    names.rcode = lambda query: rcode
    assert eids(post(host, "never.example", "10.1.7.9")) == set()
    assert server.stats()["dns_failures"] == 1
    assert sum(name == "never.example" for name, _, _ in names.queries) <= 6


def test_a_lost_query_is_sent_again(lab, host):
    names = Authority(host.udp(AUTHORITY, 53), {"www.example": ["10.2.0.1"]})
    names.silent = True
    lab.ms(host, SITES + THROUGH)
    asker = post(host, "www.example")
    wait_for(lambda: len(names.queries) >= 2)
    names.silent = False
    assert eids(asker) == {"10.2.0.0/24"}


def test_only_an_answer_to_the_query_counts_or_an_error_without_a_question(lab, host):
    def answer(query, address):
        reply = dns.message.make_response(query)
        reply.answer.append(dns.rrset.from_text(query.question[0].name, 60, "IN", "A", address))
        return reply

    def take(data, sender):
        query = dns.message.from_wire(data)
        if query.edns >= 0:
            sock.sendto(data[:2] + b"\x80\x01" + bytes(8), sender)
            return
        wrong = [answer(query, "10.3.0.1") for _ in range(4)]
        wrong[0].id ^= 1
        wrong[1].flags &= ~dns.flags.QR
        wrong[2].question = dns.message.make_query("wvw.example", "A").question
        wrong[3].question = []
        for datagram in b"", data[:3], *(reply.to_wire() for reply in wrong):
            sock.sendto(datagram, sender)
        sock.sendto(answer(query, "10.2.0.1").to_wire().replace(b"www", b"WwW"), sender)

    sock = host.udp(AUTHORITY, 53)
    serve(sock, take)
    lab.ms(host, SITES + THROUGH)
    assert eids(post(host, "www.example")) == {"10.2.0.0/24"}


@pytest.mark.parametrize("client", ["0.0.0.0", "::", None])
def test_no_subnet_reaches_the_authority_for_a_client_that_opts_out(lab, host, client):
    """The resolver in between would add the subnet of whoever asks it, unless told not to."""
    names = Authority(host.udp("127.0.0.4", 53), {"cdn.example": ["10.2.0.1"]})
    names.scope = 24
    lab.unbound(host, None, listen=[SERVER], stubs={"example": "127.0.0.4"},
                server='module-config: "subnetcache iterator"\nsend-client-subnet: 127.0.0.4')
    lab.ms(host, SITES + f'dns-servers = {{"{SERVER}"}}')
    assert eids(post(host, "cdn.example", client or "")) == {"10.2.0.0/24"}
    assert {subnet for _, _, subnet in names.queries} <= {"", "0.0.0.0/0"}
    # Its answer is not one for every subnet.
    post(host, "cdn.example", "10.1.7.9")
    wait_for(lambda: ("cdn.example", "A", "10.1.7.0/24") in names.queries)


@pytest.mark.parametrize("form", ["query", "name-request"])
def test_a_listener_passes_on_that_a_client_opts_out(lab, sites, form):
    names = Authority(sites.map_server.udp(AUTHORITY, 53), {})
    sites.start_ms(THROUGH)
    sites.start_itr(sites.a, TRIGGERS, router="none", server=None, resolver="names = true")
    query = dns.message.make_query("cdn.example", "A", id=1,
                                   options=[dns.edns.ECSOption("0.0.0.0", 0)])
    request = lisp.Request(["cdn.example"], ["0.0.0.0"], "0.0.0.0")
    sites.a.host.udp(sites.a.address).sendto(
        query.to_wire() if form == "query" else request.pack(), ("239.255.43.42", lisp.PORT))
    wait_for(lambda: len(names.queries) == 2)
    assert {subnet for _, _, subnet in names.queries} == {"0.0.0.0/0"}
