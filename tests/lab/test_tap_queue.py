"""premap tap on a netfilter queue, beside stock dnsmasq."""

import json
import re
import select
import signal
import socket
import time

import dns.message
import dns.rrset
import pytest

from dns_rig import LISTENER, RESOLVER, TOKEN_READY, Rig
from lab import ROOT, Burst, TwoSites, resolve, wait_for
from lab.edge import add_queue_rules
from lab.topology import AUTHORITY
from test_sidecar import start_sidecar
from test_tap import final_counts, response, start_tap

pytestmark = pytest.mark.usefixtures("queues")


@pytest.fixture
def queues(lab):
    host = lab.namespace()
    if "libnetfilter_queue" not in host.run("ldd", lab.programs / "premap").stdout:
        pytest.skip("premap was built without libnetfilter_queue")
    if host.run("iptables", "-A", "OUTPUT", "-j", "NFQUEUE", check=False).returncode:
        pytest.skip("this kernel has no NFQUEUE target")


def start_dnsmasq(lab, host, *options):
    lab.start(host, "dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts",
              *options).wait_log("started")


@pytest.fixture
def rig(lab, queues):
    """dnsmasq answers from its own data, which the module could not hold."""
    rig = Rig(lab)
    start_dnsmasq(lab, rig.host, "--address=/example/10.2.0.10", "--bind-interfaces")
    add_queue_rules(rig.host, "lo")
    return rig


def holding_tap(rig, hold_ms=1000, *options):
    return start_tap(rig.lab, rig.host, "--queue", 53, "--hold-ms", hold_ms, "-g", LISTENER,
                     *options)


def answered(client):
    return bool(dns.message.from_wire(client.recv(65535)).answer)


def test_every_udp_answer_waits_until_the_listener_is_ready(rig):
    rig.listener.ready = False
    tap = holding_tap(rig, 1000, "--skip", "skipped.example")
    for count in 1, 2:
        client = rig.post("www.example")
        request = rig.listener.wait(count, flags=TOKEN_READY)
        assert (request.addresses, request.subnet) == (["10.2.0.10"], "127.0.0.0/24")
        assert rig.ask("skipped.example") and rig.ask("www.example", tcp=True)
        assert not select.select([client], [], [], 0)[0]
        rig.listener.status(request)
        assert answered(client)
    assert rig.listener.all(form="query", name="www.example")
    assert final_counts(tap)["holds_ready"] == 2


@pytest.mark.parametrize("server, source", [("10.1.0.1", "10.1.0.10"),
                                            ("fd00:1::1", "fd00:1::10")])
@pytest.mark.parametrize("port", [53, 5353])
def test_a_second_client_is_held_too_also_behind_a_redirect(lab, server, source, port):
    rig = Rig(lab)
    rig.listener.ready = False
    client = lab.namespace()
    lan = lab.segment("lan")
    lan.attach(rig.host, "lan0", "10.1.0.1/24", "fd00:1::1/64")
    lan.attach(client, "lan0", "10.1.0.10/24", "fd00:1::10/64")
    start_dnsmasq(lab, rig.host, "--address=/example/10.2.0.10", f"--port={port}")
    for program in ["iptables", "ip6tables"] * (port != 53):
        rig.host.run(program, *"-t nat -A PREROUTING -p udp --dport 53 -j REDIRECT --to".split(),
                     port)
    add_queue_rules(rig.host, "lan0")
    tap = holding_tap(rig)
    sockets = [client.udp(source) for _ in range(2)]
    for count, sock in enumerate(sockets, 1):
        sock.sendto(dns.message.make_query("www.example", "A").to_wire(), (server, 53))
        rig.listener.wait(count, flags=TOKEN_READY)
    assert not select.select(sockets, [], [], 0)[0]
    for request in rig.listener.all(flags=TOKEN_READY):
        assert request.subnet == ("fd00:1::/56" if ":" in server else "10.1.0.0/24")
        rig.listener.status(request)
    assert all(map(answered, sockets))
    counts = final_counts(tap)
    assert (counts["messages"], counts["holds_ready"]) == (4, 2)


