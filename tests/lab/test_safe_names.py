"""Names stay inside, and triggers come from inside, with no `interface` set."""

import socket
import struct

import dns.edns
import dns.message
import pytest

from dns_rig import AUTHORITY, Listener, counters
from lab import lisp, query, resolve, wait_for

GROUP, GROUP6 = "239.255.43.42", "ff15::4342"
ENABLED = "triggers { enable = true }\n"
IP_TRANSPARENT, IPV6_TRANSPARENT = 19, 75


class Wire:
    """The UDP datagrams to port 4342 that leave a host by one link, checks included."""

    def __init__(self, host, interface):
        self._socket = host.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        self._socket.bind((interface, 3))
        self._socket.setblocking(False)
        self._seen = []

    def sent(self, word=""):
        while True:
            try:
                packet, (_, protocol, kind, *_) = self._socket.recvfrom(2000)
            except BlockingIOError:
                return [data for data in self._seen if word.encode() in data]
            at = {0x0800: 20, 0x86DD: 40}.get(protocol)
            if at and kind == socket.PACKET_OUTGOING and \
                    packet[at + 2:at + 4] == struct.pack("!H", lisp.PORT):
                self._seen.append(packet[at + 8:])


class Gateway:
    """A host with a LAN, and an uplink that has the default routes. Its resolver answers both."""

    def __init__(self, lab, lan=("10.1.0.1/24", "fd00:1:0:1::1/64")):
        self.lab = lab
        self.host, self.client, self.provider = (
            lab.namespace(name) for name in ("gateway", "client", "provider"))
        self.lan, wan = lab.segment("lan", arp=True), lab.segment("wan", arp=True)
        self.addresses = [address.partition("/")[0] for address in lan]
        wan.attach(self.host, "wan0", "192.0.2.11/24", "2001:db8::11/64")
        wan.attach(self.provider, "wan0", "192.0.2.1/24", "2001:db8::1/64")
        self.lan.attach(self.host, "lan0", *lan)
        self.lan.attach(self.client, "lan0", "10.1.0.10/24", "fd00:1:0:1::10/64")
        self.host.ip("route add default via 192.0.2.1", "route add default via 2001:db8::1")
        self.provider.ip("route add default via 192.0.2.11", "route add default via 2001:db8::11")
        self.wan, self.inside = Wire(self.host, "wan0"), Wire(self.host, "lan0")

    def start_dns(self, module="", **options):
        self.lab.nsd(self.host, {"example": "* A 10.2.0.10\naway A 10.3.0.10"}, [AUTHORITY])
        return self.lab.unbound(
            self.host, module, stubs={"example": AUTHORITY},
            listen=["127.0.0.1", "::1", "192.0.2.11", "2001:db8::11", *self.addresses], **options)

    def start_sender(self, kind):
        if kind == "module":
            return self.start_dns()
        self.start_dns(None)
        return self.lab.tap(self.host, "-i", "any")

    def listen(self, group=GROUP, **options):
        return Listener(self.client.udp(group, lisp.PORT, "lan0"), **options)

    def start_itr(self, triggers=""):
        return self.lab.itr(self.host, 'eids = {"10.1.0.0/16", "fd00:1::/32"}\n'
                            'map-resolver "127.0.0.9" { }\n'
                            f'triggers {{ enable = true {triggers} }}')


def for_subnet(name, address, length):
    return dns.message.make_query(name, "A", options=[dns.edns.ECSOption(address, length)])


def trigger(name):
    """A query as the sender of 0.2.0 writes it."""
    return dns.message.make_query(name, "A", id=1).to_wire()


# ---- Which link a trigger leaves on ----

