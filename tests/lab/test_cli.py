"""The command line, and the subcommands that need no real daemon."""

import hmac
import json
import re
import socket
import time

import pytest

from lab import DEADLINE, lisp

RUNTIME, USAGE, CONFIG, NO_ANSWER, REFUSED = range(1, 6)
SERVER = "192.0.2.1"


@pytest.fixture
def host(lab):
    return lab.namespace("host", SERVER, "192.0.2.11", "2001:db8::1")


def test_every_command_has_help(lab, host):
    verbs = re.findall(r"^  (\w+) ", lab.cli(host, "--help").stdout, re.M)
    assert set(verbs) >= {"lookup", "bulk", "subscribe", "trigger", "show", "watch", "clear"}
    for verb in verbs:
        assert lab.cli(host, verb, "--help").stdout.startswith(f"Usage: premap {verb} ")
    assert re.fullmatch(r"premap \d+\.\d+\.\d+\n", lab.cli(host, "--version").stdout)


def test_a_bad_command_line_is_explained(lab, host):
    lab.write("key", "secret")
    for line, code, message in [
        ("", USAGE, "Commands:"),
        ("frob", USAGE, "'frob' is not a command"),
        ("lookup 10.0.0.1", USAGE, "--server HOST is missing"),
        (f"lookup -m {SERVER}", USAGE, "an argument is missing"),
        (f"lookup a b -m {SERVER}", USAGE, "'b' is one argument too many"),
        ("lookup a -m", USAGE, "-m needs a value"),
        ("lookup a --frob", USAGE, "'--frob' is not an option"),
        ("lookup a -x", USAGE, "'-x' is not an option"),
        (f"lookup 10.0.0.256 -m {SERVER}", USAGE, "'10.0.0.256'"),
        (f"lookup a -m {SERVER} -p 0", USAGE, "--port '0': expected 1 to 65535"),
        (f"lookup a -m {SERVER} -t nan", USAGE, "--timeout 'nan'"),
        (f"lookup [7]10.0.0.1 --instance 8 -m {SERVER}", USAGE, "not in instance 8"),
        (f"lookup a -m {SERVER} --source ::1", RUNTIME, "family"),
        (f"bulk 10.0.0.1/8 -m {SERVER}", USAGE, "'10.0.0.1/8'"),
        (f"subscribe AS1 -m {SERVER}", USAGE, "--key-file FILE is missing"),
        (f"subscribe AS1 -m {SERVER} -k absent", CONFIG, "absent"),
        (f"subscribe AS1 -m {SERVER} -k key --algorithm md5", USAGE, "hmac-sha256"),
        ("trigger 10.0.0.1 lyon.example", USAGE, "'lyon.example'"),
        ("trigger 10.0.0.1 -o nowhere0", RUNTIME, "no interface 'nowhere0'"),
        ("show all", USAGE, "cannot show 'all'"),
        ("show cache -s absent.sock", NO_ANSWER, "no daemon listens"),
        ("clear -s " + "x" * 200, RUNTIME, "too long"),
        ("\x1b[2J", USAGE, "'?[2J'"),
    ]:
        result = lab.cli(host, *line.split(), check=False)
        assert (result.returncode, result.stdout) == (code, ""), line
        assert message in result.stderr, line


def start_lookup(lab, host, *arguments, server=SERVER):
    sock = host.udp(server, lisp.PORT)
    process = lab.start_cli(host, "lookup", "-m", server, "-t", 60, *arguments)
    message, asker = sock.recvfrom(2048)
    assert message[0] >> 4 == lisp.ECM
    return process, sock, lisp.parse(message), asker


@pytest.mark.parametrize("server, eid", [
    (SERVER, "10.2.0.0/24"), (SERVER, "[7]fd00:2::/64"), ("2001:db8::1", "10.2.0.0/24")])
def test_lookup_shows_what_the_server_said(lab, host, server, eid):
    process, sock, request, asker = start_lookup(lab, host, eid, "--json", server=server)
    assert (request.eids, request.itr_rlocs, request.reply_port) == ([eid], [asker[0]], asker[1])
    for nonce, locator in (request.nonce ^ 1, "192.0.2.66"), (request.nonce, "192.0.2.12"):
        sock.sendto(lisp.Reply(nonce, [lisp.record(eid, locator, ttl=5)]).pack(), asker)
    assert process.wait() == 0
    answer = json.loads(process.output())
    assert (answer["from"], answer["tries"]) == (server, 1) and answer["time_ms"] > 0
    assert [(record["eid"], record["ttl_min"], record["locators"][0]["address"])
            for record in answer["records"]] == [(eid, 5, "192.0.2.12")]


@pytest.mark.parametrize("subject, source", [("[7]10.2.0.1", ""), ("[7]lyon.example", "[7]")])
def test_only_a_name_needs_a_source_eid_without_an_address(lab, host, subject, source):
    """lispers.net cannot forward a request that has one."""
    process, sock, request, asker = start_lookup(lab, host, subject)
    assert request.source_eid == source
    sock.sendto(lisp.Reply(request.nonce, []).pack(), asker)
    assert process.wait() == 0


def test_only_the_resolver_answers_for_a_name(lab, host):
    process, sock, request, asker = start_lookup(lab, host, "[7]WWW.Lyon.example.",
                                                 "--client", "10.1.0.9")
    assert (request.eids, request.source_eid) == (["www.lyon.example"], "[7]10.1.0.9")
    reply = lisp.Reply(request.nonce, [lisp.record("10.2.0.0/24", "192.0.2.66")])
    host.udp("192.0.2.11").sendto(reply.pack(), asker)
    sock.sendto(lisp.Reply(request.nonce, []).pack(), asker)
    assert process.wait() == 0
    assert process.output().startswith(f"No mapping is known.\nAnswered by {SERVER} in ")


