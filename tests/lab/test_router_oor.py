"""The builtin router at site a, and Open Overlay Router at site b."""

import pytest

from lab import Burst, lisp, wait_for
from lab.tunnel import host, transfer

pytestmark = pytest.mark.both_paths


def wait_crossing(source, target, ipv6=False):
    """OOR drops packets until it has the mapping."""
    burst = Burst(source.host, target.host, host(target, ipv6))
    wait_for(lambda: burst.send(1).arrived(0.1), f"a packet to reach {target.name}")


@pytest.mark.parametrize("server, proxy", [("premap", True), ("premap", False), ("oor", True)],
                         ids=["our-server-replies", "our-server-forwards", "their-server"])
def test_traffic_crosses_both_ways(sites, server, proxy):
    sites.start_ms() if server == "premap" else sites.start_oor_ms()
    sites.start_oor(sites.b, proxy_reply=proxy)
    itr = sites.start_itr(sites.a, server=f'algorithm = "hmac-sha1"\n'
                          f'proxy-reply = {str(proxy).lower()}')
    sites.wait_registered()
    for ipv6 in False, True:
        burst = Burst(sites.a.host, sites.b.host, host(sites.b, ipv6))
        assert burst.send().arrived() == list(range(20))
        wait_crossing(sites.b, sites.a, ipv6)
        assert transfer(sites.a.host, sites.b.host, host(sites.b, ipv6), 1 << 20)
    assert not any(itr.stats()["packets_dropped"].values())


def test_smrs_are_sent_and_obeyed(sites):
    sites.start_ms()
    sites.start_oor(sites.b)
    itr = sites.start_itr(sites.a)
    sites.wait_registered()
    wait_crossing(sites.a, sites.b)
    wait_crossing(sites.b, sites.a)
    wan = sites.lab.capture(sites.b.router, "wan0")

    sites.a.router.ip(f"addr add {sites.a.sidecar_rloc}/24 dev wan0")
    itr.reload(sites.itr_config(sites.a, rlocs=[sites.a.sidecar_rloc]))
    with sites.a.router.drop(f"ip daddr {sites.a.rloc}"):
        wait_crossing(sites.b, sites.a)

    # OOR follows its interface to the new address, registers it, and solicits.
    sites.b.router.ip(f"addr del {sites.b.rloc}/24 dev wan0",
                      f"addr add {sites.b.sidecar_rloc}/24 dev wan0")
    wait_crossing(sites.a, sites.b)
    senders = wan.tshark(f"lisp.type == {lisp.REQUEST} && lisp.mreq.flags.smr == 1 && !icmp",
                         "ip.src")
    assert {row[0] for row in senders} == {sites.a.sidecar_rloc, sites.b.sidecar_rloc}
