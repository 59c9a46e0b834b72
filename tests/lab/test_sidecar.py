"""`router = prime` beside an unmodified Open Overlay Router."""

import dns.message
import dns.rrset
import pytest

from lab import MAP_SERVER, Burst, TwoSites, connect, lisp, listed, resolve, wait_for
from lab.edge import Edge, Layout
from lab.visits import Visit, play


def start_sidecar(sites, site, where, serve, resolver="", extra=""):
    """Returns the sidecar, and the Map-Resolver for the router."""
    on_lan = where == "lan"
    namespace = sites.add_sidecar(site) if on_lan else site.router
    address = f"10.{site.number}.0.{2 if on_lan else 1}"
    config = sites.itr_config(
        site, 'triggers { enable = true interface = "lan0" }\n' + extra +
        (f'\nserve = {listed([address])}' if serve else ""), router="prime", server=None,
        resolver=resolver, rlocs=[site.sidecar_rloc if on_lan else site.rloc])
    return sites.lab.itr(namespace, config), address if serve else MAP_SERVER


@pytest.mark.parametrize("where", ["host", "lan"])
@pytest.mark.parametrize("serve", [False, True])
def test_a_first_burst_through_oor_arrives_whole(lab, where, serve):
    sites = TwoSites(lab, mapping_ms=20)
    sites.start_dns("hold-ms = 1000\nsend = {response}")
    sites.start_ms()
    sidecar, resolver = start_sidecar(sites, sites.a, where, serve,
                                      extra="prime { margin-ms = 200 }")
    sites.start_oor(sites.a, resolver=resolver)
    sites.start_oor(sites.b)
    sites.wait_registered()
    routes = sites.a.router.ip("route show table all", "rule show")
    seen = lab.capture(sites.b.host, "lan0")
    for kind, address in ("A", sites.b.address), ("AAAA", sites.b.address6):
        burst = Burst(sites.a.host, sites.b.host, address)
        assert resolve(sites.a.host, sites.b.www, kind) == [address]
        assert burst.send().arrived() == list(range(20))
    assert sidecar.stats()["primes_sent"] >= 2
    assert (sidecar.stats()["requests_served"] >= 2) == serve
    assert seen.tshark("udp.dstport == 9", "frame.number") == []
    assert sites.a.router.ip("route show table all", "rule show") == routes


@pytest.mark.parametrize("routers", [1, 2])
def test_only_several_routers_need_a_capability_and_its_lack_is_logged(lab, routers):
    edge = Edge(lab, Layout(routers=routers))
    edge.start()
    edge.sidecars[0].stop()
    sidecar = lab.itr(edge.sidecar_hosts[0], edge.sidecar_config(0),
                      wrapper=["setpriv", "--bounding-set", "-all"])
    if routers == 1:
        assert play(edge, [Visit("new", name, client=0) for name in range(5)]) == []
        assert "warning" not in sidecar.log()
    else:
        resolve(edge.clients[0], "n1.example", server=edge.resolver_address(0, 4))
        sidecar.wait_log("cannot prime router 10.1.0.1[12], which loses first.*CAP_NET_RAW")


@pytest.mark.parametrize("serve", [False, True])
def test_a_stopped_router_is_reported_once_and_not_waited_for(lab, serve):
    edge = Edge(lab, Layout(routers=2, serve=serve))
    edge.start()
    sidecar = edge.sidecars[0]
    assert play(edge, [Visit("new", name, client=name % 2) for name in range(4)]) == []
    assert sidecar.stats()["router_up"] == {"10.1.0.11": 1, "10.1.0.12": 1}
    edge.routers[1].kill()
    sidecar.wait_log("warning: router 10.1.0.12 (has stopped|was primed)")
    assert sidecar.stats()["router_up"] == {"10.1.0.11": 1, "10.1.0.12": 0}
    assert play(edge, [Visit("new", name, client=0) for name in range(4, 8)]) == []
    edge.routers[1].restart()
    sidecar.wait_log("router 10.1.0.12 works again")
    assert sidecar.log().count("answers do not wait for it") == 1


def test_oor_alone_loses_the_burst(lab):
    sites = TwoSites(lab, mapping_ms=500)
    sites.start_ms()
    sites.start_oor(sites.a)
    sites.start_oor(sites.b)
    sites.wait_registered()
    burst = Burst(sites.a.host, sites.b.host, sites.b.address).send()
    assert wait_for(lambda: burst.send(1).arrived(0.1))[0] >= 20


