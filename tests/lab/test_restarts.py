"""Restarts under a flow, on real sockets. The simulation has the combinations and the times."""

import pytest

from lab import MAP_SERVER, Burst
from lab.flow import Flow

SUBSCRIBE = 'subscribe = {"10.0.0.0/8"}'


@pytest.mark.parametrize("resolver, server", [
    (SUBSCRIBE, ""), (SUBSCRIBE + " bulk-enable = false", "reliable = true")], ids=["tcp", "udp"])
def test_a_server_that_crashes_costs_a_subscriber_no_packet(sites, resolver, server):
    a, b = sites.a, sites.b
    ms = sites.start_ms()
    near = sites.start_itr(a, resolver=resolver)
    far = sites.start_itr(b, server=server)
    near.wait_row("cache", eid=b.eid, origin="subscription")
    with Flow(a.host, b.host, b.address) as flow:
        first = flow.wait_flowing()
        events = near.watch()
        far.pause()  # so that the new server's table stays without b for a while
        ms.kill()
        ms.restart()
        events.wait("mapping", eid=a.eid)
        far.resume()
        ms.wait_row("cache", eid=b.eid)
        events.wait("retrieved")
        assert flow.lost(first, flow.wait_flowing()) == []
    assert events.all("removed") == []


def test_a_new_flow_finds_its_site_right_after_a_restart(sites):
    ms = sites.start_ms()
    sites.start_itr(sites.a)
    far = sites.start_itr(sites.b, server="register-s = 3600")
    sites.wait_registered()
    ms.restart()
    assert Burst(sites.a.host, sites.b.host, sites.b.address).send().arrived() == list(range(20))
    assert far.stats()["restart_notices"] >= 1


def test_a_site_that_was_denied_is_found_when_it_starts(sites):
    a, b = sites.a, sites.b
    sites.start_ms()
    near = sites.start_itr(a)
    with Flow(a.host, b.host, b.address) as flow:
        near.wait_row("cache", action="forward-natively")
        sites.start_itr(b)
        flow.wait_flowing()
    assert near.stats()["requests_rechecked"] >= 1


def test_the_second_subscription_counts_once_the_first_is_dead(lab, sites):
    a, b, second = sites.a, sites.b, "192.0.2.2"
    lab.write("first.txt", f"{b.eid} 192.0.2.99\n")
    lab.write("second.txt", f"{b.eid} {b.rloc}\n")
    first = sites.start_ms('mappings = "first.txt"')
    lab.ms(sites.join(lab.namespace("second"), 2), sites.ms_config('mappings = "second.txt"'))
    near = sites.start_itr(a, f'map-resolver "{second}" {{ key = "{a.key}" {SUBSCRIBE} }}',
                           resolver=SUBSCRIBE, server=None)
    for address in MAP_SERVER, second:
        near.wait_row("peers", address=address, subscription="tcp", retrieval="done")
    events = near.watch()
    first.kill()
    assert events.wait("mapping", eid=b.eid)["locators"][0]["address"] == b.rloc