@pytest.mark.parametrize("kind", ["module", "tap"])
def test_a_gateway_sends_its_lans_names_to_the_lan_and_nothing_to_the_provider(lab, kind):
    gateway = Gateway(lab)
    host, listener = gateway.host, gateway.listen()
    sender = gateway.start_sender(kind)
    for server in "127.0.0.1", "::1", "192.0.2.11", "2001:db8::11":
        assert query(host, "own.example", server=server).answer
    for address, length in ("192.0.2.0", 24), ("198.51.100.0", 24), ("0.0.0.0", 0):
        assert query(host, for_subnet("own.example", address, length), server="127.0.0.1").answer
    sender.wait_log("triggers stay on this host.*set (interface|--out-interface)")
    asked = {
        "four": (gateway.client, "four.example", "10.1.0.1"),
        "six": (gateway.client, "six.example", "fd00:1:0:1::1"),
        "shy": (gateway.client, for_subnet("shy.example", "0.0.0.0", 0), "10.1.0.1"),
        "lying": (gateway.client, for_subnet("lying.example", "192.0.2.0", 24), "10.1.0.1"),
        "forwarded": (host, for_subnet("forwarded.example", "10.1.0.0", 24), "127.0.0.1"),
        "wide": (host, for_subnet("wide.example", "fd00:1::", 56), "127.0.0.1"),
        "near": (host, "near.example", "10.1.0.1"),
    }
    for name, (asker, question, server) in asked.items():
        query(asker, question, server=server)
        listener.wait(name=f"{name}.example", form="response")
    wait_for(lambda: listener.replays, "the replay for a new listener")
    assert listener.all(name="shy.example")[0].subnet == ""
    assert not gateway.inside.sent("\3own")
    assert not gateway.wan.sent()
    assert "triggers to 239.255.43.42 leave on lan0, for the clients there" in sender.log()


def test_a_client_on_the_uplinks_subnet_takes_no_other_clients_triggers_there(lab):
    gateway = Gateway(lab)
    inside = gateway.listen()
    gateway.start_dns()
    resolve(gateway.client, "early.example", server="10.1.0.1")
    resolve(gateway.provider, "away.example", server="192.0.2.11")
    outside = Listener(gateway.provider.udp(GROUP, lisp.PORT, "wan0"), number=2)
    wait_for(lambda: outside.replays, "a replay")
    resolve(gateway.client, "late.example", server="10.1.0.1")
    inside.wait(name="late.example", form="response")
    checks = len(outside.checks)
    wait_for(lambda: len(outside.checks) > checks, "the next check")
    assert {replay.addresses[0] for replay in outside.replays} == {"10.3.0.10"}
    assert gateway.wan.sent("\4away") and not gateway.inside.sent("\4away")
    assert not gateway.wan.sent("early") and not gateway.wan.sent("late")


def test_a_lan_with_only_ipv6_gets_that_group_and_a_link_local_client_its_own_link(lab):
    gateway = Gateway(lab, lan=["fd00:1:0:1::1/64"])
    gateway.host.ip("addr add fe80::1/64 dev lan0 nodad")
    gateway.addresses.append("fe80::1%lan0")
    listener = gateway.listen(GROUP6)
    gateway.start_dns()
    resolve(gateway.client, "six.example", server="fd00:1:0:1::1")
    listener.wait(name="six.example", form="response")
    sock = gateway.client.udp("::")
    with gateway.client.entered():
        sock.sendto(trigger("link.example"), ("fe80::1", 53, 0, socket.if_nametoindex("lan0")))
    listener.wait(name="link.example", form="response")
    assert not gateway.wan.sent()


def test_triggers_follow_the_routes_and_a_vpns_halves_are_a_default_route(lab):
    gateway = Gateway(lab)
    host, listener = gateway.host, gateway.listen()
    host.ip("route add 0.0.0.0/1 via 192.0.2.1", "route add 128.0.0.0/1 via 192.0.2.1")
    gateway.start_dns()

    def ask(name):
        assert query(host, for_subnet(name, "10.7.0.0", 24), server="127.0.0.1").answer

    ask("before.example")
    host.ip("route add 10.7.0.0/16 nexthop via 10.1.0.10 nexthop via 10.1.0.11")
    ask("during.example")
    listener.wait(name="during.example", form="response")
    host.ip("route del 10.7.0.0/16")
    ask("after.example")
    assert not gateway.inside.sent("before") and not gateway.inside.sent("after")
    assert not gateway.wan.sent()


