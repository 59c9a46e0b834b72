"""Registration with the real programs: over UDP, over reliable sessions, and with other peers."""

import errno
import hmac
import json
import signal
import socket
import struct
import subprocess
import time
from functools import cache

import pytest

from lab import ROOT, lisp, listed, oor, wait_for

MS, A, B, C = "192.0.2.1", "192.0.2.11", "192.0.2.12", "192.0.2.13"
KEY = "key-of-lyon"
CAPTURE = ROOT.parent / "shared/captures/lisp/lisp_registration.pcap"
ERROR, REGISTRATION, ACK, REJECTION, REFRESH, NOTIFICATION = range(16, 22)
TCP_AO_INFO = 40


def site(extra="", prefixes=("10.2.0.0/15",), rlocs=(A, B, C)):
    return f'site "lyon" {{ key = "{KEY}" prefixes = {listed(prefixes)}\n' \
        f"rlocs = {listed(rlocs)}\n{extra} }}\n"


def hosts(count):
    return [f"10.{2 + (n >> 16)}.{n >> 8 & 255}.{n & 255}/32" for n in range(count)]


class Net:
    """A Map-Server on one host, and the routers on another."""

    def __init__(self, lab):
        self.lab = lab
        self.core = lab.segment("core")
        self.server, self.router = lab.namespace("ms"), lab.namespace("etr")
        self.core.attach(self.server, "wan0", f"{MS}/24")
        self.core.attach(self.router, "wan0", *(f"{address}/24" for address in (A, B, C)))
        self.key = lab.write("lisp.key", KEY)

    def ms(self, config=None):
        return self.lab.ms(self.server, config or site())

    def file(self, eids, locator=A, name="eids"):
        return self.lab.write(name, "".join(f"{eid} {locator}\n" for eid in eids))

    def etr(self, eids, server="reliable = true"):
        return self.lab.itr(self.router, f'rlocs = {{"{A}"}}\neids-file = "{self.file(eids)}"\n'
                            f'map-server "{MS}" {{ key = "{KEY}"\n{server} }}')

    def arguments(self, path, *options):
        return ["register", path, "-m", MS, "-k", self.key, "--json", *options]

    def register(self, path, *options):
        """The exit code, the rows before the totals, and the totals."""
        done = self.lab.cli(self.router, *self.arguments(path, *options), check=False)
        *rows, totals = map(json.loads, done.stdout.splitlines())
        return done.returncode, rows, totals


@pytest.fixture
def net(lab):
    return Net(lab)


def mappings(ms):
    return {row["eid"]: [locator["address"] for locator in row["locators"]]
            for row in ms.show("cache")}


def wait_session(etr, accepted, timeout=20):
    etr.wait_row("peers", timeout, role="map-server", transport="tcp", accepted=accepted, waiting=0)


def frames(stream):
    while stream:
        (length,) = struct.unpack_from("!2xH", stream)
        yield stream[:length]
        stream = stream[length:]


def read_frame(sock):
    with sock.makefile("rb", buffering=0) as stream:
        frame = b""
        while len(frame) < (size := struct.unpack_from("!2xH", frame)[0] if frame[3:] else 4):
            more = stream.read(size - len(frame))
            assert more, "the peer closed"
            frame += more
    return frame


def test_100000_prefixes_then_only_keepalives(net, lab):
    ms = net.ms(site(rlocs=["192.0.2.8/29"]))  # single addresses would get Restart notices
    eids = hosts(100_000)
    etr = net.etr(eids, "reliable = true\nregister-s = 5")
    wait_session(etr, 100_000, timeout=120)
    assert ms.show("peers", role="etr")[0]["accepted"] == 100_000
    assert etr.stats()["registrations_sent"] == 100_000

    capture = lab.capture(net.router, "wan0")
    start = time.time()
    wait_for(lambda: any(at > start + 6 and packet[9] == socket.IPPROTO_TCP
                         for at, packet in capture.packets()), "a keepalive", 40)
    assert capture.tshark("udp || tcp.len > 0") == []

    itr = lab.itr(net.router, f'rlocs = {{"{B}"}}\nmap-resolver "{MS}" {{ key = "{KEY}"\n'
                  'subscribe = {"10.2.7.0/24"} }')
    itr.wait_row("cache", eid="10.2.7.7/32")
    path = net.file(eids)
    path.write_text(path.read_text().replace(f"10.2.7.7/32 {A}", f"10.2.7.7/32 {C}"))
    etr.reload()
    wait_for(lambda: mappings(itr).get("10.2.7.7/32") == [C], "the push")
    assert etr.stats()["registrations_sent"] == 100_001


