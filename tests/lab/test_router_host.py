"""The builtin router and its host: routes, reloads, privileges and interfaces that change."""

import threading
from pathlib import Path

import pytest

from lab import Burst, LabError, listed, wait_for
from lab.tunnel import (DATA_PORT, Sink, both_mapped, host, mapped, serve, start_pair, start_router,
                        stop_for_good, transfer)


def routing(namespace):
    """Every rule and link, and every route that the kernel did not make."""
    lines = [line for flag in ("-4", "-6") for what in (["rule"], ["route", "show", "table", "all"])
             for line in namespace.run("ip", flag, *what).stdout.splitlines()]
    return sorted(line for line in lines if "proto kernel" not in line), \
        len(namespace.run("ip", "-o", "link").stdout.splitlines())


def crosses(sites, timeout=5):
    """Both families, both ways."""
    return all(Burst(source.host, target.host, host(target, ipv6)).send(1).arrived(timeout)
               for source, target in ((sites.a, sites.b), (sites.b, sites.a))
               for ipv6 in (False, True))


@pytest.mark.both_paths
def test_it_leaves_the_host_as_it_found_it(sites):
    sites.a.router.ip("rule add from 10.8.0.0/16 lookup 4341 priority 4342",
                      "route add 10.8.0.0/16 dev lan0 table 4341")
    before = routing(sites.a.router)
    _, itr, _ = start_pair(sites)
    running = routing(sites.a.router)
    itr.reload(sites.itr_config(sites.a, "builtin {\nrule-priority = 900\n}", server=None))
    itr.kill()
    assert before != routing(sites.a.router) != running
    itr.configure(sites.itr_config(sites.a, server=None))
    itr.restart()
    assert routing(sites.a.router) == running and crosses(sites)
    stop_for_good(sites, itr)
    assert routing(sites.a.router) == before


def test_a_second_router_is_refused_and_does_no_harm(sites):
    start_pair(sites)
    with pytest.raises(LabError, match="4341: another LISP router has it"):
        start_router(sites, sites.a, 'device = "premap1"', extra="port = 4400")
    assert crosses(sites)


def test_reloads_lose_no_packet(sites):
    _, itr, _ = start_pair(sites)
    receiver, sender = sites.b.host.udp(sites.b.address), sites.a.host.udp()
    base, done, passed = itr.config, threading.Event(), []
    wider = base.replace("eids = {", 'eids = {"[3]10.1.3.0/24", ').replace('"10.0.0.0/8"',
                                                                           '"10.0.0.0/9"')

    def ping():
        while not done.is_set():
            sender.sendto(b"", receiver.getsockname())
            passed.append(receiver.recv(1))
        passed.append("all")

    flow = threading.Thread(target=ping)
    flow.start()
    try:
        wait_for(lambda: passed)
        before = routing(sites.a.router)
        moved = base.replace("builtin {", "builtin {\ntable = 4342")
        for config in 5 * [wider, moved, wider, base]:
            itr.reload(config)
    finally:
        done.set()
        flow.join()
    assert passed[-1] == "all"
    assert [len(routing(sites.a.router)[0]), itr.stats()["packets_native"]] == [len(before[0]), 0]


def test_a_reload_changes_the_device_or_keeps_the_old_one(sites):
    _, itr, _ = start_pair(sites)
    base = itr.config
    assert "another kind" in itr.reload(base.replace("builtin {", 'builtin {\ndevice = "lan0"'),
                                        ok=False)
    many = "".join(f'"[{n}]10.1.{n}.0/24", ' for n in range(1, 65))
    assert "64 instances" in itr.reload(base.replace("eids = {", "eids = {" + many)
                                        .replace("builtin {", "builtin {\nmtu = 1400"), ok=False)
    assert "mtu 1464" in sites.a.router.ip("link show premap0") and crosses(sites)
    itr.reload(base.replace("builtin {", 'builtin {\ndevice = "lisp0"'))
    assert "premap0" not in sites.a.router.ip("link", "rule") and crosses(sites)


@pytest.mark.parametrize("commands", [["link set premap0 down", "link set premap0 up"],
                                      ["link set premap0 down"], ["link del premap0"]],
                         ids=["flap", "down", "deleted"])
def test_the_device_and_its_routes_come_back(sites, commands):
    start_pair(sites)
    assert crosses(sites)
    sites.a.router.ip(*commands)
    wait_for(lambda: crosses(sites, 0.2), "traffic to cross again")


