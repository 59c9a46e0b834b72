"""The main job, with the real programs: from a DNS look-up to a delivered first packet."""

import time

import pytest

from lab import TRIGGERS, Burst, TwoSites, connect, resolve


def start(sites, triggers=TRIGGERS, module="", names=True, far=""):
    sites.start_dns(module)
    sites.start_ms()
    resolver = "names = true" if names else ""
    near = sites.start_itr(sites.a, triggers, resolver=resolver)
    far = sites.start_itr(sites.b, triggers + far, resolver=resolver)
    sites.wait_registered()
    return near, far


@pytest.mark.parametrize("form", ["query", "response", "name-request", "address-request"])
def test_a_look_up_alone_warms_both_sites(sites, form):
    near, far = start(sites, module=f"send = {{{form}}}")
    assert resolve(sites.a.host, sites.b.www) == [sites.b.address]
    there = near.wait_row("cache", eid=sites.b.eid)
    back = far.wait_row("cache", eid=sites.a.eid)
    assert (there["origin"], there["in_use"]) == ("trigger", False)
    assert [locator["address"] for locator in there["locators"]] == [sites.b.rloc]
    assert (back["origin"], back["in_use"]) == ("return-path", False)

    events = near.watch(), far.watch()
    connect(sites.a.host, sites.b.host, sites.b.address)
    assert [watch.wait("first-packet")["outcome"] for watch in events] == ["found", "found"]


def test_without_triggers_nothing_is_asked_and_the_miss_path_serves(sites):
    near, _ = start(sites, triggers="")
    events = near.watch()
    assert resolve(sites.a.host, sites.b.www) == [sites.b.address]
    assert Burst(sites.a.host, sites.b.host, sites.b.address).send().arrived() == list(range(20))
    assert events.wait("first-packet")["outcome"] == "waited"
    assert [event["origin"] for event in events.all("request")] == ["miss"]
    assert near.stats()["triggers_received"] == 0


@pytest.mark.parametrize("kind", ["A", "AAAA"])
def test_a_burst_sent_as_the_answer_arrives_is_whole_and_in_order(lab, kind):
    sites = TwoSites(lab, mapping_ms=100)
    start(sites, names=False)
    address = sites.b.address if kind == "A" else sites.b.address6
    burst = Burst(sites.a.host, sites.b.host, address)
    assert resolve(sites.a.host, sites.b.www, kind) == [address]
    assert burst.send().arrived() == list(range(20))


def test_a_flow_that_outlives_its_mapping_loses_nothing(sites):
    """A minute is the shortest TTL that LISP has. Without a queue, any gap would lose packets."""
    sites.start_ms()
    near = sites.start_itr(sites.a, "builtin { queue-packets = 0 }")
    sites.start_itr(sites.b, "ttl-min = 1")
    sites.wait_registered()
    Burst(sites.a.host, sites.b.host, sites.b.address).send(1)
    first = near.wait_row("cache", eid=sites.b.eid)
    assert first["expires_s"] <= 60
    end = time.monotonic() + first["expires_s"] + 1
    flow = Burst(sites.a.host, sites.b.host, sites.b.address)
    while time.monotonic() < end:
        assert flow.send(1).arrived()[-1:] == [flow.sent - 1]
        time.sleep(0.01)  # the flow's pace
    assert near.show("cache", eid=sites.b.eid)[0]["origin"] == "refresh"


def test_warns_once_when_triggers_leave_it_nothing_to_ask(sites):
    near, _ = start(sites, module="send = {query}", names=False)
    for name in "a", "b", "c":
        resolve(sites.a.host, f"{name}.lyon.example")
    near.wait_log("triggers carry only names")
    resolve(sites.a.host, "d.lyon.example")
    near.wait_stat("triggers_ignored", 4)
    assert near.log().count("triggers carry only names") == 1
    assert near.stats()["requests_sent"] == 0


def test_fails_over_to_the_second_map_resolver(sites):
    sites.start_ms()
    sites.start_itr(sites.b)
    sites.wait_registered(sites.b)
    near = sites.lab.itr(sites.a.router, 'map-resolver "192.0.2.99" { }\n' +
                         sites.itr_config(sites.a))
    sites.wait_registered(sites.a)
    assert Burst(sites.a.host, sites.b.host, sites.b.address).send().arrived() == list(range(20))
    assert [row["state"] for row in near.show("peers", role="map-resolver")] == ["down", "up"]
