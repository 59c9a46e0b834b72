"""What the module and the tap do alike: who hears them, replay, and the ways to a listener."""

import re
import shutil

import pytest

from dns_rig import AUTHORITY, LISTENER, Listener, Rig
from lab import BUILD, MAP_SERVER, TRIGGERS, lisp, resolve, wait_for

FAR = "10.3.0.0/24"
GROUP, GROUP6 = "239.255.43.42", "ff15::4342"
NAMES = 1000


@pytest.fixture(params=["module", "tap"])
def kind(request):
    return request.param


class Sender:
    """The resolver of site a, with the module or with a tap beside it."""

    def __init__(self, sites, kind, groups=(), records="www.nice A 10.3.0.1"):
        self.kind, self.host = kind, sites.resolver
        self.path = sites.lab.directory / "premap.prom"
        module = f'metrics-file = "{self.path}"\n' + "".join(
            f'group = {{"{group}"}}\n' for group in groups)
        self.process = sites.start_dns(module if kind == "module" else None, records)
        if kind == "tap":
            self.process = sites.lab.tap(self.host, "-i", "lan0", "-o", "lan0", "--metrics",
                                         "127.0.0.1:9102", *(f"-g{group}" for group in groups))

    def metrics(self):
        if self.kind == "module":
            return self.path.read_text() if self.path.exists() else ""
        with self.host.connect("127.0.0.1", 9102) as sock, sock.makefile() as answer:
            sock.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
            return answer.read().partition("\n\n")[2]

    def wait_gauge(self, name, level):
        wait_for(lambda: f"premap_{self.kind}_{name} {level}\n" in self.metrics(), name)


def start_listener(sites, mappings=f"{FAR} 192.0.2.13\n", **options):
    sites.start_ms(f'mappings = "{sites.lab.write("map.txt", mappings)}"')
    return sites.start_itr(sites.a, TRIGGERS, **{"router": "none", "server": None, **options})


def test_nobody_and_a_silent_listener_are_logged_once_while_dns_is_idle(sites, kind):
    sender = Sender(sites, kind)
    sender.process.wait_log(f"no listener answers at {GROUP}: multicast does not cross", 5)
    sender.wait_gauge("listeners", 0)
    itr = start_listener(sites)
    sender.process.wait_log("listener 10.1.0.1 answers$", 5)
    sender.wait_gauge('listener_up{listener="10.1.0.1"}', 1)
    sender.wait_gauge('listener_slow{listener="10.1.0.1"}', 0)
    sender.host.run("promtool", "check", "metrics", stdin=sender.metrics())
    assert itr.stats()["triggers_received"] == 0
    itr.stop()
    sender.process.wait_log("listener 10.1.0.1 has fallen silent", 5)
    sender.wait_gauge('listener_up{listener="10.1.0.1"}', 0)
    itr.restart()
    sender.process.wait_log("listener 10.1.0.1 answers again", 5)
    assert len(re.findall("listener (?:answers|10|fd)", sender.process.log())) == 4


def test_a_listed_router_that_never_answers_is_named(sites, kind):
    sender = Sender(sites, kind, ["10.1.0.10"])
    sender.process.wait_log("listener 10.1.0.10 does not answer", 5)
    sender.wait_gauge('listener_up{listener="10.1.0.10"}', 0)


def test_a_new_restarted_or_cleared_listener_is_warmed_with_no_look_up(sites, kind):
    stems = [f"10.{4 + number // 250}.{number % 250}" for number in range(NAMES)]
    Sender(sites, kind, records="".join(f"n{n} A {stem}.1\n" for n, stem in enumerate(stems)))
    for number in range(NAMES):
        assert resolve(sites.a.host, f"n{number}.example")
    itr = start_listener(sites, "".join(f"{stem}.0/24 192.0.2.13\n" for stem in stems))
    for forget in itr.clear, itr.restart, None:
        wait_for(lambda: len(itr.show("cache")) == NAMES, "all mappings", 3)
        assert itr.show("names", name=".") == []
        if forget:
            forget()