def test_the_only_link_takes_all_triggers_until_there_is_a_second(lab):
    gateway = Gateway(lab)
    host, listener = gateway.host, gateway.listen()
    unbound = gateway.start_dns()
    host.ip("link del wan0", "route add default via 10.1.0.10")
    wait_for(lambda: listener.checks, "a check before any client")
    resolve(host, "alone.example", server="127.0.0.1")
    listener.wait(name="alone.example", form="response")
    assert "stay on this host" not in unbound.log()

    host.ip("link add docker0 up type bridge", "addr add 172.17.0.1/16 dev docker0")
    names = (f"n{number}.example" for number in range(100000))
    wait_for(lambda: resolve(host, next(names), server="127.0.0.1")
             and "stay on this host" in unbound.log())
    resolve(gateway.client, "lan.example", server="10.1.0.1")
    listener.wait(name="lan.example", form="response")

    unbound.reload('interface = "lan0"')
    resolve(host, "named.example", server="127.0.0.1")
    listener.wait(name="named.example", form="response")


def test_an_answer_waits_only_for_the_listeners_on_its_clients_link(lab):
    gateway = Gateway(lab)
    inside = gateway.listen()
    outside = Listener(gateway.provider.udp(GROUP, lisp.PORT, "wan0"), number=2)
    unbound = gateway.start_dns("hold-ms = 1000")
    own = Wire(gateway.host, "lo")
    wait_for(lambda: len(own.sent()) > 4, "the sender to give up on its own host")
    resolve(gateway.client, "first.example", server="10.1.0.1")
    assert inside.wait(name="first.example", form="response").flags == 2
    resolve(gateway.provider, "first.example", server="192.0.2.11")
    wait_for(lambda: len(outside.checks) > 1 and len(inside.checks) > 1)
    for number in range(3):
        resolve(gateway.client, f"in{number}.example", server="10.1.0.1")
        resolve(gateway.provider, f"out{number}.example", server="192.0.2.11")
    resolve(gateway.host, "own.example", server="127.0.0.1")
    counts = counters(unbound)
    assert (counts["holds_ready"], counts["holds_expired"]) == (7, 0)


@pytest.mark.parametrize("group, triggers", [
    ("", ""), ("", 'interface = "lan0"'), ("", 'from = {"10.1.0.0/24"}'),
    ('group = {"ff15::7"}', 'group = {"ff15::7"}')])
def test_a_listener_on_the_same_host_hears_what_stays_there(lab, group, triggers):
    gateway = Gateway(lab)
    itr = gateway.start_itr(triggers)
    events = itr.watch()
    unbound = gateway.start_dns(group)
    resolve(gateway.host, "own.example", server="127.0.0.1")
    events.wait("trigger", name="own.example", form="response")
    resolve(gateway.client, "lan.example", server="10.1.0.1")
    events.wait("trigger", name="lan.example", form="response")
    wait_for(lambda: "listener 127.0.0.1 answers" in unbound.log())
    assert len(events.all("trigger", name="lan.example", form="response")) == 1
    assert itr.stats()["triggers_refused"] == 0
    assert not gateway.wan.sent()


def test_premap_trigger_follows_its_client_or_stays_on_the_host(lab):
    gateway = Gateway(lab)
    listener, events = gateway.listen(), gateway.start_itr().watch()
    assert "set --out-interface" in lab.cli(gateway.host, "trigger", "kept.example").stderr
    events.wait("trigger", name="kept.example")
    for name, *options in (("four.example", "--client", "10.1.0.10"),
                           ("six.example", "--client", "fd00:1:0:1::10"),
                           ("named.example", "-o", "lan0")):
        assert lab.cli(gateway.host, "trigger", name, *options).stderr == ""
        listener.wait(name=name)
    assert not gateway.inside.sent("kept") and not gateway.wan.sent()


# ---- Which names reach the Map-Resolver ----

SPECIAL = ["printer.local", "x.onion", "a.localhost", "a.invalid", "nas.home.arpa", "db.internal",
           "9.0.1.10.in-addr.arpa", "0.ip6.arpa", "intranet"]


def names_asked(sites, events, mark):
    """Those that went to the Map-Resolver before a new name, which marks the end."""
    resolve(sites.a.host, mark)
    events.wait("request", name=mark)
    return [row["name"] for row in events.all("request") if "name" in row][:-1]