def test_a_subscription_gives_a_far_oor_its_return_path(sites):
    sites.start_ms()
    sites.start_itr(sites.a)
    sites.start_oor(sites.b, resolver="10.2.0.2")
    sites.wait_registered()
    sidecar, _ = start_sidecar(sites, sites.b, "lan", True, 'subscribe = {"paris.example"}')
    sidecar.wait_stat("requests_served", 2)
    assert Burst(sites.b.host, sites.a.host, sites.a.address).send().arrived() == list(range(20))
    connect(sites.a.host, sites.b.host, sites.b.address)


@pytest.mark.parametrize("where,serve", [("host", False), ("lan", False), ("lan", True)])
def test_a_changed_mapping_reaches_oor_by_smr(lab, where, serve):
    sites = TwoSites(lab)
    mappings = lab.write("mappings.txt", "10.3.0.0/24 192.0.2.13\n")
    server = sites.start_ms(f'mappings = "{mappings}"')
    third = sites.join(lab.namespace("third"), 13)
    third.ip("address add 192.0.2.14/24 dev wan0")
    old, new = third.udp("192.0.2.13", 4341), third.udp("192.0.2.14", 4341)
    sites.start_oor(sites.a, resolver="10.1.0.2" if serve else None)
    sites.wait_registered(sites.a)
    sidecar, _ = start_sidecar(sites, sites.a, where, serve, resolver='subscribe = {"10.3.0.0/16"}')
    sender = sites.a.host.udp(sites.a.address)

    def reaches(sock):
        sender.sendto(b"payload", ("10.3.0.10", 7))
        sock.settimeout(0.1)
        try:
            return sock.recv(2000).endswith(b"payload")
        except TimeoutError:
            return False

    sidecar.wait_stat("primes_sent")
    wait_for(lambda: reaches(old), "traffic at the old locator")
    mappings.write_text("10.3.0.0/24 192.0.2.14\n")
    server.reload()
    wait_for(lambda: reaches(new), "traffic at the new locator")
    assert sidecar.stats()["smrs_sent"] >= 1


def test_serve_answers_the_site_and_no_stranger(sites):
    sites.start_ms()
    sites.start_itr(sites.b)
    sites.wait_registered(sites.b)
    sidecar, address = start_sidecar(sites, sites.a, "lan", True)
    stranger = sites.join(sites.lab.namespace("stranger"), 66)
    stranger.ip(f"route add {address} via {sites.a.sidecar_rloc}")
    assert not lisp.ask(stranger.udp("192.0.2.66"), address, sites.b.address)
    sidecar.wait_stat("serve_refused")
    member = sites.a.host.udp(sites.a.address)
    assert wait_for(lambda: lisp.ask(member, address, sites.b.address))[0].eid == sites.b.eid


def test_locators_may_be_on_another_host_and_come_later(lab):
    host = lab.namespace("host", "192.0.2.1")
    mappings = lab.write("map.txt", "10.3.0.0/24 192.0.2.13\n10.4.0.0/24 192.0.2.14\n")
    lab.ms(host, f'listen = "192.0.2.1"\nmappings = "{mappings}"')
    itr = lab.itr(host, 'rlocs = "192.0.2.11"\nmap-resolver "192.0.2.1" {}\n'
                  'triggers { enable = true group = "127.0.0.2" from = "127.0.0.0/8" }')
    sender = host.udp("127.0.0.1")

    def fetch(address, eid):
        answer = dns.message.make_response(dns.message.make_query("www.example", "A"))
        answer.answer.append(dns.rrset.from_text("www.example.", 60, "IN", "A", address))
        sender.sendto(answer.to_wire(), ("127.0.0.2", 4342))
        itr.wait_row("cache", eid=eid)

    fetch("10.3.0.10", "10.3.0.0/24")
    host.ip("address add 192.0.2.11/32 dev lo")
    wait_for(lambda: "192.0.2.11:" in host.run("ss", "-uan").stdout, "a socket on the locator")
    fetch("10.4.0.10", "10.4.0.0/24")


def test_one_address_both_serves_and_takes_unicast_triggers(sites):
    sites.start_dns('group = {"10.1.0.2"}\nsend = {response}\nhold-ms = 1000')
    sites.start_ms()
    sites.start_itr(sites.b)
    sites.wait_registered(sites.b)
    sidecar = sites.lab.itr(sites.add_sidecar(sites.a), sites.itr_config(
        sites.a, 'serve = {"10.1.0.2"}\ntriggers { enable = true group = "10.1.0.2" }',
        router="none", server=None, rlocs=[sites.a.sidecar_rloc]))
    assert resolve(sites.a.host, sites.b.www) == [sites.b.address]
    assert sidecar.show("cache", eid=sites.b.eid)[0]["origin"] == "trigger"
    member = sites.a.host.udp(sites.a.address)
    assert lisp.ask(member, "10.1.0.2", sites.b.address, timeout=10)[0].eid == sites.b.eid