def test_after_three_holds_none_waits_until_the_listener_has_fetched(lab):
    rig = Rig(lab)
    rig.listener.ready, rig.listener.fetched = False, 7
    unbound = rig.start('hold-ms = 100\nmetrics-file = "premap.prom"')
    for number in range(8):
        assert rig.ask(f"{number}.any.example")
    unbound.wait_log(f"listener {LISTENER} has let three holds in a row run out", 5)
    wait_for(lambda: f'listener_slow{{listener="{LISTENER}"}} 1\n'
             in (lab.directory / "premap.prom").read_text())
    rig.listener.ready, rig.listener.fetched = True, 8
    unbound.wait_log(f"listener {LISTENER} is waited for again", 5)
    assert rig.ask("www.example") and unbound.stop() == 0
    assert "holds_ready=1 holds_expired=3 " in unbound.log()


def remove_from_lan(sites, version):
    for host in sites.resolver, sites.a.router, sites.a.host:
        host.run("ip", f"-{version}", "addr", "flush", "dev", "lan0", "scope", "global")


def test_the_default_group_works_on_a_lan_that_has_only_ipv6(lab, sites, kind):
    remove_from_lan(sites, 4)
    sites.resolver.sysctl("ipv4/ip_nonlocal_bind", 1)  # Unbound is told to listen there too
    itr, sender = start_listener(sites), Sender(sites, kind)
    sender.wait_gauge('listener_up{listener="fd00:1::1"}', 1)
    assert resolve(sites.a.host, "www.nice.example", server="fd00:1::53")
    itr.wait_row("cache", eid=FAR)
    events = itr.watch()
    lab.cli(sites.resolver, "trigger", "10.3.0.9", "-o", "lan0")
    events.wait("trigger", addresses=["10.3.0.9"])
    assert "warning" not in sender.process.log() + itr.log()


@pytest.mark.parametrize("lan", ["ipv4", "dual"])
def test_where_ipv4_works_nothing_is_sent_by_ipv6(sites, kind, lan):
    four, six = (Listener(sites.a.router.udp(group, lisp.PORT, "lan0"), number)
                 for number, group in enumerate([GROUP, GROUP6]))
    if lan == "ipv4":
        remove_from_lan(sites, 6)
        sites.resolver.sysctl("ipv6/ip_nonlocal_bind", 1)
        four.silent = True
    sender = Sender(sites, kind)
    assert resolve(sites.a.host, "www.nice.example")
    wait_for(lambda: len(four.checks) > 4, "checks")
    assert len(four.all(form="response")) == 1 and not six.triggers + six.checks + six.replays
    assert "cannot" not in sender.process.log()


def expect_trigger(sites, events, router, number):
    """Repeats it, as an address that has just come takes a moment to be noticed."""
    address = f"10.3.0.{number}"
    wait_for(lambda: sites.lab.cli(sites.a.host, "trigger", address, "-g", router)
             and events.all("trigger", addresses=[address]), f"a trigger to {router}")


@pytest.mark.parametrize("router, extra", [("none", ""), ("builtin", ""),
                                           ("none", "serve = 10.1.0.1\n")])
def test_a_listener_takes_triggers_at_its_own_addresses(lab, sites, router, extra):
    sites.start_ms(f'mappings = "{lab.write("map.txt", f"{FAR} 192.0.2.13")}"')
    itr = sites.start_itr(sites.a, TRIGGERS + extra, router=router)
    events = itr.watch()
    sites.a.router.ip("addr add 10.1.0.254/24 dev lan0")
    sites.a.host.run("ip", "neigh", "replace", "10.1.0.254", "dev", "lan0", "lladdr",
                     sites.a.lan.port(sites.a.router).mac)
    addresses = ["10.1.0.1", "fd00:1::1", "10.1.0.254"] + [sites.a.rloc] * (router == "builtin")
    for number, address in enumerate(addresses):
        expect_trigger(sites, events, address, number)
    sites.resolver.ip(f"route add {sites.a.rloc} via 10.1.0.1")
    Sender(sites, "module", addresses[-1:]).wait_gauge(
        f'listener_up{{listener="{addresses[-1]}"}}', 1)
    if extra:
        assert "192.0.2.13" in lab.cli(sites.a.host, "lookup", "10.3.0.1", "-m", "10.1.0.1").stdout
    assert itr.stats()["malformed"] == 0