def test_a_locator_may_come_late_flap_and_be_replaced(sites):
    router, first, second = sites.a.router, "192.0.2.31", "192.0.2.32"
    serve(sites, mapped(sites.b, sites.b.rloc))
    router.ip(f"addr del {sites.a.rloc}/24 dev wan0")
    sites.start_itr(sites.a, server=None, rlocs=[f"{first},1", f"{second},2"])
    etr, sender = Sink(sites.b.router, sites.b.rloc, DATA_PORT), sites.a.host.udp()
    etr.socket.settimeout(0.1)

    def wait_source(address, mark):
        def look():
            sender.sendto(mark, (sites.b.address, 9))
            try:
                while True:
                    got = etr.receive()
                    if got.data.endswith(mark) and got.sender[0] == address:
                        return True
            except TimeoutError:
                return False

        wait_for(look, f"a packet from {address}")

    router.ip(f"addr add {second}/24 dev wan0")
    wait_source(second, b"late")
    router.ip(f"addr add {first}/24 dev wan0")
    wait_source(first, b"better")
    router.ip("link set wan0 down", "link set wan0 up")
    wait_source(first, b"flapped")
    router.ip(f"addr del {first}/24 dev wan0")
    wait_source(second, b"removed")


def test_a_locator_changed_at_reload_is_announced(sites):
    sites.start_ms()
    itr, etr = sites.start_itr(sites.a), sites.start_itr(sites.b)
    sites.wait_registered()
    assert crosses(sites)
    new = sites.b.sidecar_rloc
    sites.b.router.ip(f"addr add {new}/24 dev wan0")
    etr.reload(sites.itr_config(sites.b, rlocs=[new]))
    for eid in sites.b.eid, sites.b.eid6:
        wait_for(lambda: [locator["address"] for row in itr.show("cache", eid=eid)
                          for locator in row["locators"]] == [new], f"{eid} to move")
    with sites.b.router.drop(f"ip daddr {sites.b.rloc}"):
        assert crosses(sites)


def test_a_locator_may_lie_inside_a_covering_prefix(sites):
    serve(sites, both_mapped(sites))
    start_router(sites, sites.b)
    around = '", "'.join(f"192.0.{third}.{last}" for third in (1, 3) for last in range(150))
    config = sites.itr_config(sites.a, server=None).replace(sites.a.eid6, around)
    itr = sites.lab.itr(sites.a.router, config.replace("10.0.0.0/8", "0.0.0.0/0"))
    assert Burst(sites.a.host, sites.b.host, sites.b.address).send(1).arrived() == [0]
    assert itr.stats()["packets_native"] == 0


def test_many_eids_need_few_rules(sites):
    """10.1.1.0/24 lies between our prefixes, and is neither ours nor LISP's."""
    serve(sites, both_mapped(sites))
    start_router(sites, sites.b)
    eids = [sites.a.eid, sites.a.eid6, *(f"10.1.{2 + n // 64}.{n % 64 * 4}/30" for n in range(300))]
    itr = sites.lab.itr(sites.a.router, sites.itr_config(sites.a, server=None).replace(
        listed(eids[:2]), listed(eids)))
    assert sites.a.router.ip("rule").count("lookup 4341") == 1
    assert transfer(sites.a.host, sites.b.host, sites.b.address, 100_000) and crosses(sites)

    neighbour = sites.a.join(sites.lab.namespace("neighbour", "10.1.2.1"), 20)
    sites.a.router.ip("route add 10.1.2.1 via 10.1.0.20", "route add 10.1.1.1 via 10.1.0.10")
    sites.a.router.sysctl("ipv4/conf/all/send_redirects", 0)
    sites.a.host.ip("addr add 10.1.1.1/32 dev lan0")
    sink = Sink(neighbour, "10.1.2.1")
    for source in sites.a.address, "10.1.1.1":
        sites.a.host.udp(source).sendto(b"local", sink.name)
        assert sink.receive()[:3] == (b"local", 0, 63)
    assert itr.stats()["packets_native"] == 2


def test_it_needs_only_cap_net_admin(sites):
    """As under systemd. /dev/net/tun is open to all, as udev leaves it."""
    serve(sites, both_mapped(sites))
    start_router(sites, sites.b)
    sites.a.router.sysctl("ipv4/conf/all/rp_filter", 1)
    sites.lab.directory.chmod(0o777)
    before = routing(sites.a.router)
    script = ('mount -t tmpfs tmpfs /dev/net && mknod -m 666 /dev/net/tun c 10 200 && '
              'cp "$0" /dev/net/itr && exec setpriv --reuid 65534 --regid 65534 --clear-groups '
              '--inh-caps +net_admin --ambient-caps +net_admin --pdeathsig TERM /dev/net/itr "$@"')
    itr = sites.lab.itr(sites.a.router, sites.itr_config(sites.a, server=None),
                        wrapper=["unshare", "--mount", "sh", "-c", script])
    status = Path(f"/proc/{itr.pid}/status").read_text()
    assert "Uid:\t65534" in status and "CapEff:\t0000000000001000" in status
    itr.reload(itr.config + 'builtin {\ndevice = "lisp0"\n}')
    assert crosses(sites)
    stop_for_good(sites, itr)
    assert routing(sites.a.router) == before


def test_forwarding_is_left_to_the_operator(sites):
    sites.a.router.sysctl("ipv4/ip_forward", 0)
    log = start_router(sites, sites.a).log()
    assert "ipv4/ip_forward is 0" in log and "ipv6" not in log
    assert sites.a.router.run("cat", "/proc/sys/net/ipv4/ip_forward").stdout == "0\n"
