"""While a name is held for one client it is held for all, and no answer changes."""

import re
import select
import time
from collections import Counter

import dns.edns
import dns.flags
import dns.message
import dns.query
import pytest

from dns_rig import AUTHORITY, RESOLVER, TOKEN_READY, Rig, signed_root
from lab import BUILD, query, wait_for

HOLD = "hold-ms = 1000\nsend = {response}"
RD, CD = dns.flags.RD, dns.flags.CD
ORDERS = ["iterator", "validator iterator", "subnetcache validator iterator"]


@pytest.fixture
def rig(lab):
    rig = Rig(lab)
    rig.listener.ready = False
    return rig


def question(name, kind="A", flags=RD, **options):
    return dns.message.make_query(name, kind, flags=flags, **options)


def hold(rig, name):
    """The socket of a client whose answer is now held, or has come."""
    seen = len(rig.listener.all(flags=TOKEN_READY))
    client = rig.post(name)
    wait_for(lambda: rig.listener.all(flags=TOKEN_READY)[seen:]
             or select.select([client], [], [], 0)[0], "a hold")
    return client


def still_held(rig, *clients):
    """Local answers pass meanwhile, which shows that Unbound has read the clients' queries."""
    for _ in range(3):
        assert rig.ask("localhost")
    return not select.select(clients, [], [], 0)[0]


def release(rig):
    rig.listener.ready = True
    rig.ask("localhost")
    for ask in rig.listener.all(flags=TOKEN_READY):
        rig.listener.status(ask)


def receive(client):
    return dns.message.from_wire(client.recv(65535))


def addresses(client):
    return [str(record) for record in receive(client).answer[-1]]


def upstream(unbound):
    """The queries that an Unbound with verbosity 3 has sent."""
    return Counter(re.findall(r"sending query: (\S+ \S+)", unbound.log().lower()))


@pytest.mark.parametrize("order", ORDERS)
def test_other_clients_wait_whatever_their_flags_subnet_or_transport(rig, order):
    authority = rig.authority({"www.example": ["10.2.0.10"]})
    rig.start(HOLD, records=None, server=f'module-config: "dynlib {order}"')
    with rig.host.connect(RESOLVER, 53) as stream:
        clients = [hold(rig, "www.example"), rig.post("WWW.example", "127.0.7.1"),
                   rig.post(question("www.example", flags=RD | CD)),
                   rig.post(question("www.example", want_dnssec=True))]
        dns.query.send_tcp(stream, question("www.example"))
        assert still_held(rig, stream, *clients)
        release(rig)
        assert b"\x0a\x02\x00\x0a" in stream.recv(512)
    assert all(addresses(client) == ["10.2.0.10"] for client in clients)
    rig.listener.ready = False
    assert rig.ask("www.example", timeout=0.9) == ["10.2.0.10"]
    assert len(authority.queries) == 1


def test_clients_of_other_threads_wait(rig):
    authority = rig.authority({"www.example": ["10.2.0.10"]})
    rig.start(HOLD, records=None, server="num-threads: 4\nso-reuseport: yes")
    clients = [hold(rig, "www.example")] + [rig.post("www.example") for _ in range(60)]
    wait_for(lambda: len({ask.sender for ask in rig.listener.all(flags=TOKEN_READY)}) == 4,
             "a hold in each thread")
    assert still_held(rig, *clients)
    release(rig)
    assert all(addresses(client) == ["10.2.0.10"] for client in clients)
    assert len(authority.queries) == 1


@pytest.mark.parametrize("first, cached", [("www", False), ("www", True), ("alias", False)])
def test_an_alias_and_its_target_wait_for_each_other(rig, first, cached):
    rig.start(HOLD, "alias CNAME www\nother CNAME www", server="verbosity: 3")
    if cached:
        rig.ask("other.example", "CNAME")
    clients = [hold(rig, f"{first}.example"), hold(rig, "other.example"), rig.post("www.example"),
               rig.post(question("www.example", flags=RD | CD))]
    assert still_held(rig, *clients)
    release(rig)
    assert all(addresses(client) == ["10.2.0.10"] for client in clients)
    assert upstream(rig.unbound)["www.example. a"] == 1