def test_a_reload_sends_only_the_difference(net, lab):
    ms = net.ms()
    etr = net.etr(hosts(100))
    wait_session(etr, 100)
    capture = lab.capture(net.router, "wan0")
    lab.write("eids", "".join(f"{eid} {A}\n" for eid in hosts(101)[2:]) + f"10.2.0.1/32 {B}\n")
    etr.reload()
    wait_for(lambda: mappings(ms) == {**dict.fromkeys(hosts(101)[2:], [A]), "10.2.0.1/32": [B]})
    sent = capture.tshark(f"ip.src == {A} && (udp || tcp.len > 0)", "lisp.mapping.eid.ipv4")
    assert sorted(",".join(row[0] for row in sent).split(",")) == \
        ["10.2.0.0", "10.2.0.1", "10.2.0.100"]


def test_they_agree_after_kill_9_of_either_end(net):
    ms = net.ms("register-timeout-s = 3\n" + site())
    etr = net.etr(hosts(500))
    wait_session(etr, 500)
    ms.kill()
    ms.restart()
    ms.wait_row("peers", transport="tcp", accepted=500)

    etr.kill()
    net.file(hosts(600)[200:], B)
    etr.restart()
    wait_session(etr, 400)
    wait_for(lambda: mappings(ms) == dict.fromkeys(hosts(600)[200:], [B]), "the old ones to go")
    assert len(ms.show("peers", role="etr")) == 1


def test_they_agree_after_a_partition(net):
    ms = net.ms()
    etr = net.etr(hosts(10))
    wait_session(etr, 10)
    with net.core.drop(net.router):
        net.file(hosts(20), B)
        etr.reload()
        etr.wait_row("peers", 40, role="map-server", transport="udp")
        assert mappings(ms) == dict.fromkeys(hosts(10), [A])
    wait_session(etr, 20)
    assert mappings(ms) == dict.fromkeys(hosts(20), [B])
    assert ms.stats()["sessions"] == 1


def test_udp_and_tcp_etrs_and_bulk_clients_at_once(net, lab):
    ms = net.ms()
    eids = hosts(3000)
    etr = net.etr(eids[:1000])
    others = [lab.start_cli(net.router, *net.arguments(net.file(part, source, source), "--source",
                                                       source, "-t", 20, *options))
              for part, source, options in ((eids[1000:2000], B, ["--reliable"]),
                                            (eids[2000:], C, []))]
    early = [lab.start_cli(net.router, "bulk", "-m", MS, "--source", source) for source in (A, B)]
    assert [process.wait() for process in others + early] == [0] * 4
    wait_session(etr, 1000)
    lines = lab.cli(net.router, "bulk", "-m", MS, "--source", A).stdout.splitlines()
    assert sorted(line.split()[0] for line in lines) == sorted(eids)
    assert ms.stats()["sessions_opened"] == 2


MIXED = f"10.2.0.0/24 {A}\n10.9.0.0/24 {A}\n10.2.1.0/24 198.51.100.1\n"


def test_register_reports_each_rejection(net, lab):
    ms = net.ms()
    code, rows, totals = net.register(lab.write("mixed", MIXED), "--reliable")
    assert code == 5
    assert {row["eid"]: row["code"] for row in rows} == {"10.9.0.0/24": 1, "10.2.1.0/24": 3}
    assert totals == {"event": "settled", "transport": "tcp", "accepted": 1, "rejected": 2,
                      "waiting": 0}
    assert mappings(ms) == {"10.2.0.0/24": [A]}


def test_register_reports_what_udp_never_confirmed(net, lab):
    net.ms()
    done = lab.cli(net.router, "register", lab.write("mixed", MIXED), "-m", MS, "-k", net.key,
                   "-t", 2, check=False)
    assert done.returncode == 5
    assert done.stdout.splitlines() == ["10.2.1.0/24 not confirmed", "10.9.0.0/24 not confirmed",
                                        "Over UDP: 1 accepted, 0 rejected, 2 not confirmed."]


def test_register_with_a_wrong_key_or_file(net, lab):
    ms = net.ms()
    net.key.write_text("wrong")
    assert net.register(net.file(hosts(1)), "-t", 0.2)[0] == 4
    ms.wait_stat("registers_unauthenticated")
    done = lab.cli(net.router, *net.arguments(lab.write("bad", "\n10.2.0.0/33\n")), check=False)
    assert done.returncode == 3 and f"{lab.directory}/bad:2:" in done.stderr
    assert mappings(ms) == {}


