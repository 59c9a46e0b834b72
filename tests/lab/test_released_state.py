"""Today's daemons load the `state-dir` that each release's daemons wrote.

What is stored expires, so the daemons run on a wall clock that libfaketime has set: to WRITTEN
when they write, and to a little later when they load.
"""

import hmac
import shutil
import struct

import dns.message
import dns.rrset
import pytest

from lab import BUILD, lisp, wait_for
from released import RECORDING, RELEASED, ROUTER, SERVER, VERSION

WRITTEN, LOADED = "2027-01-01 00:00:00", "2027-01-01 00:02:00"
KEY, NONCE, AUTHORITY = "k", 1000, "192.0.2.53"
# One ETR is in each of registrations, registrations.log.old and registrations.log.
ETRS = ["192.0.2.12", "192.0.2.13", "192.0.2.14"]
# The server keeps 1024 former subscribers of a site, and of the others only the highest nonce.
SUBSCRIBERS = 1025
MS = f"""listen = {SERVER} state-dir = ms register-timeout-s = 3600 dns-servers = {AUTHORITY}
site paris {{ key = {KEY} rlocs = {ROUTER} }}
site lyon {{ key = {KEY} prefixes = 10.2.0.0/16 increasing-nonces = true }}"""
ITR = f"""rlocs = {ROUTER} state-dir = itr map-resolver {SERVER} {{}}
triggers {{ enable = true group = {ROUTER} port = 5343 from = {ROUTER} }}"""


@pytest.fixture
def host(lab):
    lab.programs = BUILD / "bin"  # libfaketime and the sanitizers do not load together
    return lab.namespace("host", SERVER, ROUTER, AUTHORITY, *ETRS)


def at(time):
    return {"LD_PRELOAD": "/usr/$LIB/faketime/libfaketime.so.1", "FAKETIME": f"@{time}",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1", "TZ": "UTC"}


def register(host, etr, nonce):
    record = lisp.record(f"10.2.{ETRS.index(etr)}.0/24", etr)
    host.udp(etr).sendto(lisp.Register([record], nonce).pack(KEY), (SERVER, lisp.PORT))


def unsubscribe(sock, itr_id, nonce):
    """A Map-Subscribe without filters, which leaves only its nonce behind."""
    head = struct.pack("!IIQBBH", 0xF4000000, itr_id, nonce, 0, lisp.HMAC_SHA256, 32)
    tail = bytes(4)
    sock.sendto(head + hmac.digest(KEY.encode(), head + bytes(32) + tail, "sha256") + tail,
                (SERVER, lisp.PORT))


def write_whole_files(lab, host):
    lab.nsd(host, {"example": "www.lyon A 10.2.0.10"}, [AUTHORITY])
    server, router = lab.ms(host, MS, env=at(WRITTEN)), lab.itr(host, ITR, env=at(WRITTEN))
    register(host, ETRS[0], NONCE)
    server.wait_row("cache", eid="10.2.0.0/24")
    sock = host.udp(ROUTER)
    for itr_id in range(1, SUBSCRIBERS + 1):
        unsubscribe(sock, itr_id, NONCE + itr_id)
        sock.recv(2048)
    lab.cli(host, "lookup", "www.lyon.example", "-m", SERVER, "--source", ROUTER)
    answer = dns.message.make_response(dns.message.make_query("www.lyon.example", "A"))
    answer.answer.append(dns.rrset.from_text("www.lyon.example.", 60, "IN", "A", "10.2.0.10"))
    sock.sendto(answer.to_wire(), (ROUTER, 5343))
    router.wait_row("cache", eid="10.2.0.0/24")
    for daemon in router, server:
        daemon.wait_row("names")
        daemon.stop()


def write_state(lab, host, folder):
    write_whole_files(lab, host)
    # This makes each whole write fail, so that the journals stay, as after a crash.
    obstacle = lab.directory / "ms/registrations.new"
    obstacle.mkdir()
    for etr in ETRS[1:]:
        server = lab.ms(host, MS, env=at(WRITTEN))
        register(host, etr, NONCE)
        server.wait_row("peers", address=etr)
        server.stop()
    obstacle.rmdir()
    for name in "ms", "itr":
        shutil.copytree(lab.directory / name, folder / name)


def mappings(daemon):
    return [(row["eid"], row["origin"], [locator["address"] for locator in row["locators"]])
            for row in daemon.show("cache")]


def names(daemon):
    return [(row["name"], row["addresses"]) for row in daemon.show("names")]


@pytest.mark.parametrize("name", sorted({f"state-{VERSION}",
                                         *(path.name for path in RELEASED.glob("state-*"))}))
def test_the_daemons_load_it_whole(lab, host, name):
    if RECORDING and not (RELEASED / name).exists():
        write_state(lab, host, RELEASED / name)
    for daemon in "ms", "itr":
        shutil.rmtree(lab.directory / daemon, ignore_errors=True)
        shutil.copytree(RELEASED / name / daemon, lab.directory / daemon)

    # The router goes first, so that no server can have told it anything.
    router = lab.itr(host, ITR, env=at(LOADED))
    assert mappings(router) == [("10.2.0.0/24", "trigger", ETRS[:1])]
    assert names(router) == [("www.lyon.example", ["10.2.0.10"])]
    router.stop()

    server = lab.ms(host, MS, env=at(LOADED))
    assert mappings(server) == [("10.2.0.0/24", "registered", ETRS[:1])]
    assert names(server) == [("www.lyon.example", ["10.2.0.10"])]
    assert list(lab.directory.glob("*/*.bad")) == []

    # Only the stored nonces make these replays. The first subscriber has left just the floor.
    for etr in ETRS:
        register(host, etr, NONCE - 1)
    sock = host.udp(ROUTER)
    unsubscribe(sock, 1, NONCE)
    unsubscribe(sock, SUBSCRIBERS, NONCE + SUBSCRIBERS - 1)
    wait_for(lambda: [server.stats()[f"{kind}_replayed"] for kind in ("registers", "subscribes")]
             == [len(ETRS), 2], "each replay to be refused")
