"""What a real Unbound with the module sends, as read by a second implementation."""

import socket
import ssl
import struct
import time

import dns.flags
import dns.message
import dns.query
import dns.rcode
import pytest

from dns_rig import (LISTENER, RESOLVER, SEAL_SIZE, Listener, Rig, counters, seal, signed_root,
                     unbound_knows, unbound_version)
from lab import DEADLINE, lisp, query, wait_for

ALL_FORMS = ["query", "response", "name-request", "address-request"]
IP_RECVTTL = 12


@pytest.fixture
def rig(lab):
    return Rig(lab)


@pytest.mark.parametrize("forms", [[form] for form in ALL_FORMS] + [ALL_FORMS], ids="+".join)
def test_each_form_alone_and_all_together(rig, forms):
    rig.start(f"send = {{{', '.join(forms)}}}")
    assert rig.ask("WwW.example") == ["10.2.0.10"]
    expected = {"query": ("www.example", [], "127.0.0.0/24"),
                "response": ("www.example", ["10.2.0.10"], "127.0.0.0/24"),
                "name-request": ("www.example", [], "127.0.0.0"),
                "address-request": ("", ["10.2.0.10"], "127.0.0.0")}
    sent = rig.settled()
    assert {t.form: (t.name, t.addresses, t.subnet) for t in sent} == {
        form: expected[form] for form in forms}
    if forms == ["address-request"]:
        assert not any(b"example" in trigger.datagram for trigger in sent)


def test_the_query_is_sent_before_the_upstream_answers(rig):
    authority = rig.authority({"www.example": ["10.2.0.10"]})
    authority.silent = True
    rig.start(records=None)
    client = rig.post("www.example")
    rig.listener.wait(form="query", name="www.example")
    wait_for(lambda: authority.queries)
    assert not rig.listener.all(form="response")
    authority.speak()
    assert dns.message.from_wire(client.recv(512)).answer
    assert rig.listener.wait(form="response").ttl == 3600


def test_every_source_of_addresses(rig):
    rig.start(server="minimal-responses: no", records="""
        one CNAME two
        two CNAME three
        three CNAME end
        end A 10.2.1.1
        old DNAME new.example.
        host.new A 10.2.2.1
        web HTTPS 1 . ipv4hint=10.2.3.1,10.2.3.2 ipv6hint=fd00:2::3
        _dns.svc SVCB 1 . ipv4hint=10.2.4.1
        _sip._udp SRV 0 0 5060 sip
        sip A 10.2.5.1
        sip AAAA fd00:2::5
        mail MX 10 mx
        mx A 10.2.6.1""")
    cases = {("www.example", "AAAA"): {"fd00:2::10"},
             ("one.example", "A"): {"10.2.1.1"},
             ("host.old.example", "A"): {"10.2.2.1"},
             ("web.example", "HTTPS"): {"10.2.3.1", "10.2.3.2", "fd00:2::3"},
             ("_dns.svc.example", "SVCB"): {"10.2.4.1"},
             ("_sip._udp.example", "SRV"): {"10.2.5.1", "fd00:2::5"},
             ("mail.example", "MX"): {"10.2.6.1"}}
    for name, kind in cases:
        rig.ask(name, kind)
    sent = rig.settled()
    for (name, kind), addresses in cases.items():
        assert rig.listener.addresses(name=name) == addresses
        assert bool(rig.listener.all(form="query", name=name)) == (kind not in ("SRV", "MX"))
    assert {trigger.name for trigger in sent} == {name for name, _ in cases}