def start_site(sites, module=""):
    """A resolver with two links, and zones in which every name has lyon's address."""
    zones = {"example": "* A 10.2.0.10\nads A 0.0.0.0\nhere A 10.1.0.10\nhere AAAA 2001:db8::7",
             "internal": "* A 10.2.0.10"}
    sites.lab.nsd(sites.authority, zones, ["192.0.2.53"])
    sites.start_ms()
    itr = sites.start_itr(sites.a, ENABLED, resolver="names = true")
    unbound = sites.lab.unbound(sites.resolver, module, listen=["10.1.0.53"],
                                stubs={zone: "192.0.2.53" for zone in zones})
    return itr, itr.watch(), unbound


def test_a_special_name_of_any_sender_stays_inside(sites):
    _, events, _ = start_site(sites)
    sock = sites.a.host.udp()
    for name in *SPECIAL, "local.example":
        sock.sendto(trigger(name), ("10.1.0.1", lisp.PORT))
        events.wait("trigger", name=name)
    assert "give the addresses" in sites.lab.cli(sites.a.host, "trigger", "cli.local").stderr
    events.wait("trigger", name="cli.local")
    assert names_asked(sites, events, "mark.example") == ["local.example"]


def test_a_special_name_is_fetched_by_its_address_and_by_name_only_if_zones_lists_it(sites):
    wire = Wire(sites.resolver, "lan0")
    _, events, unbound = start_site(sites)
    assert resolve(sites.a.host, "db.internal") == ["10.2.0.10"]
    events.wait("request", eid="10.2.0.10/32")
    unbound.reload('zones = {"."}')
    resolve(sites.a.host, "db.internal")
    assert names_asked(sites, events, "mark.example") == []
    assert not wire.sent("internal")
    for form in "query", "name-request":
        unbound.reload(f'zones = {{".", "internal"}}\nsend = {{{form}}}')
        resolve(sites.a.host, f"{form}.internal")
        events.wait("request", name=f"{form}.internal")


def test_skip_holds_when_a_client_adds_its_search_domain(sites):
    wire = Wire(sites.resolver, "lan0")
    _, events, _ = start_site(sites, 'skip = {"secret.test"}')
    assert resolve(sites.a.host, "db.Secret.test.lan.example") == ["10.2.0.10"]
    events.wait("request", eid="10.2.0.10/32")
    assert names_asked(sites, events, "notsecret.test.example") == []
    assert not wire.sent("\6secret")


@pytest.mark.parametrize("module", ["", 'eid-space = {"10.2.0.0/16"}'])
def test_a_name_that_is_blocked_or_the_sites_own_is_asked_for_once(sites, module):
    itr, events, unbound = start_site(sites, module)
    for name in "ads.example", "here.example":
        resolve(sites.a.host, name)
        events.wait("request", name=name)
    # An answer of the other family, from outside LISP and for no subnet, must not undo that.
    query(sites.a.host, dns.message.make_query(
        "here.example", "AAAA", options=[dns.edns.ECSOption("0.0.0.0", 0)]))
    unbound.reload()
    recalled = itr.stats()["triggers_recalled"]
    for name in "ads.example", "here.example":
        resolve(sites.a.host, name)
    assert names_asked(sites, events, "mark.example") == ["ads.example", "here.example"]
    assert itr.stats()["triggers_recalled"] >= recalled + 2


# ---- Which triggers are taken ----

def forge(host, source, to, name, interface=None):
    sock = host.open_socket(socket.AF_INET6 if ":" in source else socket.AF_INET,
                            socket.SOCK_DGRAM)
    if ":" in source:
        sock.setsockopt(socket.IPPROTO_IPV6, IPV6_TRANSPARENT, 1)
    else:
        sock.setsockopt(socket.IPPROTO_IP, IP_TRANSPARENT, 1)
    if interface:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
    sock.bind((source, 0))
    sock.sendto(trigger(name), (to, lisp.PORT))


def is_taken(itr, host, source, to, interface=None):
    def counts():
        stats = itr.stats()
        return stats["triggers_received"], stats["triggers_refused"]

    before = counts()
    forge(host, source, to, "www.example", interface)
    return wait_for(lambda: (now := counts()) != before and now, f"{source} to {to}")[0] > before[0]


