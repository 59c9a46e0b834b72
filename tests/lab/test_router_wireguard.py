"""Encryption: the locators and the Map-Server have their addresses on WireGuard."""

import os
import shutil

import pytest

from lab import Burst, wait_for
from lab.traffic import wait_reaches
from lab.tunnel import host, mapped, transfer

PORT, SERVER = 51820, "172.16.0.1"
SECRET = b"plain text " * 8


def locator(site):
    return f"172.16.0.1{site.number}"


def start_wireguard(sites, site, key, peer, peer_key):
    """All namespaces share the folder of wg's sockets, so each device has a name of its own."""
    router, device = site.router, f"wg{os.getpid()}-{site.number}"
    process = sites.lab.start(router, "wireguard-go", "-f", device)
    wait_for(lambda: router.run("wg", "show", device, check=False).returncode == 0, device)
    router.run("wg", "set", device, "listen-port", PORT, "private-key",
               sites.lab.write(f"{device}.key", key), "peer",
               router.run("wg", "pubkey", stdin=peer_key).stdout.strip(),
               "endpoint", f"{peer.rloc}:{PORT}", "allowed-ips", "172.16.0.0/24")
    router.ip(f"addr add {locator(site)}/24 dev {device}", f"link set {device} mtu 1420 up",
              f"route add default via {peer.rloc}", f"route add default via {peer.rloc6}",
              "route add unreachable 172.16.0.0/24 metric 4096")
    return process, device


@pytest.mark.skipif(not (shutil.which("wireguard-go") and shutil.which("wg")),
                    reason="it needs wireguard-go and wireguard-tools")
def test_nothing_crosses_in_plain_text(sites):
    a, b = sites.a, sites.b
    keys = [a.router.run("wg", "genkey").stdout for _ in range(2)]
    wan = sites.lab.capture(a.router, "wan0")
    wireguard, device = start_wireguard(sites, a, keys[0], b, keys[1])
    b.router.ip(f"addr add {SERVER}/32 dev {start_wireguard(sites, b, keys[1], a, keys[0])[1]}")
    mappings = sites.lab.write("map.txt", mapped(a, locator(a)) + mapped(b, locator(b)))
    sites.lab.ms(b.router, f'listen = {{"{SERVER}"}}\nmappings = "{mappings}"')
    itr, _ = (sites.lab.itr(site.router, sites.itr_config(
        site, "builtin {\nmtu = 1420\n}", server=None, rlocs=[locator(site)]
    ).replace('"192.0.2.1"', f'"{SERVER}"')) for site in (a, b))

    def tell_secrets():
        for address in b.address, b.address6:
            a.host.udp(host(a, ":" in address)).sendto(SECRET, (address, 9))

    def dropped():
        return sum(itr.stats()["packets_dropped"].values())

    for ipv6 in False, True:
        assert transfer(a.host, b.host, host(b, ipv6), 100_000)
    a.router.ip(f"link set {device} down")
    tell_secrets()
    itr.wait_log("has lost its link")
    a.router.ip(f"link set {device} up")
    wait_reaches(a.host, b.host, b.address)
    before = dropped()
    wireguard.stop()
    wait_for(lambda: tell_secrets() or dropped() >= before + 2,
             "the packets for site b to be dropped")
    assert itr.stop() == 0
    tell_secrets()
    assert Burst(a.host, a.router, "10.1.0.1").send(1).arrived(), "the router has seen them all"

    assert len(wan.packets()) > 200 and not any(SECRET[:16] in data for _, data in wan.packets())
    assert not wan.tshark(f"!(udp.port == {PORT}) && !(icmpv6.type >= 133) && !igmp")