@pytest.fixture
def gateway(lab, queues):
    """A rig whose host routes and masquerades a client's queries to a resolver outside."""
    rig = Rig(lab)
    rig.client, rig.outside = lab.namespace(), lab.namespace()
    lan, wan = lab.segment("lan"), lab.segment("wan")
    lan.attach(rig.host, "lan0", "10.1.0.1/24")
    lan.attach(rig.client, "lan0", "10.1.0.10/24")
    wan.attach(rig.host, "wan0", "192.0.2.1/24")
    wan.attach(rig.outside, "wan0", "192.0.2.53/24")
    rig.client.ip("route add default via 10.1.0.1")
    rig.host.sysctl("ipv4/ip_forward", 1)
    rig.host.run(*"iptables -t nat -A POSTROUTING -o wan0 -j MASQUERADE --random-fully".split())
    add_queue_rules(rig.host, "lan0")
    return rig


def queued(host):
    return int(host.run("cat", "/proc/net/netfilter/nfnetlink_queue").stdout.split()[2])


def test_queries_from_one_socket_all_get_their_answers_behind_random_ports(gateway):
    """As when glibc asks for A and AAAA. If the queue came after connection tracking, each query
    would get a port of its own, and the kernel would forget all but the first after a second."""
    gateway.listener.ready = False
    tap = holding_tap(gateway, 100)
    client, resolver = gateway.client.udp("10.1.0.10"), gateway.outside.udp("192.0.2.53", 53)
    tap.pause()
    for _ in range(2):
        client.sendto(dns.message.make_query("www.example", "A").to_wire(), ("192.0.2.53", 53))
    wait_for(lambda: queued(gateway.host) == 2, "the queries to be queued")
    tap.resume()
    askers = [resolver.recvfrom(512)[1] for _ in range(2)]
    time.sleep(1.2)  # the resolver's delay
    for asker in askers:
        resolver.sendto(response("www.example.", "10.2.0.10").to_wire(), asker)
    assert answered(client) and answered(client)
    assert final_counts(tap)["holds_expired"] == 2


@pytest.mark.parametrize("resolver, count", [("rig", 160), ("gateway", 250)])
def test_a_burst_of_answers_is_held(request, resolver, count):
    """At 1,000 names a second and a hold of 100 ms, 100 wait on average."""
    rig = request.getfixturevalue(resolver)
    if resolver == "gateway":
        start_dnsmasq(rig.lab, rig.outside, "--address=/example/10.2.0.10")
    rig.listener.ready = False
    tap = holding_tap(rig, 1000, "--send", "response")
    client, server = ((rig.host.udp(RESOLVER), RESOLVER) if resolver == "rig" else
                      (rig.client.udp("10.1.0.10"), "192.0.2.53"))
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
    for number in range(1, count + 1):
        client.sendto(dns.message.make_query(f"{number}.example", "A").to_wire(), (server, 53))
        if number % 10 == 0:
            rig.listener.wait(number, form="response")
    assert all(answered(client) for _ in range(count))
    counts = final_counts(tap)
    assert (counts["holds_expired"], counts["holds_refused"]) == (count, 0)


def test_an_answer_leaves_at_hold_ms_and_none_waits_for_a_dead_listener(rig):
    rig.listener.silent = True
    tap = holding_tap(rig, 50)
    start = time.monotonic()
    for number in range(8):
        assert rig.ask(f"{number}.example", server="::1" if number % 2 else RESOLVER)
    assert time.monotonic() - start >= 0.1
    rig.listener.wait(8, form="response")
    assert 2 <= final_counts(tap)["holds_expired"] <= 3


def test_a_tap_that_stops_lets_its_answers_go_and_one_that_dies_loses_only_those(rig):
    rig.listener.ready = False
    for count, end in enumerate([signal.SIGTERM, signal.SIGKILL], 1):
        tap = holding_tap(rig)
        client = rig.post("www.example")
        rig.listener.wait(count, flags=TOKEN_READY)
        tap.signal(end)
        assert tap.wait() == (0 if end == signal.SIGTERM else -end)
        assert rig.ask("after.example")
        assert end == signal.SIGKILL or answered(client)


def test_the_watchdog_ends_a_hung_tap_and_spares_an_idle_one(rig):
    idle, hung = start_tap(rig.lab, rig.host, "--queue", 54, "--print"), holding_tap(rig)
    hung.pause()
    assert hung.wait() == -signal.SIGKILL
    assert rig.ask("www.example") and idle.running()


def test_dns_passes_a_tap_that_is_overrun(rig):
    """Before the resolver's socket, which has the default size, is full."""
    tap = start_tap(rig.lab, rig.host, "--queue", 53, "--print")
    client = rig.host.udp(RESOLVER)
    wire = dns.message.make_query("www.example", "A").to_wire()
    tap.pause()
    for _ in range(200):
        client.sendto(wire, (RESOLVER, 53))
    assert answered(client)
    tap.resume()
    assert all(answered(client) for _ in range(199))
    wait_for(lambda: rig.ask("www.example") and "passed unseen" in tap.log(), "the warning")
    assert final_counts(tap)["overrun"] > 0