def test_errors_glue_local_data_and_other_classes_send_no_address(rig):
    local = rig.lab.write("own.zone", "own. 60 SOA ns.own. root.own. 1 1 1 1 1\n"
                          "own. 60 NS ns.own.\nwww.own. 60 A 10.1.0.8\n")
    rig.start(records='@ NS ns\nns A 127.0.0.3\ntext TXT "words"\ndangling CNAME nowhere',
              server='local-data: "printer.example A 10.1.0.7"\nminimal-responses: no\n'
                     'access-control: 127.0.0.0/8 allow_snoop',
              clauses=f'auth-zone:\n name: "own"\n zonefile: "{local}"')
    for _ in "recursed", "cached":
        assert rig.ask("printer.example") == ["10.1.0.7"]
        assert rig.ask("www.own") == ["10.1.0.8"]
        assert rig.ask("missing.example") == rig.ask("dangling.example") == []
        assert rig.ask("text.example", "TXT") == rig.ask("text.example") == []
        assert query(rig.host, "example", "NS", RESOLVER).additional
    rig.ask(dns.message.make_query("version.bind", "TXT", "CH"))
    rig.ask(dns.message.make_query("www.example", "A", "CH"))
    referral = dns.message.make_query("unknown.example", "A", flags=0)
    assert query(rig.host, referral, server=RESOLVER).additional
    assert {(trigger.form, trigger.name) for trigger in rig.settled()} == {
        ("query", f"{name}.example") for name in ("missing", "dangling", "text")}


def test_skip_matches_the_name_asked_in_any_case_on_label_boundaries(rig):
    rig.start('skip = {"App.Example", "corp.example."}', records="""
        app CNAME www
        a.corp A 10.2.0.2
        notcorp A 10.2.0.3
        alias CNAME a.corp""")
    for name in "aPP.eXample", "a.CORP.example", "notcorp.example", "alias.example":
        assert rig.ask(name)
    assert {trigger.name for trigger in rig.settled()} == {"notcorp.example", "alias.example"}


def test_zones_and_skip_match_the_name_asked_behind_a_local_cname(rig):
    aliases = {"in.lan": "a.any", "skipped.lan": "www", "out.other": "www"}
    rig.start('zones = {"sync.example", "www.example", "LAN"}\nskip = {"skipped.lan"}\n'
              "hold-ms = 50", server="".join(
                  f'local-zone: "{name}" redirect\nlocal-data: "{name} CNAME {target}.example"\n'
                  for name, target in aliases.items()))
    for source in RESOLVER, "127.0.7.1":  # recursed, then cached
        for name in *aliases, "b.any.example":
            assert len(dns.message.from_wire(rig.post(name, source).recv(512)).answer) >= 1
    assert {(trigger.form, trigger.name, trigger.subnet) for trigger in rig.settled()} == {
        ("query", "in.lan", "127.0.0.0/24"), ("response", "in.lan", "127.0.0.0/24"),
        ("response", "in.lan", "127.0.7.0/24")}


def test_only_addresses_in_eid_space_are_sent_or_held(rig):
    rig.start('eid-space = {"10.0.0.0/8"}\nsend = {response}\nhold-ms = 1000',
              "mixed A 10.2.0.1\nmixed A 198.51.100.1\nplain A 198.51.100.2")
    assert rig.ask("mixed.example") and rig.ask("plain.example") and rig.ask("www.example", "AAAA")
    assert {(t.name, *t.addresses) for t in rig.settled()} == {("mixed.example", "10.2.0.1")}
    count = counters(rig.unbound)
    assert (count["triggers_skipped"], count["holds_ready"] + count["holds_expired"]) == (2, 2)


def test_a_name_that_does_not_exist_is_reported_after_its_query(rig):
    rig.start()
    assert rig.ask("missing.example") == []
    heard = [dns.message.from_wire(trigger.datagram) for trigger in rig.settled()]
    assert [dns.rcode.to_text(message.rcode()) for message in heard] == ["NOERROR", "NXDOMAIN"]