@pytest.mark.parametrize("triggers", ["", 'interface = "lan0"'])
def test_an_inside_source_is_taken_only_from_inside(lab, triggers):
    gateway = Gateway(lab)
    gateway.host.sysctl("ipv4/conf/wan0/accept_local", 1)
    itr = gateway.start_itr(triggers)
    for group, own, client, unused, outside in (
            (GROUP, "10.1.0.1", "10.1.0.10", "10.1.99.1", "192.0.2.11"),
            (GROUP6, "fd00:1:0:1::1", "fd00:1:0:1::10", "fd00:1:99::1", "2001:db8::11")):
        for to in own, group:
            assert is_taken(itr, gateway.client, client, to, "lan0")
        assert is_taken(itr, gateway.host, own, own)
        for to in (own,) if triggers else (own, group):
            for source in client, unused, own, outside:
                assert not is_taken(itr, gateway.provider, source, to, "wan0"), (source, to)
    itr.wait_log("refused a trigger from 10.1.0.10 on wan0: .*triggers.interface")


def test_a_link_local_source_counts_only_on_a_link_that_faces_the_site(lab):
    gateway = Gateway(lab)
    itr = gateway.start_itr('from = {"fe80::/10"}')
    assert is_taken(itr, gateway.client, "fe80::7", GROUP6, "lan0")
    assert not is_taken(itr, gateway.provider, "fe80::7", GROUP6, "wan0")


def test_every_link_that_leads_to_the_sender_counts_and_routes_are_followed(lab):
    gateway = Gateway(lab)
    host, second = gateway.host, lab.segment("second", arp=True)
    second.attach(host, "lan1", "10.1.1.1/24")
    second.attach(gateway.client, "lan1", "10.1.1.10/24")
    itr = gateway.start_itr()

    def wait_taken_on(*links):
        wait_for(lambda: all(is_taken(itr, gateway.client, "10.1.7.53", GROUP, link)
                             == (link in links) for link in ("lan0", "lan1")), str(links))

    wait_taken_on()
    host.ip("route add 10.1.7.0/24 via 10.1.0.10")
    wait_taken_on("lan0")
    host.ip("route add 10.1.7.0/24 via 10.1.1.10 metric 9")
    wait_taken_on("lan0", "lan1")
    host.ip("route flush 10.1.7.0/24",
            "route add 10.1.7.0/24 nexthop via 10.1.0.10 nexthop via 10.1.1.10")
    itr.reload()
    wait_taken_on("lan0", "lan1")
    # A host inside the site may well reach the rest of it by its default route.
    host.ip("route flush 10.1.7.0/24", "route replace default via 10.1.1.10")
    wait_taken_on("lan1")
    itr.reload(itr.config.replace("enable = true", 'enable = true interface = "lan0"'))
    assert is_taken(itr, gateway.client, "10.1.7.53", GROUP, "lan0")


def test_a_virtual_address_on_a_link_of_its_own_takes_its_lans_triggers(lab):
    gateway = Gateway(lab)
    gateway.host.sysctl("ipv4/conf/lan0/arp_ignore", 1)
    gateway.host.ip("link add vrrp up link lan0 type macvlan", "addr add 10.1.0.254/32 dev vrrp")
    assert is_taken(gateway.start_itr(), gateway.client, "10.1.0.10", "10.1.0.254")


def test_a_builtin_router_takes_none_from_the_uplink_or_out_of_its_tunnel(sites):
    sites.start_ms()
    itr = sites.start_itr(sites.a, 'triggers { enable = true from = {"10.0.0.0/8"} }\n'
                          "builtin { own-traffic = true }\n")
    sites.start_itr(sites.b)
    sites.wait_registered()
    assert is_taken(itr, sites.a.host, sites.a.address, sites.a.rloc)
    assert not is_taken(itr, sites.map_server, sites.a.address, sites.a.rloc)
    assert not is_taken(itr, sites.b.host, sites.b.address, "10.1.0.1")
    itr.wait_log("refused a trigger from 10.2.0.10 on premap0")


def test_a_mistyped_interface_is_warned_of_and_shown(lab):
    gateway = Gateway(lab)
    itr = gateway.start_itr('interface = "lna0"')
    assert itr.log().count("triggers.interface: there is no interface 'lna0'") == 1
    assert itr.stats()["triggers_interface_missing"] == {"lna0": 1}
    gateway.host.ip("link set lan0 down", "link set lan0 name lna0 up")
    wait_for(lambda: itr.stats()["triggers_interface_missing"] == {"lna0": 0})
    assert is_taken(itr, gateway.client, "10.1.0.10", GROUP, "lan0")
