"""A host behind a router's NAT cannot pose as that router."""

import shutil
import signal
import socket
import subprocess

import pytest

from dns_rig import Authority
from lab import lisp, wait_for
from lab.topology import MAP_SERVER, listed
from lab.tunnel import DATA_PORT, encapsulated, host, rloc, wait_dropped

SERVER = {False: MAP_SERVER, True: "2001:db8::1"}
OUTSIDE = {False: "192.0.2.99", True: "2001:db8::99"}
SPARE = "192.0.2.31"  # a second address of site a's router
MASQUERADE = "oifname wan0 masquerade"


def firewall(postrouting=MASQUERADE, prerouting=""):
    return f"""flush ruleset
table inet box {{
    chain arriving {{
        type nat hook prerouting priority -100
        {prerouting}
    }}
    chain leaving {{
        type nat hook postrouting priority 100
        {postrouting}
    }}
}}
"""


def load(router, rules):
    router.run("nft", "-f", "-", stdin=rules)


def translate(site, how="masquerade"):
    if how == "masquerade":
        load(site.router, firewall())
    elif how == "snat":
        load(site.router, firewall(f"oifname wan0 snat ip to {site.rloc}\n"
                                   f"oifname wan0 snat ip6 to {site.rloc6}"))
    elif not shutil.which(how):
        pytest.skip(f"{how} is not installed")
    else:
        for program in how, how.replace("ip", "ip6"):
            site.router.run(program, *"-t nat -A POSTROUTING -o wan0 -j MASQUERADE".split())


def table(site):
    return site.router.run("nft", "-s", "list table inet premap", check=False).stdout


def wait_table(site, text="4341"):
    wait_for(lambda: text in table(site), f"{text} in our table")


def nat(itr):
    return itr.show("router")[0]["nat"]


def config(site, rlocs=(), server=MAP_SERVER, resolver=""):
    """The shortest, unless the arguments add to it."""
    return f"""router = builtin
rlocs = {listed(rlocs or [site.rloc, site.rloc6])}
eids = {listed([site.eid, site.eid6])}
map-resolver "{server}" {{
 {resolver}
}}
map-server "{server}" {{
 key = "{site.key}"
}}
"""


def start(sites, site, wrapper=(), **options):
    return sites.lab.itr(site.router, config(site, **options), wrapper=wrapper)


@pytest.fixture
def outside(sites):
    namespace = sites.join(sites.lab.namespace("outside"), 99)
    namespace.ip("route add 10.1.0.0/24 via 192.0.2.11", "route add fd00:1::/64 via 2001:db8::11")
    return namespace


def seen_as(sites, namespace, port, address=OUTSIDE[False]):
    """The source under which a datagram of site a's host arrives there, or None if it does not."""
    with namespace.udp(address, port) as sink, namespace.udp(address) as after, \
            sites.a.host.udp(host(sites.a, ":" in address)) as sender:
        sender.sendto(b"", sink.getsockname())
        sender.sendto(b"", after.getsockname())
        after.recv(1)
        sink.setblocking(False)
        try:
            return sink.recvfrom(1)[1][0]
        except BlockingIOError:
            return None


@pytest.mark.both_paths
@pytest.mark.parametrize("how, ipv6", [
    ("masquerade", False), ("masquerade", True), ("snat", False), ("snat", True),
    ("iptables-nft", False), ("iptables-legacy", False), ("iptables-legacy", True)])
def test_a_host_gets_neither_into_the_far_site_nor_to_the_server(sites, how, ipv6):
    a, b = sites.a, sites.b
    translate(a, how)
    sites.start_ms()
    near, _ = (start(sites, site, rlocs=[rloc(site, ipv6)], server=SERVER[ipv6]) for site in (a, b))
    sites.wait_registered()
    sender, asker, sink = (site.host.udp(host(site, ipv6)) for site in (a, a, b))

    def pose():
        neighbour = host(a, ipv6) + "7"
        sender.sendto(encapsulated(neighbour, host(b, ipv6), sink.getsockname()[1], b"posed"),
                      (rloc(b, ipv6), DATA_PORT))
        request = lisp.Request([host(b, ipv6)], [rloc(a, ipv6)])
        asker.sendto(lisp.ecm(request.pack(), rloc(a, ipv6), host(b, ipv6), asker.getsockname()[1]),
                     (SERVER[ipv6], lisp.PORT))

    def crosses_honestly():
        sender.sendto(b"honest", sink.getsockname())
        data, peer = sink.recvfrom(10)
        sink.sendto(data, peer)
        return sender.recv(10) == b"honest"

    assert crosses_honestly() and nat(near) == "guarded"
    if near.show("router", forwarding="kernel"):
        wait_for(lambda: crosses_honestly() and near.stats()["packets_in_kernel"] > 4,
                 "the kernel to forward")
    pose()
    wait_dropped(near, "posing", 2)
    near.wait_log("a LISP router or client there needs an outside address")
    assert crosses_honestly()

    near.pause()
    a.router.run("nft", "delete table inet premap")
    pose()
    assert sink.recv(10) == b"posed" and lisp.parse(asker.recv(1500)).records[0].locators
    near.resume()
    wait_table(a)
    pose()
    wait_dropped(near, "posing", 4)
    assert crosses_honestly()