def test_a_new_alias_does_not_hold_up_a_target_that_was_cached_before(rig):
    rig.listener.ready = True
    rig.start(HOLD, "alias CNAME www")
    rig.ask("www.example")
    rig.listener.wait(flags=TOKEN_READY)
    rig.listener.ready = False
    client = hold(rig, "alias.example")
    assert rig.ask("www.example") and still_held(rig, client)


def test_a_name_stays_held_while_qname_minimisation_reads_it(rig):
    rig.start(HOLD, server="qname-minimisation: yes\nverbosity: 3")
    clients = [hold(rig, "www.example"), hold(rig, question("www.example", "AAAA")),
               rig.post("www.example")]
    assert still_held(rig, *clients)
    assert upstream(rig.unbound)["www.example. a"] == 1


def test_answers_from_the_subnet_cache_wait(rig):
    authority = rig.authority({"www.example": ["10.2.0.10"]})
    authority.scope = 16
    rig.start(HOLD, records=None, server='module-config: "dynlib subnetcache iterator"\n'
                                         f"send-client-subnet: {AUTHORITY}")
    clients = [hold(rig, "www.example"), rig.post("www.example", "127.0.7.1")]
    assert still_held(rig, *clients)
    release(rig)
    assert all(addresses(client) == ["10.2.0.10"] for client in clients)
    assert len(authority.queries) == 1


def test_the_timer_of_serve_expired_does_not_end_a_hold(rig):
    rig.start("hold-ms = 500", server="serve-expired: yes\nserve-expired-client-timeout: 200\n"
                                      "ede: yes\nede-serve-expired: yes")
    start = time.monotonic()
    answer = receive(hold(rig, question("www.example", use_edns=0)))
    assert time.monotonic() - start > 0.45 and answer.answer and not answer.options


def test_a_hold_that_runs_out_leaves_the_cached_answer_with_its_own_expiry(rig):
    authority = rig.authority({"www.example": ["10.2.0.10"]})
    rig.start(HOLD, records=None)
    first = hold(rig, "www.example")
    cached_by = int(time.time())
    second = rig.post(question("www.example", flags=RD | CD))
    assert addresses(first) == addresses(second) == ["10.2.0.10"]
    asked = int(time.time())
    assert receive(rig.post("www.example")).answer[0].ttl <= 3600 - (asked - cached_by)
    assert len(authority.queries) == 1 and len(rig.listener.all(flags=TOKEN_READY)) == 2


@pytest.mark.parametrize("command, queries", [("reload_keep_cache", 1), ("reload", 2),
                                              ("flush_requestlist", 1), ("flush www.example", 2)])
def test_the_cache_is_as_unbound_left_it_after_a_command_during_a_hold(rig, command, queries):
    authority = rig.authority({"www.example": ["10.2.0.10"]})
    control = rig.lab.directory / "control"
    rig.start(HOLD, records=None,
              clauses=f'remote-control:\n control-enable: yes\n control-interface: "{control}"')
    hold(rig, "www.example")
    second = hold(rig, question("www.example", flags=RD | CD))
    rig.host.run(BUILD / "unbound/unbound-control", "-c", rig.unbound.config_path, *command.split())
    if "reload" in command:
        wait_for(lambda: rig.unbound.log().count("start of service") == 2, "the reload")
    release(rig)
    if command == "flush www.example":
        assert addresses(second) == ["10.2.0.10"]
    assert rig.ask("www.example") == ["10.2.0.10"]
    assert len(authority.queries) == queries


def test_with_allow_snoop_the_cache_is_left_alone_and_the_log_says_so(rig):
    rig.start(HOLD, server="access-control: 127.0.0.0/8 allow_snoop")
    client = hold(rig, "www.example")
    assert rig.ask(question("www.example", flags=0)) == ["10.2.0.10"]
    assert still_held(rig, client)
    assert "warning: premap: with allow_snoop" in rig.unbound.log()