def test_with_local_unbounds_own_data_triggers(rig):
    soa = "@ 60 SOA ns.own. root.own. 1 1 1 1 1\n@ 60 NS ns.own.\n"
    own = rig.lab.write("own.zone", f"$ORIGIN own.\n{soa}www 61 A 10.1.0.8\n")
    policy = rig.lab.write("rpz.zone", f"$ORIGIN rpz.\n{soa}bad.example 62 A 10.1.0.9\n")
    rig.start("local = true", server='local-data: "printer.example 60 A 10.1.0.7"\n'
              'module-config: "dynlib respip iterator"',
              clauses=f'auth-zone:\n name: "own"\n zonefile: "{own}"\n'
                      f'rpz:\n name: "rpz"\n zonefile: "{policy}"')
    for name in "printer.example", "www.own", "bad.example", "missing.own", "a.invalid":
        rig.ask(name)
    rig.ask("printer.example", "AAAA")
    rig.ask(dns.message.make_query("version.bind", "TXT", "CH"))
    assert {(t.name, *t.addresses, t.ttl) for t in rig.settled()} == {
        ("printer.example", "10.1.0.7", 60), ("www.own", "10.1.0.8", 61),
        ("bad.example", "10.1.0.9", 62)}


def test_a_cache_hit_that_response_ip_rewrites_has_the_clients_address_and_ttl(rig):
    if unbound_version() < (1, 22):
        pytest.skip("before 1.22, Unbound may show the module a cache hit before it rewrites it")
    rig.start(server='module-config: "dynlib respip iterator"\nresponse-ip: 10.2.0.0/24 redirect\n'
                     'response-ip-data: 10.2.0.0/24 "555 A 10.7.0.1"')
    rig.ask("www.example")
    answer = dns.message.from_wire(rig.post("www.example", "127.0.7.1").recv(512)).answer[0]
    trigger = rig.listener.wait(subnet="127.0.7.0/24")
    assert (trigger.addresses, trigger.ttl, answer.ttl) == (["10.7.0.1"], 555, 555)


def test_every_thread_triggers_with_log_thread_id(rig):
    if not unbound_knows("log-thread-id"):
        pytest.skip("log-thread-id came with Unbound 1.25")
    rig.start(server="log-thread-id: yes\nnum-threads: 2")
    for number in range(10):
        rig.ask(f"{number}.any.example")
    rig.listener.wait(10, form="response")


@pytest.mark.parametrize("order", ["dynlib validator", "dynlib respip subnetcache validator",
                                   "validator dynlib"])
def test_validated_answers_trigger_but_bogus_ones_and_unbounds_own_do_not(rig, order):
    anchor, hints = signed_root(rig.lab, rig.host)
    rig.start("hold-ms = 50", records=None, stubs={}, server=f"""
        module-config: "{order} iterator"
        trust-anchor-file: "{anchor}"
        root-hints: "{hints}" """)
    good = dns.message.make_query("good.example", "A", want_dnssec=True)
    assert query(rig.host, good, server=RESOLVER).flags & dns.flags.AD
    assert rig.ask("www.far") == ["10.3.0.1"]
    for _ in "recursed", "cached":
        assert query(rig.host, "bogus.example", server=RESOLVER).rcode() == dns.rcode.SERVFAIL
    unchecked = dns.message.make_query("bogus.example", "A", flags=dns.flags.RD | dns.flags.CD)
    assert rig.ask(unchecked) == ["10.2.0.67"]
    sent = rig.settled()
    assert {trigger.name for trigger in sent} == {"good.example", "www.far", "bogus.example"}
    assert {address for t in sent for address in t.addresses} == {"10.2.0.1", "10.3.0.1"}


def test_tcp_tls_and_ipv6_clients_trigger(rig):
    rig.host.ip("addr add fd00:1:2:3456::9/128 dev lo nodad")
    rig.host.run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                 "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=resolver", "-keyout",
                 "tls.key", "-out", "tls.pem")
    rig.start("hold-ms = 100", listen=[RESOLVER, f"{RESOLVER}@853", "fd00:1:2:3456::9"],
              server='tls-service-key: "tls.key"\ntls-service-pem: "tls.pem"')
    assert rig.ask("tcp.any.example", tcp=True)
    assert rig.ask("six.any.example", server="fd00:1:2:3456::9")
    context = ssl.create_default_context(cafile=rig.lab.directory / "tls.pem")
    with rig.host.entered():
        assert dns.query.tls(dns.message.make_query("tls.any.example", "A"), RESOLVER, DEADLINE,
                             ssl_context=context, server_hostname="resolver").answer
    for form in "query", "response":
        rig.listener.wait(form=form, name="tcp.any.example")
        rig.listener.wait(form=form, name="tls.any.example")
        rig.listener.wait(form=form, name="six.any.example", subnet="fd00:1:2:3400::/56")