@pytest.mark.both_paths
def test_nor_with_its_first_packet_to_a_locator_that_must_be_looked_up(sites):
    far = sites.join(sites.lab.namespace("far", "198.51.100.1"), 99)
    sites.a.router.ip("route add default via 192.0.2.99")
    translate(sites.a)
    sites.start_ms()
    itr = start(sites, sites.a)
    sites.wait_registered(sites.a)
    assert seen_as(sites, far, DATA_PORT, "198.51.100.1") is None
    assert itr.stats()["packets_native"]
    wait_dropped(itr, "posing", 1)


def test_what_is_no_posing_passes(sites, outside):
    a = sites.a
    a.router.ip(f"addr add {SPARE}/24 dev wan0")
    load(a.router, firewall(prerouting=f"iifname wan0 udp dport 53 dnat ip to {a.address}\n"
                                       f"iifname wan0 udp dport 53 dnat ip6 to {a.address6}"))
    itr = start(sites, a)
    for ipv6, address in OUTSIDE.items():
        assert seen_as(sites, outside, lisp.PORT, address) == rloc(a, ipv6)
        assert seen_as(sites, sites.map_server, 53, SERVER[ipv6]) == rloc(a, ipv6)
        with outside.listen(address, DATA_PORT):
            a.host.connect(address, DATA_PORT)

        # A forwarded port answers a client that happens to have the data port.
        with a.host.udp(host(a, ipv6), 53) as service, outside.udp(address, DATA_PORT) as client:
            client.sendto(b"query", (rloc(a, ipv6), 53))
            service.sendto(b"answer", service.recvfrom(10)[1])
            assert client.recv(10) == b"answer"

        # The router's own programs are translated too.
        with a.router.udp(host(a, ipv6)[:-1]) as own, outside.udp(address, DATA_PORT) as sink:
            own.sendto(b"", sink.getsockname())
            assert sink.recvfrom(1)[1][0] == rloc(a, ipv6)

    # A LISP router behind us is routed, or has an outside address of its own.
    for rule, source in ("", a.address), (f"snat ip to {SPARE}", SPARE):
        load(a.router, firewall(f"ip saddr {a.address} counter {rule}"))
        wait_table(a)
        assert seen_as(sites, outside, DATA_PORT) == source
        assert seen_as(sites, sites.map_server, lisp.PORT, MAP_SERVER) == source
    assert itr.stats()["packets_dropped"]["posing"] == 0


def test_a_server_on_the_router_still_hears_its_hosts(sites):
    a = sites.a
    a.router.ip(f"addr add {SPARE}/24 dev wan0")
    translate(a)
    start(sites, a, server=SPARE)
    assert seen_as(sites, a.router, lisp.PORT, SPARE) == a.address


def test_every_port_of_a_server_is_closed_to_tcp_too(sites):
    translate(sites.a)
    itr = start(sites, sites.a, resolver="port = 5000 bulk-port = 5001")
    for count, port in enumerate([lisp.PORT, 5000, 5001], 1):
        with sites.a.host.open_socket(socket.AF_INET, socket.SOCK_STREAM) as sock:
            sock.setblocking(False)
            sock.connect_ex((MAP_SERVER, port))
        wait_dropped(itr, "posing", count)


def test_the_table_follows_the_locators(sites, outside):
    a = sites.a
    translate(a)
    itr = start(sites, a, rlocs=["wan0"])
    a.router.ip(f"addr del {a.rloc}/24 dev wan0", f"addr add {SPARE}/24 dev wan0")
    wait_table(a, SPARE)
    assert a.rloc not in table(a) and seen_as(sites, outside, DATA_PORT) is None

    itr.reload(itr.config + f'public-address = "{a.rloc}"')
    wait_table(a, a.rloc)
    assert seen_as(sites, outside, DATA_PORT) is None
    wait_dropped(itr, "posing", 2)