def test_held_answers_never_fill_the_resolvers_socket(rig):
    rig.listener.ready = False
    tap = holding_tap(rig, 1000, "--send", "response")
    resolver, client = rig.host.udp("127.0.0.9", 53), rig.host.udp(RESOLVER)
    resolver.setblocking(False)
    answer = dns.message.make_response(dns.message.make_query("www.example.", "A"))
    answer.answer.append(dns.rrset.from_text("www.example.", 60, "IN", "A", "10.2.0.10"))
    wire = answer.to_wire()
    for number in range(1, 401):
        resolver.sendto(wire, client.getsockname())  # raises if the socket is full
        if number % 40 == 0:
            rig.ask("www.example", "TXT")  # it has read all that came before
    assert all(answered(client) for _ in range(400))
    count = final_counts(tap)
    assert count["holds_expired"] + count["holds_refused"] == 400
    assert count["holds_expired"] > 100 and count["holds_refused"]


def test_a_queue_that_is_taken_and_options_that_hold_nothing_are_refused(rig):
    holding_tap(rig)
    for code, cause, options in [(1, "cannot take queue 53: .* no other reader", []),
                                 (2, "needs response", ["--hold-ms", 5, "--send", "query"])]:
        done = rig.lab.cli(rig.host, "tap", "--queue", 53, "-g", LISTENER, *options, check=False)
        assert done.returncode == code and re.search(cause, done.stderr)


def test_the_samples_options_run_with_the_units_rights_and_tell_systemd(lab):
    host = lab.namespace()
    host.ip("link add lan0 up type veth")
    systemd = host.open_socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    systemd.bind("\0notify")
    samples = re.findall(r'OPTIONS="(.*)"', (ROOT / "conf/premap-tap.conf").read_text())
    rights = "-all,+net_raw,+net_admin"
    program = lab.write("premap", (lab.programs / "premap").read_bytes())
    program.chmod(0o755)
    for options, kept in zip(samples, [0, 1 << 12], strict=True):
        tap = lab.start(host, "setpriv", "--reuid=65534", f"--inh-caps={rights}",
                        f"--ambient-caps={rights}", "--pdeathsig=TERM", program, "tap", "--json",
                        *options.split(), env={"NOTIFY_SOCKET": "@notify"})
        assert systemd.recv(100) == b"READY=1"
        with open(f"/proc/{tap.pid}/status") as status:
            assert f"CapPrm:\t{kept:016x}\n" in status.read()
        assert tap.stop() == 0 and "frames" in json.loads(tap.log().splitlines()[-1])


@pytest.mark.parametrize("resolver", ["dnsmasq", "outside"])
def test_a_first_burst_through_oor_arrives_whole(lab, resolver):
    """dnsmasq runs on the router and has the answers cached. The other is routed to."""
    sites = TwoSites(lab, mapping_ms=20)
    sites.start_nsd()
    sites.start_ms()
    router, host = sites.a.router, sites.a.host
    if resolver == "dnsmasq":
        server = "10.1.0.1"
        start_dnsmasq(lab, router, f"--server={AUTHORITY}")
        assert all(resolve(host, sites.b.www, kind, server) for kind in ("A", "AAAA"))
    else:
        server = AUTHORITY
        sites.authority.ip(f"route add {sites.a.eid} via {sites.a.rloc}")
        router.ip(f"rule add to {AUTHORITY} lookup main priority 1")
    add_queue_rules(router, "lan0")
    _, served = start_sidecar(sites, sites.a, "lan", True, extra="prime { margin-ms = 200 }")
    tap = start_tap(lab, router, "--queue", 53, "--hold-ms", 1000, "-o", "lan0",
                    "--send", "response")
    sites.start_oor(sites.a, resolver=served)
    sites.start_oor(sites.b)
    sites.wait_registered()
    for kind, address in ("A", sites.b.address), ("AAAA", sites.b.address6):
        burst = Burst(host, sites.b.host, address)
        assert resolve(host, sites.b.www, kind, server) == [address]
        assert burst.send().arrived() == list(range(20))
    counts = final_counts(tap)
    assert counts["holds_ready"] + counts["holds_expired"] == 2
