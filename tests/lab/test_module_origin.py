"""Whose look-up a trigger is: behind a forwarder, and when Unbound fills its cache by itself."""

import itertools

import dns.edns
import dns.message
import pytest

from dns_rig import RESOLVER, Rig
from lab import wait_for

FORWARDER = "127.0.0.8"
ALL_FORMS = "send = {query, response, name-request, address-request}\n"
ORDERS = ["dynlib iterator", "dynlib subnetcache iterator", "subnetcache dynlib iterator"]


@pytest.fixture
def rig(lab):
    return Rig(lab)


def with_subnet(name, option):
    """`option` is the EDNS Client Subnet option's data, in hexadecimal."""
    return dns.message.make_query(name, "A", use_edns=0, options=[
        dns.edns.GenericOption(dns.edns.ECS, bytes.fromhex(option))])


@pytest.mark.parametrize("order", ORDERS)
def test_behind_dnsmasq_the_client_is_the_subnet_that_it_adds(lab, rig, order):
    rig.start("hold-ms = 100", server=f'module-config: "{order}"')
    lab.start(rig.host, "dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv",
              "--no-hosts", "--bind-interfaces", f"--listen-address={FORWARDER}",
              f"--server={RESOLVER}", "--add-subnet=32,128").wait_log("started")
    for source in "127.0.7.1", "127.0.8.1":  # recursed, then cached
        client = rig.host.udp(source)
        client.sendto(dns.message.make_query("www.example", "A").to_wire(), (FORWARDER, 53))
        assert dns.message.from_wire(client.recv(512)).answer
    assert {(trigger.form, trigger.subnet) for trigger in rig.settled()} == {
        ("query", "127.0.7.0/24"), ("response", "127.0.7.0/24"), ("response", "127.0.8.0/24")}


def test_a_subnet_is_cut_but_never_lengthened_and_a_bad_one_is_ignored(rig):
    rig.start("send = {response}")
    cases = {"00011800 0a0100": "10.1.0.0/24", "00011000 0a01": "10.1.0.0/16",
             "00011400 0a02ff": "10.2.240.0/20", "00024000 fd00000100023456": "fd00:1:2:3400::/56",
             "00011800 0a": "127.0.0.0/24"}
    for option in cases:
        assert rig.post(with_subnet("www.example", option)).recv(512)
    assert [trigger.subnet for trigger in rig.settled()] == list(cases.values())


@pytest.mark.parametrize("order, option", [(order, "00010000") for order in ORDERS]
                         + [(ORDERS[0], "00020000"), (ORDERS[0], "00000000")])
def test_a_client_that_opts_out_has_no_bit_of_its_address_sent(rig, order, option):
    rig.start(ALL_FORMS + "hold-ms = 100", server=f'module-config: "{order}"')
    rig.ask("old.any.example")
    for name in "www.example", "old.any.example":  # recursed, and cached
        assert rig.post(with_subnet(name, option), "127.77.88.99").recv(512)
    sent = rig.settled()
    # A subnetcache in front of the module keeps such a query from it, but not the answer.
    forms = {trigger.form for trigger in sent if not trigger.subnet}
    assert len(forms) == (4 if order.startswith("dynlib") else 2)
    for name in "www.example", "old.any.example":
        assert rig.listener.all(form="response", name=name, subnet="")
    assert not any(trigger.subnet for trigger in sent if trigger.name == "www.example")
    assert not any(bytes([127, 77, 88]) in trigger.datagram for trigger in rig.listener.triggers)


REFRESHES = {"prefetch": "prefetch: yes",
             "expired": "serve-expired: yes\nserve-expired-client-timeout: 0",
             "timeout": "serve-expired: yes\nserve-expired-client-timeout: 50"}


def refresh(rig, authority, name, address):
    """Makes Unbound fetch www.example again, with no client waiting for the answer."""
    authority.silent, authority.ttl = True, 600
    authority.records["www.example"] = [address]
    wait_for(lambda: rig.post(name, "127.0.7.1").recv(512) and authority.unanswered, "a refresh")
    authority.speak()


@pytest.mark.parametrize("way, address", [(way, "10.2.0.11") for way in REFRESHES]
                         + [("prefetch", "10.2.0.10")])
def test_a_refresh_of_the_cache_triggers_for_the_client_that_caused_it(rig, way, address):
    # The last tenth of a TTL must be a whole second for a prefetch.
    authority = rig.authority({"www.example": ["10.2.0.10"]}, 10 if way == "prefetch" else 1)
    rig.start(records=None, server=REFRESHES[way])
    rig.ask("www.example")
    if way == "prefetch":
        wait_for(lambda: dns.message.from_wire(rig.post("www.example").recv(512)).answer[0].ttl < 4,
                 "the TTL to run down")
    refresh(rig, authority, "www.example", address)
    trigger = rig.listener.wait(ttl=600)
    assert (trigger.name, trigger.addresses, trigger.subnet, trigger.flags & 2) == (
        "www.example", [address], "127.0.7.0/24", 0)


def test_a_refresh_behind_a_local_alias_keeps_the_name_that_was_asked(rig):
    authority = rig.authority({"www.example": ["10.2.0.10"]}, 1)
    rig.start(records=None, server=REFRESHES["expired"] + '\nlocal-zone: "in.lan" redirect\n'
              'local-data: "in.lan CNAME www.example"')
    rig.ask("in.lan")
    refresh(rig, authority, "in.lan", "10.2.0.11")
    assert rig.listener.wait(ttl=600).name == "in.lan"


def test_the_same_addresses_are_no_repeat_once_they_have_been_fetched_again(rig):
    authority = rig.authority({"www.example": ["10.2.0.10"]}, 1)
    rig.start(records=None)
    rig.ask("www.example")
    authority.ttl = 600
    # New names carry the checks of the listeners, for which a repeat would be sent in any case.
    names = (f"{number}.example" for number in itertools.count())
    wait_for(lambda: not rig.ask(next(names)) and rig.ask("www.example")
             and authority.queries.count(("www.example", "A", "")) == 2, "a second query")
    assert rig.listener.wait(2, form="response").ttl == 600


def test_the_addresses_that_dns64_fetches_trigger(rig):
    rig.start(records="four A 10.2.0.4", server='module-config: "dynlib dns64 iterator"')
    assert rig.ask("four.example", "AAAA") == ["64:ff9b::a02:4"]
    assert {(*t.addresses, t.subnet) for t in rig.settled() if t.form == "response"} == {
        ("10.2.0.4", "127.0.0.0/24"), ("64:ff9b::a02:4", "127.0.0.0/24")}