@pytest.mark.parametrize("send, form", [("query, response", "response"), ("query", "query")])
def test_a_cache_hit_triggers_for_each_subnet_and_again_later(rig, send, form):
    authority = rig.authority({"www.example": ["10.2.0.10"]})
    rig.listener.silent = True
    rig.start(f"send = {{{send}}}", records=None)
    rig.ask("www.example")
    rig.post("www.example", source="127.0.7.1").recv(512)
    assert rig.listener.wait(subnet="127.0.7.0/24").form == form
    wait_for(lambda: rig.ask("www.example") and rig.listener.all(
        form=form, subnet="127.0.0.0/24")[1:], "the cache hit to trigger again")
    assert len(authority.queries) == 1
    assert all(3500 < trigger.ttl <= 3600 for trigger in rig.listener.all(form="response"))


def test_each_address_that_a_client_is_given_is_sent_even_at_ttl_0(rig):
    authority = rig.authority({}, ttl=0)
    rig.start(records=None)
    given = set()
    for number in range(1, 7):
        authority.records["www.example"] = [f"10.2.{number}.1"]
        given.update(wait_for(lambda: [address for address in
                                       rig.ask("www.example", tcp=number % 2 == 0)
                                       if address not in given]))
    wait_for(lambda: rig.listener.addresses() == given)
    assert len(given) == 6


@pytest.mark.parametrize("client_timeout", [0, 50])
def test_an_answer_served_expired_triggers(rig, client_timeout):
    authority = rig.authority({"www.example": ["10.2.0.10"]}, ttl=1)
    rig.start(records=None, server="serve-expired: yes\nserve-expired-reply-ttl: 77\n"
              f"serve-expired-client-timeout: {client_timeout}")
    rig.ask("www.example")
    authority.silent = True
    # From 1.25 on, an expired answer has no more than its original TTL.
    ttl = 77 if unbound_version() < (1, 25) else 1
    wait_for(lambda: rig.ask("www.example") and authority.unanswered, "the answer to expire")
    answer = dns.message.from_wire(rig.post("www.example", "127.0.7.1").recv(512)).answer[0]
    trigger = rig.listener.wait(form="response", subnet="127.0.7.0/24")
    assert (trigger.addresses, trigger.ttl, answer.ttl) == (["10.2.0.10"], ttl, ttl)