def test_under_load_every_client_is_answered_and_no_name_stays_held(lab, rig):
    rig.listener.ready = True
    names = [f"{kind}{number}.example A\n" for number in range(300) for kind in "ttatbt"]
    asan = rig.host.run("cc", "-print-file-name=libasan.so").stdout.strip()
    rig.start(HOLD, "".join(f"t{number} A 10.2.0.1\na{number} CNAME t{number}\n"
                            f"b{number} CNAME a{number}\n" for number in range(300)),
              server="num-threads: 4\nso-reuseport: yes\nqname-minimisation: yes",
              library=BUILD / "asan/lib/premap.so",
              program=["env", f"LD_PRELOAD={asan}", BUILD / "unbound/unbound"])
    lab.write("names", "".join(names))

    def holds_after_load():
        load = rig.host.run("dnsperf", "-d", "names", "-n", 1, "-c", 16, "-q", 8, "-t", 20)
        assert f"NOERROR {len(names)} (100" in load.stdout
        return len(rig.listener.all(flags=TOKEN_READY))

    assert 300 < holds_after_load() == holds_after_load()
    assert rig.unbound.stop() == 0


def variants(name):
    subnet = dns.edns.ECSOption("10.1.7.0", 24)
    return [question(name, flags=flags, **options) for flags in (RD, RD | CD, 0)
            for options in ({}, {"want_dnssec": True}, {"use_edns": 0, "options": [subnet]})]


def content(answer):
    """All but the TTLs, and then those."""
    rrsets = [rrset for section in answer.sections[1:] for rrset in section]
    return ((answer.flags, answer.ednsflags, answer.options, list(map(len, answer.sections)),
             [(rrset.name, rrset.rdtype, set(rrset)) for rrset in rrsets]),
            [rrset.ttl for rrset in rrsets])


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("first, others", [("good.example", ["near.example", "back.far"]),
                                           ("www.far", ["away.example"]),
                                           ("back.far", ["good.example"]),
                                           ("bogus.example", [])])
def test_answers_and_upstream_queries_are_as_without_the_module(rig, order, first, others):
    anchor, hints = signed_root(rig.lab, rig.host)
    server = f"""verbosity: 3
        trust-anchor-file: "{anchor}"
        root-hints: "{hints}"
        qname-minimisation: yes
        target-fetch-policy: "0 0 0 0 0"
        do-ip6: no
        num-threads: 2
        """
    plain = rig.lab.unbound(rig.host, None, listen=["127.0.0.9"],
                            server=f'{server}module-config: "{order}"')
    rig.start(HOLD, records=None, stubs={}, server=f'{server}module-config: "dynlib {order}"')
    leading = [question(name, want_dnssec=True) for name in (first, *others)]
    following = [asked for name in (first, *others) for asked in variants(name)]
    started = int(time.time())
    expected = [query(rig.host, asked, server="127.0.0.9")
                for asked in leading + following + following]
    clients = [hold(rig, asked) for asked in leading]
    clients += [rig.post(asked) for asked in following]
    assert still_held(rig, clients[0]) != ("validator" in order and first == "bogus.example")
    release(rig)
    answers = [receive(client) for client in clients]
    answers += [query(rig.host, asked, server=RESOLVER) for asked in following]
    ticks = int(time.time()) - started
    for (ours, ttls), (theirs, their_ttls) in zip(map(content, answers), map(content, expected),
                                                  strict=True):
        assert ours == theirs
        assert all(abs(one - other) <= ticks for one, other in zip(ttls, their_ttls))
    assert upstream(rig.unbound) == upstream(plain) and upstream(plain)[f"{first}. a"]
    signed = "validator" in order and first == "good.example"
    assert bool(answers[0].flags & dns.flags.AD) == signed