def test_a_second_run_replaces_the_first(net):
    ms = net.ms()
    for locator, options in (A, []), (B, ["--reliable"]), (C, ["--reliable"]):
        assert net.register(net.file(["10.2.0.0/24"], locator, locator), *options)[0] == 0
        assert mappings(ms) == {"10.2.0.0/24": [locator]}


@pytest.mark.parametrize("options", [[], ["--reliable"]], ids=["udp", "tcp"])
def test_register_stays_rereads_and_withdraws(net, lab, options):
    ms = net.ms()
    stayer = lab.start_cli(net.router, *net.arguments(net.file(hosts(3000)), "--stay", *options))
    stayer.wait_output('"accepted": ?3000')
    lab.write("eids", "nonsense\n")
    stayer.signal(signal.SIGHUP)
    stayer.wait_log("reload failed")
    net.file(hosts(3001)[2:])
    stayer.signal(signal.SIGHUP)
    stayer.wait_output('"accepted": ?2999')
    wait_for(lambda: set(mappings(ms)) == set(hosts(3001)[2:]))
    assert stayer.stop() == 0
    wait_for(lambda: not mappings(ms), "the withdrawals")


def test_register_stays_quietly_through_a_restart_of_the_server(net, lab):
    ms = net.ms(f'state-dir = "{lab.directory}/ms"\n' + site())
    stayer = lab.start_cli(net.router, *net.arguments(net.file(hosts(3)), "--stay"))
    stayer.wait_output('"accepted": ?3')
    ms.restart()
    ms.wait_stat("registers_received")
    assert stayer.stop() == 0
    assert stayer.log() == ""


def tcp_key(kind, secret):
    return f'tcp-auth = {kind}\ntcp-key "1" {{ key = "{secret}" }}'


def test_tcp_md5(net, lab):
    ms = net.ms(site(tcp_key("md5", "segments")))
    capture = lab.capture(net.router, "wan0")
    etr = net.etr(hosts(5), "reliable = true\n" + tcp_key("md5", "segments"))
    wait_session(etr, 5)
    options = capture.tshark("tcp", "tcp.option_kind")
    assert options and all("19" in row[0].split(",") for row in options)

    arguments = net.file(["10.3.0.0/24"], B, "b"), "--source", B, "--reliable"
    for options in [], ["--tcp-md5", lab.write("wrong.key", "wrong")]:
        code, _, totals = net.register(*arguments, "-t", 1, *options)
        assert (code, totals["transport"]) == (4, "udp")
    assert net.register(*arguments, "--tcp-md5", lab.write("tcp.key", "segments"))[0] == 0

    ms.reload(site(tcp_key("md5", "renewed")))
    net.file(hosts(6))
    etr.reload(etr.config.replace("segments", "renewed"))
    wait_session(etr, 6)
    assert etr.stats()["sessions_opened"] == 1


def test_tcp_ao_is_refused_where_the_kernel_lacks_it(net, lab):
    with pytest.raises(OSError) as raised:
        net.router.listen(A, 4000).getsockopt(socket.IPPROTO_TCP, TCP_AO_INFO, 48)
    if raised.value.errno != errno.ENOPROTOOPT:
        pytest.skip("this kernel has TCP-AO")
    keys = tcp_key("ao", "segments")
    for program, config in (("premap-ms", site(keys)),
                            ("premap-itr", f'map-server "{MS}" {{ key = "k"\n{keys} }}')):
        done = net.router.run(lab.programs / program, "-c", lab.write("ao.conf", config),
                              check=False)
        assert done.returncode == 3 and "this kernel lacks TCP-AO" in done.stderr
    done = lab.cli(net.router, *net.arguments(net.file(hosts(1)), "--reliable", "--tcp-ao",
                                              f"1:{net.key}"), check=False)
    assert done.returncode == 1 and "this kernel lacks TCP-AO" in done.stderr


def test_tshark_reads_our_sessions(net, lab):
    prefixes = ["10.2.0.0/16", "[7]fd00::/16"]
    ms = net.ms(site(prefixes=prefixes))
    capture = lab.capture(net.router, "wan0")
    etr = net.etr(["10.2.0.0/24", "10.9.0.0/24", "[7]fd00:2::/64"])
    wait_session(etr, 2)
    ms.reload(site(prefixes=prefixes + ["10.9.0.0/16"]))
    wait_session(etr, 3)

    rows = capture.tshark("lisp-tcp", *(f"lisp-tcp.message.{field}" for field in (
        "type", "registration_reject.reason", "registration_refresh.flags.rejected")))
    types, reasons, r_bits = (",".join(filter(None, column)).split(",") for column in zip(*rows))
    assert sorted(map(int, types)) == [REGISTRATION] * 4 + [ACK] * 3 + [REJECTION] + [REFRESH] * 2
    assert (reasons, r_bits) == (["1"], ["0", "1"])
    assert capture.malformed() == []


