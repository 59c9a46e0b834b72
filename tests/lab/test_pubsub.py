"""RFC 9437 between the real programs, as Wireshark reads it."""

import signal

from lab import wait_for

REFUSED = 5
SERVER, ROUTER, TOOL = "192.0.2.1", "192.0.2.11", "192.0.2.21"
SITE = f'site "paris" {{ key = "secret" rlocs = {{"{ROUTER}", "{TOOL}"}} }}\n'


def start(lab):
    host = lab.namespace("host", SERVER, ROUTER, TOOL)
    lab.write("key", "secret\n")
    lab.write("map.txt", "10.2.0.0/16 192.0.2.12\n")
    return host, lab.ms(host, f'listen = {{"{SERVER}"}}\nmappings = "map.txt"\n{SITE}')


def test_a_router_and_the_command_follow_a_change_by_rfc_9437(lab):
    host, server = start(lab)
    capture = lab.capture(host, "lo")
    router = lab.itr(host, f'rlocs = {{"{ROUTER}"}}\nmap-resolver "{SERVER}" {{ key = "secret" '
                           'pubsub-prefixes = {"10.2.0.0/16"} }\n')
    command = lab.start_cli(host, "subscribe", "--pubsub", "10.2.0.10", "-m", SERVER,
                            "--source", TOOL, "-k", "key", "-t", 60)
    command.wait_output("192.0.2.12")
    router.wait_row("peers", pubsub="1 of 1 confirmed")
    assert [row["prefixes"] for row in server.show("subscribers", transport="pubsub")] == [1, 1]

    lab.write("map.txt", "10.2.0.0/16 192.0.2.15\n")
    server.reload()
    command.wait_output("192.0.2.15")
    router.wait_stat("pubsub_records")
    assert router.show("cache")[0]["locators"][0]["address"] == "192.0.2.15"
    command.signal(signal.SIGINT)
    assert command.wait() == 0
    wait_for(lambda: len(server.show("subscribers")) == 1, "the removal")

    rows = capture.tshark(f"lisp.type == 4 && ip.dst == {ROUTER}", "lisp.nonce", "lisp.authlen",
                          "lisp.mapping.eid.ipv4", "lisp.loc.locator")
    asked = capture.tshark(f"ip.src == {ROUTER} && lisp.mreq.record.res == 0x80",
                           "lisp.nonce", "lisp.mreq.record.prefix.ipv4")
    nonce = int(asked[-1][0], 16)
    assert asked[-1][1] == "10.2.0.0"
    assert sorted({(int(row[0], 16) - nonce, *row[1:]) for row in rows})[-2:] == [
        (0, "32", "10.2.0.0", "192.0.2.12"), (1, "32", "10.2.0.0", "192.0.2.15")]
    assert capture.tshark(f"lisp.type == 5 && ip.src == {ROUTER}")
    # Wireshark predates the removal, whose ITR-RLOC has AFI 0.
    faults = capture.tshark("_ws.malformed || _ws.expert.severity == error", "_ws.expert.message")
    assert all("ITR-RLOC-AFI (0)" in message for message, in faults), faults


def test_the_command_says_why_it_has_no_subscription(lab):
    host, _ = start(lab)
    peer = ["-m", SERVER, "--source", TOOL, "-t", 1.5]
    lab.write("other", "wrong\n")
    cases = {"did not take": ["--unsigned", "10.2.0.10"],
             "was refused": ["--pubsub", "-k", "key", "[7]10.2.0.10"],
             "another key": ["--pubsub", "-k", "other", "10.2.0.10"]}
    commands = {why: lab.start_cli(host, "subscribe", *peer, *rest) for why, rest in cases.items()}
    for why, command in commands.items():
        assert command.wait() == REFUSED and why in command.log()
    result = lab.cli(host, "subscribe", "--pubsub", "-k", "key", "AS1", *peer, check=False)
    assert result.returncode == 2 and "prefixes only" in result.stderr
