"""premap bulk and premap subscribe, against mock peers and premap-ms."""

import hmac
import json
import os
import pty
import signal
import struct
import subprocess
import time

import pytest

from lab import lisp, wait_for

RUNTIME, NO_ANSWER, REFUSED = 1, 4, 5
SERVER, ROUTER = "192.0.2.1", "192.0.2.11"
PEER = ["-m", SERVER, "--source", ROUTER]
SITE = f'site "paris" {{ key = "secret" prefixes = {{"10.1.0.0/16", "[7]10.1.0.0/16"}}' \
       f' rlocs = {{"{ROUTER}"}} }}\n'
MAPPINGS = """10.2.0.0/16 192.0.2.12 as=64502 name=lyon.example
10.2.7.0/24 192.0.2.13,2,80 2001:db8::13,1,20 ttl=60
[7]10.3.0.0/24 192.0.2.14
fd00:3::/48 192.0.2.13 as=64503
"""


@pytest.fixture
def host(lab):
    lab.write("key", "secret\n")
    return lab.namespace("host", SERVER, ROUTER)


def start_ms(lab, host, mappings=MAPPINGS, extra=""):
    lab.write("map.txt", mappings)
    return lab.ms(host, f'listen = {{"{SERVER}"}}\nmappings = "map.txt"\n{SITE}{extra}')


def bulk_reply(transaction, *eids, more=False, result=0, refusals=()):
    word = 0xF4018000 | more << 14 | bool(refusals) << 13 | len(eids) << 4 | result
    refused = bytes([len(refusals)]) * bool(refusals) + b"".join(
        bytes([code, len(text)]) + text for code, text in refusals)
    return struct.pack("!I", word) + transaction + refused + b"".join(
        lisp.record(eid, "192.0.2.12").pack() for eid in eids)


def signed(word, rest, body):
    """`rest` is the ITR Identifier and the nonce."""
    head = struct.pack("!I", word) + rest + bytes([0, lisp.HMAC_SHA256, 0, 32])
    return head + hmac.digest(b"secret", head + bytes(32) + body, "sha256") + body


def eids(output):
    return [line.split()[0] for line in output.splitlines()]


def events(process, name):
    rows = map(json.loads, process.output().split("\n")[:-1])
    return [row for row in rows if row["event"] == name]


def test_the_messages_are_as_documented(lab, host):
    sock, listener = host.udp(SERVER, lisp.PORT), host.listen(SERVER, lisp.PORT)
    process = lab.start_cli(host, "subscribe", "10.2.0.0/16", *PEER, "-k", "key", "--itr-id", 9,
                            "-t", 60)
    message, itr = sock.recvfrom(2048)
    expiry, wire_filter = struct.pack("!I", 120), b"\x13::ffff:10.2.0.0/112"
    assert message[4:8] == bytes([0, 0, 0, 9])
    assert abs(int.from_bytes(message[8:16], "big") / 1e6 - time.time()) < 60
    assert message in [signed(0xF4006002, message[4:16], expiry + null + wire_filter)
                       for null in (b"\0", b"\1\0", b"\x010")]
    sock.sendto(signed(0xF400E001, message[4:16], expiry + wire_filter), itr)
    with listener.accept()[0] as stream:
        assert stream.recv(100) == bytes.fromhex("f4014000 00000009")
        stream.sendall(bulk_reply(message[4:8], more=True))
        request = stream.recv(100)
        assert (request[:4].hex(), request[8:]) == ("f4010001", wire_filter)
        stream.sendall(bulk_reply(request[4:8], "10.2.0.0/24"))
        process.wait_output("retrieved")
        assert process.stop() == 0
    assert "mapping      eid=10.2.0.0/24" in process.output()
    while (last := sock.recv(2048))[3]:
        pass
    assert last == signed(0xF4006000, last[4:16], bytes(4))


def mock_bulk(lab, host, *arguments):
    listener = host.listen(SERVER, lisp.PORT)
    process = lab.start_cli(host, "bulk", *PEER, *arguments)
    stream = listener.accept()[0]
    return process, stream, stream.recv(1000)[4:8]


def test_bulk_asks_again_for_filters_past_the_maximum(lab, host):
    process, stream, first = mock_bulk(lab, host, "AS1", "AS2")
    with stream:
        stream.sendall(bulk_reply(first, "10.2.0.0/24", refusals=[(2, b"AS2")]))
        second = stream.recv(1000)
        assert second[8:] == b"\3AS2" and second[4:8] != first
        stream.sendall(bulk_reply(first, "10.9.0.0/24") +
                       bulk_reply(second[4:8], "10.2.0.0/24", "10.3.0.0/24"))
        assert process.wait() == 0
    assert eids(process.output()) == ["10.2.0.0/24", "10.3.0.0/24"]