def test_tshark_reads_our_deployed_dialect(net, lab):
    net.ms(site("dialect = deployed"))
    capture = lab.capture(net.router, "wan0")
    etr = net.etr(["10.2.0.0/24"], "reliable = true\ndialect = deployed")
    wait_session(etr, 1)
    etr.wait_stat("notifies_received", 2)
    assert capture.tshark(f"lisp-tcp.message.type == {NOTIFICATION}", "lisp.mapping.eid.ipv4",
                          "lisp.loc.locator") == [["10.2.0.0", A]]
    assert capture.malformed() == []


def test_it_registers_with_open_overlay_router(net, lab):
    lab.oor(net.server, oor.ms_config({"10.2.0.0/16": KEY}))
    code, _, totals = net.register(net.file(hosts(200)), "--algorithm", "hmac-sha1", "-t", 20)
    assert (code, totals["accepted"]) == (0, 200)
    (record,) = lisp.ask(net.router.udp(B), MS, "10.2.0.199", timeout=20)
    assert (record.eid, record.locators[0].address) == ("10.2.0.199/32", A)


@cache
def payloads():
    return subprocess.run(["tshark", "-r", CAPTURE, "-T", "fields", "-e", "udp.payload", "-e",
                           "tcp.payload"], capture_output=True, check=True, text=True).stdout


def captured(number):
    if not CAPTURE.exists():
        pytest.skip(f"{CAPTURE} is absent")
    return bytes.fromhex(payloads().split("\n")[number - 1])


def signed_anew(message):
    """The capture's key is not known, so its HMAC-SHA-1 is made again with ours."""
    zeroed = message[:16] + bytes(20) + message[36:]
    return message[:16] + hmac.digest(KEY.encode(), zeroed, "sha1") + message[36:]


def test_a_captured_router_gets_the_captured_answers(net):
    register, refresh, registrations, answers = map(captured, (16, 27, 28, 29))
    net.ms(site("dialect = deployed", ["10.0.0.0/24", "fc00::/64", "[100]192.168.0.0/16",
                                       "[100]fc00::/16"], [A, "10.0.123.3"]))
    udp = net.router.udp(A, lisp.PORT)
    udp.sendto(signed_anew(register), (MS, lisp.PORT))
    notify = udp.recv(2000)
    assert lisp.authentic(notify, KEY)
    assert [record.eid for record in lisp.parse(notify).records] == ["10.0.0.3/32"]
    assert notify[:16] == captured(20)[:16]

    tcp = net.router.connect(MS, lisp.PORT, A)
    assert read_frame(tcp) == refresh
    tcp.sendall(b"".join(frame[:8] + signed_anew(frame[8:-4]) + frame[-4:]
                         for frame in frames(registrations)))
    theirs = list(frames(answers))
    ours = [read_frame(tcp) for _ in theirs]
    # Only the order differs, and with it the Message IDs.
    assert sorted(frame[:4] + frame[8:] for frame in ours) == \
        sorted(frame[:4] + frame[8:] for frame in theirs)


def test_a_captured_server_is_understood(net):
    refresh, answers = captured(27), captured(29)
    udp, listener = net.server.udp(MS, lisp.PORT), net.server.listen(MS, lisp.PORT)
    eids = ["10.0.0.3/32", "192.168.103.0/26", "fc00::3/128", "fc00:192:168:103::/64",
            "[100]192.168.103.0/26", "[100]fc00:192:168:103::/64"]
    etr = net.etr(eids, 'reliable = true\ndialect = deployed\nalgorithm = "hmac-sha1"')
    events = etr.watch()
    register, source = udp.recvfrom(2000)
    udp.sendto(lisp.parse(register).notify().pack(KEY), source)
    with listener.accept()[0] as tcp:
        tcp.settimeout(20)
        tcp.sendall(refresh)
        assert all(lisp.authentic(read_frame(tcp)[8:-4], KEY) for _ in eids)
        tcp.sendall(answers)
        wait_session(etr, 4)
        events.wait("notified", eid=eids[-1])
    assert [event["eid"] for event in events.all("rejected")] == [eids[1], eids[3]]
    assert len(events.all("notified")) == 4
    assert etr.stats()["session_errors"] == 0
