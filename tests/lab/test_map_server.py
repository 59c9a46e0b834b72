"""premap-ms on real sockets: answers, limits, reloads, errors and mirrors."""

import hmac
import json
import socket
import struct

import pytest

from lab import ROOT, Burst, lisp, wait_for

SERVER, FAR = "192.0.2.1", "192.0.2.2"
ITR, ETR, STRANGER = "192.0.2.11", "192.0.2.12", "198.51.100.7"
LISTEN = f'listen = {{"{SERVER}"}}\n'
SITES = f"""
site "paris" {{ key = "p" prefixes = {{"10.1.0.0/16"}} rlocs = {{"{ITR}"}} }}
site "lyon" {{ key = "l" prefixes = {{"10.2.0.0/16"}} rlocs = {{"{ETR}"}} as = 64502
               names = {{"lyon.example"}} }}
"""
WITH_FILE = LISTEN + 'mappings = "map.txt"\n' + SITES
BULK_ALL = struct.pack("!HHI", 0xF401, 0, 1)


@pytest.fixture(name="host")
def host_fixture(lab):
    return lab.namespace("host", SERVER, FAR, ITR, ETR, STRANGER, "2001:db8::1", "2001:db8::11")


def udp(host, address, port=0):
    sock = host.open_socket(socket.AF_INET6 if ":" in address else socket.AF_INET,
                            socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
    sock.bind((address, port))
    return sock


def tcp(host, address, port=lisp.PORT):
    sock = host.open_socket(socket.AF_INET, socket.SOCK_STREAM)
    sock.bind((address, 0))
    sock.connect((SERVER, port))
    return sock


def ask(sock, eid, server=SERVER):
    return [(record.eid, [locator.address for locator in record.locators])
            for record in lisp.ask(sock, server, eid, timeout=20)]


def receive(sock):
    """The next datagram that is not a Restart notice."""
    while (message := sock.recv(2000)).startswith(lisp.RESTART_NOTICE):
        pass
    return message


def register(sock, eid, server=SERVER, proxy=True):
    flags = lisp.REGISTER_WANT_NOTIFY | lisp.REGISTER_PROXY * proxy
    sock.sendto(lisp.Register([lisp.record(eid, ETR)], flags=flags).pack("l"), (server, lisp.PORT))
    assert lisp.authentic(receive(sock), "l")


def read_bulk(sock):
    """The result and the prefixes of one transaction, decoded apart from premap's codec."""
    reader, eids = lisp.Reader(b""), []
    with sock.makefile("rb") as stream:
        reader.take = stream.read
        while True:
            word, _ = reader.unpack("II")
            eids += [lisp.Record.read(reader).eid for _ in range(word >> 4 & 0xFF)]
            if not word & 0x4000:
                return word & 15, eids


def many(count):
    return "".join(f"10.{64 + n // 65536}.{n // 256 % 256}.{n % 256}/32 203.0.113.1\n"
                   for n in range(count))


def test_the_example_files_load(lab, host):
    conf = (ROOT / "conf/premap-ms.conf").read_text()
    lines = (ROOT / "conf/mappings.txt").read_text()
    host.run(lab.programs / "premap-ms", "-n", "-c", ROOT / "conf/premap-ms.conf")
    for name in "lyon.key", "mirror.key":
        lab.write(name, "secret\n").chmod(0o600)
    lab.write("mappings.txt", "\n".join(uncommented(lines)))
    server = lab.ms(host, "\n".join(line for line in uncommented(conf)
                                    if not line.startswith("control")))
    assert [row["eid"] for row in server.show("cache")] == ["10.3.0.0/24", "[7]10.3.0.0/24"]
    assert [row["site"] for row in server.show("sites")] == ["lyon"]
    assert server.show("peers", role="mirror", address=FAR)


def uncommented(text):
    return [line[1:] if line[:1] == "#" and (line[1:2] != " " or line[1:3] == "  ") else line
            for line in text.splitlines()]


def test_both_families_are_answered_from_the_address_asked(lab, host):
    lab.write("map.txt", "10.3.0.0/24 2001:db8::13 name=nice.example\n2001:db8:3::/48 192.0.2.13")
    lab.ms(host, 'mappings = "map.txt"')
    for rloc, server in (STRANGER, FAR), ("2001:db8::11", "2001:db8::1"):
        sock = udp(host, rloc)
        sock.connect((server, lisp.PORT))
        assert ask(sock, "10.3.0.1", server) == [("10.3.0.0/24", ["2001:db8::13"])]
        assert ask(sock, "2001:db8:3::1", server) == [("2001:db8:3::/48", ["192.0.2.13"])]
        assert ask(sock, "www.nice.example", server) == [("10.3.0.0/24", ["2001:db8::13"])]


def test_a_request_reaches_an_etr_that_answers_for_itself(lab, host):
    server = lab.ms(host, LISTEN + SITES)
    etr = udp(host, ETR, lisp.PORT)
    register(etr, "10.2.0.0/24", proxy=False)
    message = lisp.ecm(lisp.Request(["10.2.0.1"], [ITR]).pack(), ITR, "10.2.0.1")
    udp(host, ITR).sendto(message, (SERVER, lisp.PORT))
    assert receive(etr) == message
    assert server.show("cache", eid="10.2.0.0/24", origin="registered", site="lyon",
                       proxy_reply=False, names=["lyon.example"])
    assert server.show("sites", site="lyon", registered=1)


def test_a_stranger_cannot_aim_replies_at_a_site(lab, host):
    server = lab.ms(host, LISTEN + "reply-rate = 2\n" + SITES)
    itr, stranger = udp(host, ITR), udp(host, STRANGER)
    message = lisp.ecm(lisp.Request(["10.9.0.1"], [ITR]).pack(), ITR, "10.9.0.1",
                       itr.getsockname()[1])
    for _ in range(100):
        stranger.sendto(message, (SERVER, lisp.PORT))
    server.wait_stat("requests_received", 100)
    stats = server.stats()
    assert stats["replies_sent"] + stats["requests_limited"] == 100
    assert 2 <= stats["replies_sent"] <= 42  # the burst, and the rate until the wait's deadline
    for _ in range(100):
        assert ask(itr, "10.9.0.1")
    assert server.stats()["requests_limited"] == stats["requests_limited"]


def test_a_reload_changes_only_what_differs(lab, host):
    lab.write("map.txt", "".join(f"10.{n}.0.0/24 203.0.113.1\n" for n in (3, 4, 5)))
    server = lab.ms(host, WITH_FILE)
    register(udp(host, ETR, lisp.PORT), "10.2.0.0/24")
    events = server.watch()
    lab.write("map.txt", "10.3.0.0/24 203.0.113.1\n10.4.0.0/24 203.0.113.2")
    server.reload()
    events.wait("removed", eid="10.5.0.0/24")
    assert [row["eid"] for row in events.events] == ["10.4.0.0/24", "10.5.0.0/24"]
    assert server.show("cache", eid="10.2.0.0/24")


def test_a_bad_reload_changes_nothing(lab, host):
    lab.write("map.txt", "10.3.0.0/24 203.0.113.1")
    server = lab.ms(host, WITH_FILE)
    lab.write("map.txt", "10.4.0.0/24 203.0.113.1\n10.5.0.0/33 203.0.113.1")
    assert "map.txt:2:" in server.reload(ok=False)
    lab.write("map.txt", "10.4.0.0/24 203.0.113.1")
    taken = host.open_socket(socket.AF_INET, socket.SOCK_STREAM)
    taken.bind((SERVER, 5000))
    taken.listen()
    assert "5000" in server.reload(WITH_FILE + "port = 5000", ok=False)
    assert ask(udp(host, ITR), "10.3.0.1") == [("10.3.0.0/24", ["203.0.113.1"])]
    client = tcp(host, ITR)
    client.sendall(BULK_ALL)
    assert read_bulk(client) == (0, ["10.3.0.0/24"])


@pytest.mark.parametrize("text, complaint", [
    ('site a { prefixes = {10.1.0.0/16} }\nsite b { prefixes = {10.1.0.0/16} }',
     '10.1.0.0/16 already belongs to site "a"'),
    ('site a { prefixes = {10.1.0.0/16} }\nsite b { prefixes = {10.1.7.0/24} }',
     '10.1.7.0/24 overlaps 10.1.0.0/16 of site "a"'),
    ('site a { prefixes = {10.1.7.0/24} }\nsite b { prefixes = {10.1.0.0/24, 10.1.0.0/16} }',
     '10.1.0.0/16 overlaps 10.1.7.0/24 of site "a"'),
    ('site a { rlocs = {192.0.2.11} }\nsite b { rlocs = {192.0.2.11} tcp-auth = md5 }',
     '192.0.2.11/32 already belongs to site "a"'),
    ('site a {\nrlocs = {"[7]192.0.2.11"} }', "no instance ID"),
    ('site a {\nredirect-for = {10.0.0.0/8} }', "needs redirect"),
    ('site a {\nredirect = 224.0.0.1 }', "224.0.0.1"),
    ('site a {\ntcp-auth = md5 }', "needs rlocs"),
    ('subscription { max-s = 5\nmin-s = 6 }', "above max-s"),
    ('\nmirror "192.0.2.2" { key = k }', "needs subscribe or bulk"),
    ('max-mappings = 1\nmappings = "two.txt"', "has 2 mappings"),
])
def test_a_bad_configuration_names_its_line(lab, host, text, complaint):
    lab.write("two.txt", many(2))
    path = lab.write("bad.conf", text)
    done = host.run(lab.programs / "premap-ms", "-n", "-c", path, check=False)
    assert done.returncode == 3
    assert done.stderr.startswith(f"{path}:2: ") and complaint in done.stderr


def test_bulk_moves_to_another_port(lab, host):
    lab.write("map.txt", "10.3.0.0/24 203.0.113.1")
    server = lab.ms(host, WITH_FILE + "bulk-port = 4343")
    assert tcp(host, ITR).recv(1) == b""
    for address, expected in (ITR, (0, ["10.3.0.0/24"])), (STRANGER, (1, [])):
        client = tcp(host, address, 4343)
        client.sendall(BULK_ALL)
        assert read_bulk(client) == expected
    server.reload(WITH_FILE)
    with pytest.raises(ConnectionRefusedError):
        tcp(host, ITR, 4343)


def test_an_etr_that_may_have_a_session_can_still_retrieve(lab, host):
    lab.ms(host, LISTEN + SITES)
    etr = udp(host, ETR, lisp.PORT)
    flags = lisp.REGISTER_PROXY | lisp.REGISTER_WANT_NOTIFY | lisp.REGISTER_RELIABLE
    etr.sendto(lisp.Register([lisp.record("10.2.0.0/24", ETR)], flags=flags).pack("l"),
               (SERVER, lisp.PORT))
    etr.recv(2000)
    lab.processes[-1].pause()  # so that the request is there before the 200 ms begin
    client = tcp(host, ETR)
    client.sendall(BULK_ALL)
    lab.processes[-1].resume()
    assert read_bulk(client) == (0, ["10.2.0.0/24"])


def test_a_stalled_client_holds_up_nobody(lab, host):
    host.sysctl("ipv4/tcp_wmem", "4096 16384 65536")
    lab.write("map.txt", many(40000))
    server = lab.ms(host, WITH_FILE)
    stalled, reading = tcp(host, ITR), tcp(host, ITR)
    stalled.sendall(BULK_ALL)
    reading.sendall(BULK_ALL)
    assert len(set(read_bulk(reading)[1])) == 40000
    assert ask(udp(host, ITR), "10.64.0.1") == [("10.64.0.1/32", ["203.0.113.1"])]
    assert server.stats()["bulk_transactions"] == 1
    assert len(set(read_bulk(stalled)[1])) == 40000


def test_two_servers_mirror_each_other_without_a_loop(lab, host):
    def config(own, other, file):
        return f"""listen = {{"{own}"}} mappings = "{file}" {SITES}
                   site "peer" {{ key = "m" rlocs = {{"{other}"}} }}
                   mirror "{other}" {{ key = "m" subscribe = {{"::/0"}} }}"""

    def origins(server):
        return {row["eid"]: row["origin"] for row in server.show("cache")}

    lab.write("near.txt", "10.3.0.0/24 203.0.113.3 as=3")
    lab.write("far.txt", "10.4.0.0/24 203.0.113.4 as=4")
    near = lab.ms(host, config(SERVER, FAR, "near.txt"))
    far = lab.ms(host, config(FAR, SERVER, "far.txt"))
    register(udp(host, ETR, lisp.PORT), "10.2.0.0/24", FAR)
    wait_for(lambda: len(origins(near)) == len(origins(far)) == 3)
    assert near.show("cache", eid="10.4.0.0/24", origin="mirror", **{"as": None})
    assert ask(udp(host, ITR), "10.2.0.1") == [("10.2.0.0/24", [ETR])]
    far.wait_row("subscribers", site="peer", transport="tcp", filters=["::/0"])

    far.reload(config(FAR, SERVER, ""))
    wait_for(lambda: origins(near) == {"10.2.0.0/24": "mirror", "10.3.0.0/24": "static"})
    far.kill()
    far.restart()
    wait_for(lambda: origins(far) == {"10.3.0.0/24": "mirror"})
    far.wait_row("subscribers", site="peer", transport="tcp")
    assert "10.2.0.0/24" in origins(near)  # kept while its site may yet register
    far.reload(config(FAR, SERVER, "").replace(SITES, ""))
    wait_for(lambda: origins(near) == {"10.3.0.0/24": "static"})


def test_the_cli_shows_every_listing(lab, host):
    lab.write("map.txt", "10.3.0.0/24 203.0.113.1")
    server = lab.ms(host, WITH_FILE)
    register(udp(host, ETR, lisp.PORT), "10.2.0.0/24")
    for what, word in ("cache", "10.3.0.0/24"), ("sites", "lyon"), ("peers", ETR), \
            ("stats", "mappings"):
        assert word in lab.cli(host, "show", what, "-s", server.control).stdout
    shown = lab.cli(host, "show", "subscribers", "-s", server.control, "--json")
    assert json.loads(shown.stdout) == []


def test_a_killed_server_keeps_its_table_and_calls_the_etr_back(lab, host):
    folder = lab.write("anchor", "").parent / "lib" / "ms"
    server = lab.ms(host, f'{LISTEN}state-dir = "{folder}"\n'
                    'site "lyon" { key = "l" prefixes = {"10.2.0.0/16"} }')
    etr = udp(host, ETR, lisp.PORT)
    register(etr, "10.2.0.0/24")
    stored = folder / "registrations"
    wait_for(lambda: stored.exists() and socket.inet_aton("10.2.0.0") in stored.read_bytes())
    server.kill()
    server.restart()
    notice, source = etr.recvfrom(2000)
    assert notice.startswith(lisp.RESTART_NOTICE) and source == (SERVER, lisp.PORT)
    assert notice[-32:] == hmac.digest(b"l", notice[:-32], "sha256")
    assert ask(udp(host, STRANGER), "10.2.0.1") == [("10.2.0.0/24", [ETR])]
    assert "A TTL of 0" in lab.cli(host, "lookup", "-m", SERVER, "10.2.1.1").stdout


def test_open_overlay_router_gets_no_ttl_of_0(sites):
    sites.start_ms()
    router = sites.start_oor(sites.a)
    sites.wait_registered(sites.a)
    for address in sites.b.address, sites.b.address6:
        Burst(sites.a.host, sites.b.host, address).send(1)
        assert "ttl: 1 " in router.wait_log(r"loc-count: 0 action: native-forward.*"
                                            r"eid: (10\.2\.|fd00:2:)")