@pytest.mark.parametrize("ending, code, message", [
    (lambda t: bulk_reply(t, refusals=[(3, b"AS2")]), REFUSED, "AS2 refused"),
    (lambda t: bulk_reply(t, refusals=[(1, b"\x1b[2J")]), REFUSED, "a filter refused"),
    (lambda t: bulk_reply(t, result=2), REFUSED, "rate limit"),
    (lambda t: bulk_reply(t, result=15), REFUSED, "refused"),
    (lambda t: bulk_reply(t, "10.3.0.0/24")[:-1], RUNTIME, "ended before the last reply"),
    (lambda t: b"SSH-2.0-server\r\n", RUNTIME, "malformed"),
])
def test_bulk_tells_when_something_is_missing(lab, host, ending, code, message):
    process, stream, transaction = mock_bulk(lab, host, "AS1", "AS2")
    with stream:
        stream.sendall(bulk_reply(transaction, "10.2.0.0/24", more=True) + ending(transaction))
    assert process.wait() == code
    assert message in process.log() and eids(process.output()) == ["10.2.0.0/24"]


def test_nobody_answers(lab, host):
    assert lab.cli(host, "bulk", *PEER, check=False).returncode == NO_ANSWER
    host.listen(SERVER, lisp.PORT)
    for arguments in ["bulk"], ["subscribe", "AS1", "-k", "key"]:
        assert lab.cli(host, *arguments, *PEER, "-t", 0.2, check=False).returncode == NO_ANSWER


def test_bulk_prints_what_the_server_loads_unchanged(lab, host):
    many = "".join(f"10.{100 + i // 256}.{i % 256}.0/24 192.0.2.{i % 200 + 1}\n"
                   for i in range(20000))
    server = start_ms(lab, host, MAPPINGS + many)
    first = lab.cli(host, "bulk", *PEER)
    assert sorted(eids(first.stdout)) == sorted(eids(MAPPINGS + many)) and first.stderr == ""
    server.stop()
    start_ms(lab, host, first.stdout)
    assert lab.cli(host, "bulk", *PEER).stdout == first.stdout


def test_bulk_takes_each_kind_of_filter(lab, host):
    start_ms(lab, host, extra="bulk { max-filters = 1 }")
    for filters, expected in [
        (["10.2.7.0/24"], ["10.2.7.0/24"]),
        (["AS64503"], ["fd00:3::/48"]),
        (["Lyon.example."], ["10.2.7.0/24", "10.2.0.0/16"]),
        (["10.2.7.0/24", "AS64502", "AS64503"], ["10.2.7.0/24", "10.2.0.0/16", "fd00:3::/48"]),
        (["AS1"], []),
    ]:
        rows = json.loads(lab.cli(host, "bulk", *filters, *PEER, "--json").stdout)
        assert [row["eid"] for row in rows] == expected


def test_bulk_shows_progress_on_a_terminal(lab, host):
    start_ms(lab, host)
    screen, terminal = pty.openpty()
    with host.entered():
        subprocess.run([lab.programs / "premap", "bulk", *PEER], stdout=subprocess.DEVNULL,
                       stderr=terminal, check=True, timeout=60)
    os.close(terminal)
    shown = b""
    while not shown.endswith(b"\n"):
        shown += os.read(screen, 1000)
    os.close(screen)
    assert b"\r4 mappings in " in shown


def test_a_tcp_key_covers_bulk_and_subscribe(lab, host):
    server = start_ms(lab, host)
    server.reload(server.config.replace(
        "rlocs", 'tcp-auth = md5 tcp-key "1" { key = "secret" } rlocs'))
    assert lab.cli(host, "bulk", *PEER, "-t", 0.3, check=False).returncode == NO_ANSWER
    assert len(eids(lab.cli(host, "bulk", *PEER, "--tcp-md5", "key").stdout)) == 4
    process = lab.start_cli(host, "subscribe", "AS1", *PEER, "-k", "key", "--tcp-md5", "key")
    process.wait_output("retrieved")
    assert server.stats()["bulk_transactions"] == 2


def test_a_site_can_be_refused(lab, host):
    server = start_ms(lab, host)
    server.reload(server.config.replace("rlocs", "bulk = false subscribe = false rlocs"))
    for arguments in ["bulk"], ["subscribe", "AS1", "-k", "key"]:
        result = lab.cli(host, *arguments, *PEER, check=False)
        assert result.returncode == REFUSED and "prohibited" in result.stderr


@pytest.mark.parametrize("flags, ending", [([], signal.SIGINT), (["--udp"], signal.SIGTERM)])
def test_subscribe_follows_changes_and_leaves_nothing(lab, host, flags, ending):
    server = start_ms(lab, host)
    process = lab.start_cli(host, "subscribe", "10.2.0.0/16", *PEER, "-k", "key", "--json", *flags)
    process.wait_output("retrieved")
    assert [row["eid"] for row in events(process, "mapping")] == ["10.2.7.0/24", "10.2.0.0/16"]
    assert len(server.show("subscribers")) == 1

    lab.write("map.txt", "10.2.0.0/16 192.0.2.15\n")
    server.reload()
    process.wait_output("192.0.2.15")
    process.wait_output("removed")
    assert [row["eid"] for row in events(process, "removed")] == ["10.2.7.0/24"]

    process.signal(ending)
    assert process.wait() == 0
    wait_for(lambda: not any(row["filters"] for row in server.show("subscribers")), "the deletion")