def test_lookup_tries_again_and_gives_up(lab, host):
    sock = host.udp(SERVER, lisp.PORT)
    result = lab.cli(host, "lookup", "10.2.0.1", "-m", SERVER, check=False)
    assert (result.returncode, result.stdout) == (NO_ANSWER, "")
    assert len({lisp.parse(sock.recv(2048)).nonce for _ in range(2)}) == 2


def test_a_trigger_reaches_the_group(lab):
    lan, sender, router = lab.segment(), lab.namespace("sender"), lab.namespace("router")
    lan.attach(sender, "lan0", "10.1.0.53/24", "fd00:1::53/64")
    lan.attach(router, "lan0", "10.1.0.1/24", "fd00:1::1/64")
    for group, flags in ("239.255.43.42", []), ("ff15::4342", ["-g", "ff15::4342"]):
        sock = router.udp(group, lisp.PORT, "lan0")
        lab.cli(sender, "trigger", "www.lyon.example", "-o", "lan0", "--client", "10.1.0.9", *flags)
        request = lisp.parse(sock.recv(2048))
        assert (request.eids, request.source_eid) == (["www.lyon.example"], "10.1.0.0")


def test_many_addresses_make_several_sealed_triggers(lab, host):
    sock = host.udp(SERVER, 5000)
    addresses = [f"fd00:2::{i:x}" for i in range(1, 201)]
    before = time.time()
    lab.cli(host, "trigger", *addresses, "-g", SERVER, "-p", 5000, "-k", lab.write("key", "k\r\n"))
    eids = []
    while len(eids) < len(addresses):
        data = sock.recv(2048)
        assert len(data) <= 1232 and data[-32:] == hmac.digest(b"k", data[:-32], "sha256")
        assert before <= int.from_bytes(data[-40:-32], "big") / 1e6 <= time.time()
        eids += lisp.parse(data[:-40]).eids
    assert eids == [f"{address}/128" for address in addresses]


END = {"end": True}


def converse(lab, host, arguments, rows):
    """Plays the daemon. Returns the command that it got, the exit code and the output."""
    path = lab.directory / "mock.sock"
    with socket.socket(socket.AF_UNIX) as listener:
        listener.settimeout(DEADLINE)
        listener.bind(str(path))
        listener.listen()
        process = lab.start_cli(host, *arguments.split(), "-s", path)
        with listener.accept()[0] as peer:
            command = peer.recv(100).decode()
            peer.sendall("".join(json.dumps(row) + "\n" for row in rows).encode())
    path.unlink()
    return command, process.wait(), process.output()


def test_show_aligns_its_columns(lab, host):
    locators = [{"address": "192.0.2.12", "priority": 1, "weight": 100, "reachable": False}]
    rows = [{"eid": "10.2.0.0/24", "locators": locators, "in_use": True},
            {"eid": "fd00:2:0:1::/64", "locators": [], "expires_s": 9}]
    assert converse(lab, host, "show cache", [*rows, END]) == ("show cache\n", 0, (
        "EID              LOCATORS                IN_USE  EXPIRES_S\n"
        "10.2.0.0/24      192.0.2.12,1,100(down)  yes     -\n"
        "fd00:2:0:1::/64  -                       -       9\n"))


@pytest.mark.parametrize("count", [0, 1, 2500])
def test_show_loses_no_row(lab, host, count):
    rows = [{"n": i} for i in range(count)]
    assert json.loads(converse(lab, host, "show sites --json", [*rows, END])[2]) == rows
    assert converse(lab, host, "show sites", [*rows, END])[2].split()[1:] == \
        [str(i) for i in range(count)]


def test_stats_are_one_object(lab, host):
    stats = {"requests_sent": 3, "first_packets": {"found": 2}}
    assert json.loads(converse(lab, host, "show stats --json", [stats, END])[2]) == stats
    assert converse(lab, host, "show stats", [stats, END])[2].split() == \
        ["requests_sent", "3", "first_packets.found", "2"]


@pytest.mark.parametrize("arguments", ["show peers", "show stats", "watch", "watch --json"])
def test_text_from_the_daemon_stays_text(lab, host, arguments):
    nasty = "a\x1b[2J\n\u202e\x9b"
    output = converse(lab, host, arguments, [{"event": nasty, nasty: [{nasty: nasty}]}, END])[2]
    assert re.fullmatch(r"([ -~]+\n){1,2}", output)


def test_a_listing_that_breaks_off_is_no_json(lab, host):
    _, code, output = converse(lab, host, "show cache --json", [{"n": 1}])
    assert code == RUNTIME
    with pytest.raises(ValueError):
        json.loads(output)


def test_watch_prints_a_line_for_each_event(lab, host):
    events = [{"time": 1700000000.25, "event": "removed", "eid": "10.2.0.0/24"}] * 2
    command, _, output = converse(lab, host, "watch --json", [{"watching": True}, *events])
    assert (command, list(map(json.loads, output.splitlines()))) == ("watch\n", events)
    assert re.fullmatch(r"(\d\d:\d\d:20\.250 removed +eid=10\.2\.0\.0/24\n){2}",
                        converse(lab, host, "watch", [{"watching": True}, *events])[2])


def test_clear_reports_a_refusal(lab, host):
    assert converse(lab, host, "clear", [END]) == ("clear\n", 0, "")
    assert converse(lab, host, "clear", [{**END, "error": "no"}])[1] == REFUSED