@pytest.mark.parametrize("server_first", [True, False])
@pytest.mark.parametrize("raw", [True, False])
def test_a_server_on_the_listeners_host_keeps_its_traffic(lab, sites, server_first, raw):
    def start_server():
        lab.ms(sites.a.router, f'mappings = "{lab.write("map.txt", f"{FAR} 192.0.2.13")}"')

    if server_first:
        start_server()
    itr = lab.itr(sites.a.router, sites.itr_config(sites.a, TRIGGERS, router="none", server=None),
                  wrapper=[] if raw else ["setpriv", "--bounding-set=-net_raw"])
    if not server_first:
        start_server()
    for number, address in enumerate(["10.1.0.1", "fd00:1::1"]):
        assert "192.0.2.13" in lab.cli(sites.a.host, "lookup", "10.3.0.1", "-m", address).stdout
        if raw:
            expect_trigger(sites, itr.watch(), address, number)
    assert itr.log().count("start with CAP_NET_RAW") == (not raw)
    assert itr.stats()["triggers_malformed"] == 0


def test_oor_still_answers_at_the_address_that_takes_triggers(lab, sites):
    sites.start_ms()
    sites.start_oor(sites.a)
    sites.wait_registered(sites.a)
    itr = sites.start_itr(sites.a, TRIGGERS + "prime { routers = 10.1.0.1 }", router="prime",
                          server=None)
    expect_trigger(sites, itr.watch(), "10.1.0.1", 1)
    with sites.a.host.udp(sites.a.address) as sock:
        assert lisp.ask(sock, "10.1.0.1", sites.a.address)[0].locators
    with sites.map_server.udp(MAP_SERVER) as sock:
        assert lisp.ask(sock, sites.a.rloc, sites.a.address)[0].locators


def test_a_repeated_flag_drops_no_value(lab):
    host = lab.namespace()
    routers = [host.udp(address, lisp.PORT) for address in ("127.0.0.2", "::1")]
    lab.cli(host, "trigger", "10.3.0.1", "-g", "127.0.0.2", "-g", "::1", "--ttl=2", "--ttl=2")
    for router in routers:
        assert lisp.parse(router.recv(2000)).eids == ["10.3.0.1/32"]
    for words in ("trigger 10.3.0.1 -g ::1 -p 1 -p 2", "lookup 10.3.0.1 -m 127.0.0.2 -m ::1",
                  "tap -r a -r b", "show stats -s a --socket b"):
        done = lab.cli(host, *words.split(), check=False)
        assert done.returncode == 2 and "takes one value" in done.stderr


@pytest.mark.parametrize("outside", [True, False])
def test_paths_are_found_inside_unbounds_chroot(lab, outside):
    rig = Rig(lab, key="secret")
    lab.nsd(rig.host, {"example": "www A 10.2.0.10"}, [AUTHORITY])
    module = lab.directory / "premap.so"
    inside = lab.directory / module.relative_to("/")
    inside.parent.mkdir(parents=True)
    for path in module, inside:
        shutil.copy(BUILD / "lib/premap.so", path)
    root = lab.directory if outside else ""
    lab.write("key", "secret")
    lab.write("own.conf", f'group = {{"{LISTENER}"}}\nkey-file = "{root}/key"\n'
                          f'metrics-file = "{root}/premap.prom"')
    lab.unbound(rig.host, None, stubs={"example": AUTHORITY},
                env={"PREMAP_MODULE_CONF": f"{root}/own.conf"},
                server=f'chroot: "{lab.directory}"\nmodule-config: "dynlib iterator"',
                clauses=f'dynlib:\n dynlib-file: "{module}"')
    assert rig.ask("www.example") and rig.listener.wait(form="response")
    wait_for((lab.directory / "premap.prom").exists, "the metrics")