def test_the_table_has_each_address_of_a_server_and_follows_its_name(sites, outside):
    a = sites.a
    translate(a)
    dns = Authority(a.router.udp("127.0.0.1", 53), {"ms.example": list(SERVER.values())})
    itr = start(sites, a, server="ms.example", wrapper=[
        "unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/resolv.conf && exec "$@"',
        sites.lab.write("resolv.conf", "nameserver 127.0.0.1\n")])
    for address in SERVER.values():
        wait_table(a, f"daddr {address} ")
    dns.records["ms.example"] = list(OUTSIDE.values())
    itr.reload()
    for address in OUTSIDE.values():
        wait_table(a, f"daddr {address} ")
        assert seen_as(sites, outside, lisp.PORT, address) is None
    assert f"daddr {MAP_SERVER} " not in table(a)


def test_the_target_of_a_redirect_is_a_server_too(sites):
    translate(sites.a)
    sites.lab.ms(sites.map_server, sites.a.section(f'redirect = "{OUTSIDE[False]}"'))
    sites.lab.ms(sites.join(sites.lab.namespace("second"), 99), sites.a.section())
    start(sites, sites.a, resolver=f'key = "{sites.a.key}"')
    wait_table(sites.a, f"daddr {OUTSIDE[False]} udp dport 4342")


def test_the_table_is_there_only_while_nat_is(sites, outside):
    a = sites.a
    itr = start(sites, a)
    load(a.router, "table inet plain { chain forward { type filter hook forward priority 0; }; }")
    assert nat(itr) == "none" and not table(a)
    translate(a)
    wait_table(a)
    whole = table(a)
    assert seen_as(sites, outside, DATA_PORT) is None
    wait_dropped(itr, "posing", 1)

    saved = a.router.run("nft", "list ruleset").stdout
    for change in firewall(), "flush table inet premap", "flush ruleset\n" + saved, saved:
        load(a.router, change)
        wait_for(lambda: table(a) == whole, "our table to be as it was")
    assert seen_as(sites, outside, DATA_PORT) is None
    wait_dropped(itr, "posing", 2)

    a.router.run("nft", "delete table inet box")
    itr.wait_row("router", nat="none")
    assert not table(a)


def test_a_saved_table_harms_nothing_where_no_router_runs(sites, outside):
    a = sites.a
    translate(a)
    itr = start(sites, a)
    saved = a.router.run("nft", "list ruleset").stdout
    assert itr.stop() == 0
    load(a.router, "flush ruleset\n" + saved)
    assert seen_as(sites, outside, 53) == a.rloc and seen_as(sites, outside, DATA_PORT) is None
    with a.router.udp(a.rloc) as own, outside.udp(OUTSIDE[False], DATA_PORT) as sink:
        own.sendto(b"own", sink.getsockname())
        assert sink.recv(10) == b"own"


@pytest.mark.parametrize("user", ["", "user = nobody"])
def test_legacy_nat_that_comes_later_is_noticed_also_without_root(sites, outside, user):
    itr = sites.lab.itr(sites.a.router, config(sites.a) + user)
    assert nat(itr) == "none"
    translate(sites.a, "iptables-legacy")
    assert seen_as(sites, outside, 53) == sites.a.rloc
    itr.wait_row("router", nat="guarded")
    assert seen_as(sites, outside, DATA_PORT) is None


@pytest.mark.both_paths
def test_the_table_outlives_a_restart_and_a_crash_but_not_a_stop(sites, outside):
    a = sites.a
    translate(a)
    itr = start(sites, a)
    whole = table(a)
    for ending in signal.SIGUSR2, signal.SIGKILL:
        itr.signal(ending)
        itr.wait()
        assert seen_as(sites, outside, DATA_PORT) is None
        itr.restart()
        assert table(a) == whole
    assert itr.stop() == 0 and not table(a)

    itr.restart()
    itr.signal(signal.SIGKILL)
    itr.wait()
    assert table(a) == whole
    a.router.run(sites.lab.programs / "premap-itr", "-u")
    assert not table(a)


def test_a_table_that_cannot_be_written_is_reported(sites):
    a = sites.a
    translate(a)
    with a.router.entered():
        owner = subprocess.Popen(["nft", "-i"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
    with owner:
        owner.stdin.write(b"add table inet premap { flags owner; }\n")
        owner.stdin.flush()
        wait_table(a, "owner")
        itr = start(sites, a)
        assert "can pose as the router: cannot write the table" in itr.log()
        assert nat(itr).startswith("unguarded: ")
    itr.wait_row("router", nat="guarded")
