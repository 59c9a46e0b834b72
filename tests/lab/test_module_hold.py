"""Held answers in a real Unbound, against mock listeners."""

import select
import time

import dns.message
import pytest

from dns_rig import LISTENER, TOKEN_READY, Listener, Rig, counters, unbound_knows
from lab import lisp, wait_for

TWO = f'group = {{"{LISTENER}", "127.0.0.9"}}\n'


@pytest.fixture
def rig(lab):
    return Rig(lab)


def still_held(rig, client):
    """A cached answer passes meanwhile, which shows that Unbound has read our statuses."""
    for _ in range(3):
        assert rig.ask("localhost")
    return not select.select([client], [], [], 0)[0]


def answered(client):
    return bool(dns.message.from_wire(client.recv(65535)).answer)


def test_an_answer_waits_until_every_listener_is_ready(rig):
    other = Listener(rig.host.udp("127.0.0.9", lisp.PORT), number=2)
    rig.listener.ready = other.ready = False
    rig.start(TWO + "hold-ms = 1000")
    client = rig.post("www.example")
    asks = [listener.wait(flags=TOKEN_READY) for listener in (rig.listener, other)]
    assert asks[0].addresses == ["10.2.0.10"]
    rig.listener.status(asks[0])
    assert still_held(rig, client)
    other.status(asks[1])
    assert answered(client)
    assert counters(rig.unbound)["holds_ready"] == 1
    assert len(rig.listener.all(form="response")) == 1


def test_a_large_answer_waits_for_each_of_its_datagrams(rig):
    rig.listener.ready = False
    rig.start("hold-ms = 1000", "".join(f"big A 10.2.0.{last}\n" for last in range(200)))
    client = rig.post("big.example")
    wait_for(lambda: len(rig.listener.addresses(flags=TOKEN_READY)) == 200)
    first, *others = rig.listener.all(flags=TOKEN_READY)
    for ask in others:
        rig.listener.status(ask)
    assert others and still_held(rig, client)
    rig.listener.status(first)
    assert client.recv(65535)


def test_an_answer_leaves_at_hold_ms_and_a_slow_listener_stays_alive(rig):
    rig.listener.ready = False
    rig.start("hold-ms = 100")
    for number in range(5):
        if number == 3:
            rig.unbound.wait_log("has let three holds in a row run out")
            rig.listener.fetched = 1
            rig.unbound.wait_log("is waited for again")
        start = time.monotonic()
        assert rig.ask(f"{number}.any.example")
        assert time.monotonic() - start >= 0.09
        rig.listener.wait(flags=TOKEN_READY, name=f"{number}.any.example")
    assert counters(rig.unbound)["holds_expired"] == 5


def test_a_hold_ends_before_unbound_would_discard_the_answer(rig):
    if not unbound_knows("discard-timeout"):
        pytest.skip("this Unbound has no discard-timeout")
    rig.listener.ready = False
    rig.start("hold-ms = 1000", server="discard-timeout: 600")
    names = (f"{number}.any.example" for number in range(10000))
    # With a full hold, Unbound would discard every one of them.
    assert wait_for(lambda: select.select([rig.post(next(names))], [], [], 1)[0], "an answer")
    assert counters(rig.unbound)["holds_expired"] >= 1


def test_cached_answers_and_those_without_addresses_are_not_held(rig):
    rig.start('hold-ms = 1000\nskip = {"any.example"}')
    for name in "www.example", "www.example", "missing.example", "skipped.any.example":
        rig.ask(name)
    count = counters(rig.unbound)
    assert count["holds_ready"] + count["holds_expired"] == 1


@pytest.mark.parametrize("heard_before", [False, True])
def test_holding_stops_without_a_listener_and_resumes_with_one(rig, heard_before):
    rig.start("hold-ms = 50\nsend = {address-request}")
    if heard_before:
        rig.ask("www.example")
        rig.listener.wait(flags=TOKEN_READY)
    rig.listener.silent = True
    for number in range(10):
        assert rig.ask(f"{number}.any.example")
    wait_for(lambda: len(rig.listener.all(addresses=["10.98.0.1"])) >= 10)
    held = len(rig.listener.all(flags=TOKEN_READY, addresses=["10.98.0.1"]))
    assert 1 <= held <= 3
    rig.listener.silent = False
    names = (f"again{number}.any.example" for number in range(10000))
    wait_for(lambda: rig.ask(next(names)) and rig.listener.all(
        flags=TOKEN_READY, addresses=["10.98.0.1"])[held:], "holding to resume")


def test_with_a_key_only_a_signed_status_releases_an_answer(lab):
    rig = Rig(lab, key="secret")
    rig.listener.ready = False
    rig.start('hold-ms = 1000\nkey = "secret"')
    client = rig.post("www.example")
    ask = rig.listener.wait(flags=TOKEN_READY)
    rig.listener.status(ask, key="")
    rig.listener.status(ask, key="another")
    rig.listener.socket.sendto(b"", ask.sender)
    assert still_held(rig, client)
    rig.listener.status(ask)
    assert answered(client)
    assert counters(rig.unbound)["statuses_refused"] == 3


def test_held_answers_are_bounded_and_all_leave(rig):
    rig.listener.ready = False
    rig.start("hold-ms = 1000\nsend = {response}", server="so-rcvbuf: 4m")
    client = rig.host.udp("127.0.0.1")
    sent = received = 0
    # Until one is refused. The listener then has its trigger without a request for a status.
    while len(rig.listener.all(flags=TOKEN_READY)) == sent:
        assert sent < 2048
        for sent in range(sent + 1, sent + 33):
            client.sendto(dns.message.make_query(f"{sent}.any.example", "A").to_wire(),
                          ("127.0.0.1", 53))
        wait_for(lambda: len(rig.listener.triggers) == sent)
        while select.select([client], [], [], 0)[0]:
            received += answered(client)
        assert len(rig.listener.all(flags=TOKEN_READY)) - received <= 256
    assert all(trigger.flags == TOKEN_READY for trigger in rig.listener.triggers[:256])
    assert all(answered(client) for _ in range(sent - received))
    count = counters(rig.unbound)
    assert count["holds_refused"] and count["holds_expired"] + count["holds_refused"] == sent


def test_a_tcp_client_may_hang_up_while_its_answer_is_held(rig):
    rig.listener.ready = False
    rig.start("hold-ms = 1000")
    with rig.host.connect("127.0.0.1", 53) as client:
        wire = dns.message.make_query("www.example", "A").to_wire()
        client.sendall(len(wire).to_bytes(2, "big") + wire)
        ask = rig.listener.wait(flags=TOKEN_READY)
    assert rig.ask("localhost")
    rig.listener.status(ask)
    assert rig.ask("www.example") == ["10.2.0.10"]


def test_four_threads_hold_and_release_every_answer_under_load(lab, rig):
    rig.start("hold-ms = 1000\nsend = {address-request}", server="num-threads: 4")
    lab.write("names", "".join(f"{number}.any.example A\n" for number in range(1000)))
    load = rig.host.run("dnsperf", "-d", "names", "-n", 1, "-c", 16, "-q", 32, "-t", 20)
    assert "NOERROR 1000 (100" in load.stdout
    count = counters(rig.unbound)
    assert count["holds_ready"] > 500 and count["statuses_refused"] == 0
