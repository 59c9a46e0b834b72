"""What both daemons do alike: the command line, reloads, metrics, privileges and signals."""

import os
import pwd
import re
import signal
import socket
import stat
from pathlib import Path

import pytest

from lab import ROOT, TRIGGERS, resolve, wait_for
from lab.tunnel import stop_for_good

GOLDEN = Path(__file__).parent / "golden"
NET_ADMIN, READS_ANY_FILE = 1 << 12, (1 << 1, 1 << 2)
MINIMAL = {"premap-ms": "", "premap-itr": 'rlocs = "192.0.2.11"\nmap-resolver "192.0.2.1" {}\n'}
METRICS = 'metrics = "127.0.0.1:9100"\n'

both = pytest.mark.parametrize("program", MINIMAL)


@pytest.fixture
def host(lab):
    return lab.namespace("host", "192.0.2.1", "192.0.2.11")


def fetch(host, request=b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n", port=9100):
    with host.connect("127.0.0.1", port) as sock, sock.makefile("rb") as answer:
        sock.sendall(request)
        head, _, body = answer.read().decode().partition("\r\n\r\n")
    return int(head.split()[1]), body


def status(process):
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return {name: value.split() for name, _, value in (line.partition(":") for line in lines)}


def capabilities(process):
    return int(status(process)["CapPrm"][0], 16)


@both
def test_the_sample_is_printed_as_understood(lab, host, program):
    sample = (ROOT / f"conf/{program}.conf").read_text().replace("change me", "changed")
    lab.write(f"{program}.conf", sample)
    lab.write("mappings.txt", (ROOT / "conf/mappings.txt").read_text())
    printed = host.run(lab.programs / program, "-nv", "-c", f"{program}.conf").stdout
    assert printed == (GOLDEN / f"{program}.conf").read_text()


@both
def test_what_is_printed_reads_back_the_same(lab, host, program):
    first = host.run(lab.programs / program, "-nv", "-c", lab.write("a", MINIMAL[program])).stdout
    assert host.run(lab.programs / program, "-nv", "-c", lab.write("b", first)).stdout == first


@both
def test_exit_codes_are_distinct(lab, host, program):
    def run(*arguments):
        done = host.run(lab.programs / program, *arguments, check=False)
        return done.returncode, done.stdout + done.stderr

    assert run("-n", "-c", lab.write("good", MINIMAL[program])) == (0, "")
    assert re.fullmatch(rf"{program} \d+\.\d+\.\d+\n", run("--version")[1])
    assert run("--help")[0] == 0
    assert run("--frobnicate")[0] == run("good")[0] == 2
    assert run("-c", "absent") == (3, "absent: No such file or directory\n")
    lab.write("bad", "# one\n# two\nuser = no-such-user\n")
    assert run("-c", "bad") == (3, 'bad:3: user "no-such-user": there is no such user\n')
    host.listen("127.0.0.1", 9100)
    code, text = run("-c", lab.write("taken", MINIMAL[program] + METRICS))
    assert code == 1 and "127.0.0.1:9100: Address already in use" in text


@both
def test_a_second_daemon_leaves_the_first_alone(lab, host, program):
    first = lab.daemon(host, program, MINIMAL[program])
    second = host.run(lab.programs / program, "-c", first.config_path, check=False)
    assert second.returncode == 1 and "another daemon is using it" in second.stderr
    assert first.stats()["reloads"] == 0


def test_reloads_keep_the_state_whether_the_file_is_good_or_bad(sites):
    ms = sites.start_ms()
    itr = sites.start_itr(sites.a, TRIGGERS, server="reliable = true")
    sites.start_itr(sites.b)
    sites.start_dns()
    sites.wait_registered()
    resolve(sites.a.host, sites.b.www)
    itr.wait_row("cache", eid=sites.b.eid)

    def sessions():
        lines = sites.map_server.run("ss", "-Htn", "state", "established").stdout.splitlines()
        return [line.split()[2:] for line in lines]

    before = wait_for(sessions, "the reliable session")
    for daemon in ms, itr:
        good = daemon.config
        assert f"{daemon.config_path}:2: " in daemon.reload("# new\nbogus = 1\n" + good, ok=False)
        assert "needs a restart" in daemon.reload("user = nobody\n" + good, ok=False)
        daemon.reload(good)
        assert (daemon.stats()["reloads"], daemon.stats()["reload_failures"]) == (1, 2)
    assert sessions() == before
    assert itr.show("cache", eid=sites.b.eid)
    assert sites.b.rloc in sites.lab.cli(sites.a.router, "lookup", sites.b.address, "-m",
                                         "192.0.2.1").stdout


@both
def test_sockets_follow_a_reload_or_else_stay(lab, host, program):
    daemon = lab.daemon(host, program, MINIMAL[program])
    assert ":9100" not in host.run("ss", "-Htln").stdout
    daemon.reload(MINIMAL[program] + METRICS)
    old, daemon.control = daemon.control, lab.directory / "new" / "control.sock"
    blocker = host.listen("127.0.0.1", 9101)
    moved = MINIMAL[program] + 'metrics = "127.0.0.1:9101"'
    daemon.reload(moved, ok=False)
    assert fetch(host)[0] == 200 and old.exists() and not daemon.control.exists()
    blocker.close()
    daemon.reload(moved)
    assert fetch(host, port=9101)[0] == 200 and daemon.stats() and not old.exists()
    assert daemon.stop() == 0 and not daemon.control.exists()


def test_promtool_accepts_the_metrics(sites):
    sites.start_ms(METRICS)
    sites.start_itr(sites.a, TRIGGERS + METRICS)
    sites.start_itr(sites.b)
    sites.wait_registered()
    sites.a.host.run("ping", "-c1", "-W20", sites.b.address)
    for host, wanted in ((sites.map_server, r"premap_server_\w+_total [1-9]"),
                         (sites.a.router, r'premap_itr_\w+_seconds_count\{origin="miss"\} 1')):
        code, text = fetch(host)
        assert code == 200 and re.search(f"^{wanted}", text, re.MULTILINE)
        host.run("promtool", "check", "metrics", stdin=text)
        samples = [line.rpartition(" ")[0] for line in text.splitlines() if line[0] != "#"]
        assert len(samples) == len(set(samples))


def test_the_metrics_port_bears_bad_clients(lab, host):
    ms = lab.ms(host, METRICS)
    assert fetch(host, b"GET / HTTP/1.0\r\n\r\n")[0] == 404
    assert fetch(host, b"POST /metrics HTTP/1.0\r\n\r\n")[0] >= 400
    assert fetch(host, b"GET /metrics HTTP/1.0\r\nX: " + b"x" * 9000 + b"\r\n\r\n")[0] >= 400
    endless = host.connect("127.0.0.1", 9100)
    with pytest.raises(ConnectionError):
        endless.sendall(b"GET /metrics HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"
                        + b"0" * (32 << 20))
    descriptors = Path(f"/proc/{ms.pid}/fd")
    before = len(os.listdir(descriptors))
    idle = [host.connect("127.0.0.1", 9100) for _ in range(17)]
    assert idle[0].recv(1) == b""
    assert fetch(host)[0] == 200
    wait_for(lambda: len(os.listdir(descriptors)) <= before + 16, "old connections to close")


@both
def test_the_control_socket_is_closed_to_other_users(lab, host, program):
    daemon = lab.daemon(host, program, MINIMAL[program] + "user = nobody")
    assert stat.S_IMODE(daemon.control.stat().st_mode) == 0o600

    def ask(user):
        return host.run("setpriv", "--reuid", user, "--regid", "nogroup", "--clear-groups",
                        "/usr/bin/python3", "-c", "import socket, sys\n"
                        "socket.socket(socket.AF_UNIX).connect(sys.argv[1])", daemon.control,
                        check=False)

    assert ask("nobody").returncode == 0
    assert "Permission denied" in ask("daemon").stderr


@both
def test_a_daemon_with_a_user_keeps_no_privilege(lab, host, program):
    daemon = lab.daemon(host, program, MINIMAL[program] + "user = nobody")
    nobody = pwd.getpwnam("nobody")
    assert set(status(daemon)["Uid"]) == {str(nobody.pw_uid)}
    assert set(status(daemon)["Gid"] + status(daemon)["Groups"]) == {str(nobody.pw_gid)}
    assert capabilities(daemon) == 0 and status(daemon)["NoNewPrivs"] == ["1"]
    daemon.reload()


@both
def test_a_root_daemon_keeps_only_the_right_to_read_its_files(lab, host, program):
    daemon = lab.daemon(host, program, MINIMAL[program])
    assert capabilities(daemon) in READS_ANY_FILE
    daemon.config_path.chmod(0o600)
    os.chown(daemon.config_path, pwd.getpwnam("nobody").pw_uid, -1)
    daemon.reload()


def test_the_builtin_router_works_with_net_admin_alone(sites):
    sites.start_ms("user = nobody")
    rules = sites.a.router.ip("rule show")
    itr = sites.start_itr(sites.a, "user = nobody")
    sites.start_itr(sites.b)
    sites.wait_registered()
    assert capabilities(itr) == NET_ADMIN
    sites.a.host.run("ping", "-c1", "-W20", sites.b.address)
    stop_for_good(sites, itr)
    assert sites.a.router.ip("rule show") == rules


@both
def test_systemd_is_told_each_change(lab, host, program):
    manager = host.open_socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    manager.bind("\0manager")
    daemon = lab.daemon(host, program, MINIMAL[program], env={"NOTIFY_SOCKET": "@manager"})
    daemon.reload("bogus", ok=False)
    daemon.signal(signal.SIGINT)
    assert daemon.wait() == 0
    assert [manager.recv(100) for _ in range(4)] == [b"READY=1", b"RELOADING=1", b"READY=1",
                                                     b"STOPPING=1"]


def test_no_key_appears_in_any_output(sites):
    lab, secret = sites.lab, "key-of-"
    ms = sites.start_ms(METRICS)
    watches = [ms.watch()]
    itr = sites.start_itr(sites.a, METRICS + 'triggers {\n enable = true\n key = "key-of-dns"\n}',
                          resolver='subscribe = "10.2.0.0/16"', server="reliable = true")
    watches.append(itr.watch())
    sites.start_itr(sites.b)
    itr.wait_row("cache", eid=sites.b.eid)
    wrong = lab.cli(sites.b.router, "register", lab.write("map", "10.2.9.0/24 192.0.2.12"), "-m",
                    "192.0.2.1", "-t", 1, "-k", lab.write("key", "key-of-nobody"), check=False)
    assert wrong.returncode != 0
    outputs = [wrong.stdout, wrong.stderr]
    for daemon, program, views in ((ms, "premap-ms", ("sites", "subscribers", "stats")),
                                   (itr, "premap-itr", ("cache", "peers", "stats"))):
        host = daemon.namespace
        assert secret in daemon.config
        outputs += [host.run(lab.programs / program, "-nv", "-c", daemon.config_path).stdout,
                    fetch(host)[1], *(str(daemon.show(view)) for view in views)]
        daemon.reload(daemon.config.replace(f'"{secret}', f'"my" "{secret}'), ok=False)
    outputs += [process.log() for process in lab.processes] + [str(w.events) for w in watches]
    assert [text for text in outputs if secret in text] == []


@pytest.mark.parametrize("group", ["239.255.43.42", "ff05::4342", "ff02::4342"])
def test_a_group_is_joined_on_an_interface_that_comes_late_or_anew(lab, host, group):
    itr = lab.itr(host, MINIMAL["premap-itr"] + f"""triggers {{
 enable = true
 interface = lan0
 group = "{group}"
 from = {{"0.0.0.0/0", "::/0"}}
}}""")
    sender = lab.namespace("sender")
    for _ in range(2):
        host.ip(f"link add lan0 type veth peer name lan0 netns {sender.path}", "link set lan0 up")
        sender.ip("addr add 10.1.0.53/24 dev lan0", "addr add fd00:1::53/64 dev lan0 nodad",
                  "link set lan0 up")
        before = itr.stats()["triggers_received"]

        def heard():
            lab.cli(sender, "trigger", "10.2.0.10", "-g", group, "-o", "lan0", check=False)
            return itr.stats()["triggers_received"] > before

        wait_for(heard, "a trigger")
        host.ip("link del lan0")


def test_an_address_that_comes_late_is_served(lab, host):
    lab.ms(host, 'listen = {"192.0.2.7", "2001:db8::7"}\nmappings = "%s"'
           % lab.write("map", "10.3.0.0/24 192.0.2.13"))
    host.ip("addr add 192.0.2.7 dev lo", "addr add 2001:db8::7 dev lo nodad")
    for address in "192.0.2.7", "2001:db8::7":
        assert "192.0.2.13" in lab.cli(host, "lookup", "10.3.0.1", "-m", address).stdout


def test_a_peer_is_found_by_its_name(lab, host):
    lab.ms(host, 'listen = "192.0.2.1"\nsite a {\n key = k\n prefixes = 10.1.0.0/24\n}')
    lab.nsd(host, {"example": "ms A 192.0.2.1"})
    own_resolver = ["unshare", "--mount", "sh", "-c",
                    'mount --bind "$0" /etc/resolv.conf && exec "$@"',
                    lab.write("resolv.conf", "nameserver 127.0.0.1\n")]
    lab.itr(host, 'rlocs = "192.0.2.11"\neids = 10.1.0.0/24\nmap-resolver ms.example {}\n'
            "map-server ms.example {\n key = k\n}", wrapper=own_resolver)
    wait_for(lambda: "192.0.2.11" in lab.cli(host, "lookup", "10.1.0.1", "-m", "192.0.2.1",
                                             check=False).stdout, "the registration")