@pytest.mark.parametrize("kind, pattern", [("A", "10.2.{}.{}"), ("AAAA", "fd00:2::1{}:1{}")])
def test_500_addresses_are_all_sent_without_a_fragment(lab, kind, pattern):
    rig = Rig(lab, key="secret")
    addresses = {pattern.format(number // 250, number % 250) for number in range(500)}
    rig.start('send = {response, address-request}\nkey = "secret"',
              "".join(f"big {kind} {address}\n" for address in addresses))
    assert set(rig.ask("big.example", kind, tcp=True)) == addresses
    for form in "response", "address-request":
        wait_for(lambda: rig.listener.addresses(form=form) == addresses)
    assert max(len(trigger.datagram) for trigger in rig.listener.triggers) <= 1232


def test_signed_triggers_carry_the_time_and_an_hmac(lab):
    rig = Rig(lab, key="open sesame")
    lab.write("premap.key", "open sesame\n")
    rig.start('key-file = "premap.key"')
    before = time.time_ns() // 1000
    rig.ask("www.example")
    datagram = rig.listener.wait(form="response").datagram
    (stamp,) = struct.unpack_from("!Q", datagram, len(datagram) - SEAL_SIZE)
    assert before <= stamp <= time.time_ns() // 1000
    assert datagram == seal(datagram[:-SEAL_SIZE], "open sesame", stamp)
    assert "sesame" not in rig.unbound.log()


def test_repeats_are_kept_back_across_four_threads(rig):
    rig.start("send = {response}", server="num-threads: 4\nso-reuseport: yes")
    names = [f"{number}.any.example" for number in range(20)]
    start = time.monotonic()
    for _ in range(30):
        for name in names:
            assert rig.ask(name.upper() if _ % 2 else name)
    rounds = 2 + int(time.monotonic() - start)  # one more for the listener's first status
    count = counters(rig.unbound)
    assert count["triggers_sent"] + count["triggers_suppressed"] == 600
    assert 20 <= count["triggers_sent"] <= 20 * rounds
    wait_for(lambda: {trigger.name for trigger in rig.listener.triggers} == set(names))


def test_rate_caps_triggers_and_what_it_drops_is_sent_later(rig):
    rig.start("send = {response}\nrate = 20")
    names = {f"{number}.any.example" for number in range(40)}
    start = time.monotonic()
    for name in names:
        assert rig.ask(name)
    assert len(rig.listener.triggers) <= 21 + 20 * (time.monotonic() - start)

    def missing():
        return names - {trigger.name for trigger in rig.listener.triggers}

    wait_for(lambda: not [rig.ask(name) for name in missing()], "every name")


def lan(lab, rig):
    router = lab.namespace("router")
    segment = lab.segment()
    segment.attach(router, "lan0", "10.1.0.1/24", "fd00:1::1/64")
    return router, lambda: segment.attach(rig.host, "lan0", "10.1.0.53/24", "fd00:1::53/64")


def test_groups_of_both_families_and_unicast_on_another_port_with_a_ttl(lab, rig):
    router, plug = lan(lab, rig)
    plug()
    plain = router.udp("239.1.2.3", 4400, "lan0")
    plain.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
    six = router.udp("ff15::4342", 4400, "lan0")
    six.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)
    hosts = [Listener(router.udp(address, 4400)) for address in ("10.1.0.1", "fd00:1::1")]
    rig.start('group = {"239.1.2.3", "ff15::4342", "10.1.0.1", "fd00:1::1"}\n'
              'interface = "lan0"\nport = 4400\nttl = 7')
    rig.ask("www.example")
    for sock in plain, six:
        sent = (sock.recvmsg(2000, 100) for _ in range(20))
        ancillary = next(message[1] for message in sent if b"\3www\7example" in message[0])
        assert struct.unpack("i", ancillary[0][2]) == (7,)
    for listener in hosts:
        listener.wait(addresses=["10.2.0.10"])


def test_the_interface_may_appear_late_and_be_made_anew(lab, rig):
    router, plug = lan(lab, rig)
    listener = Listener(router.udp("239.255.43.42", lisp.PORT, "lan0"))
    rig.host.ip("link add wan0 type veth peer name isp", "link set isp up", "link set wan0 up",
                "addr add 192.0.2.54/24 dev wan0", "route add default dev wan0")
    elsewhere = Listener(rig.host.udp("239.255.43.42", lisp.PORT, "wan0"))
    rig.start('interface = "lan0" # the default group')
    assert rig.ask("early.any.example")
    wait_for(lambda: "cannot send triggers to 239.255.43.42 on lan0: No such device"
             in rig.unbound.log())
    for name in "first.any.example", "second.any.example":
        plug()
        wait_for(lambda: rig.ask(name) and listener.all(name=name), name)
        rig.host.ip("link del lan0")
    assert not elsewhere.all(name="early.any.example")
    assert rig.unbound.log().count("cannot send") == 1


def test_tshark_reads_the_standard_forms(lab, rig):
    capture = lab.capture(rig.host, "lo")
    rig.listener.silent = True
    rig.start("send = {response, address-request}")
    rig.ask("www.example")
    rig.listener.wait(form="address-request")
    assert len(capture.tshark(f"ip.dst == {LISTENER} && lisp.type == 1 && !_ws.malformed && "
                              "lisp.mreq.record.prefix.ipv4 == 10.2.0.10")) == 1
