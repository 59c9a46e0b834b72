"""The module with real listeners: from a DNS look-up to the map-cache."""

import time

import pytest

from dns_rig import SEAL_SIZE, counters, next_trigger, seal
from lab import TRIGGERS, TwoSites, lisp, query, resolve, wait_for

GROUP = "239.255.43.42"
FAR = "10.3.0.0/24"
RECORDS = "www.nice A 10.3.0.1\n*.nice A 10.3.0.2\nplain A 198.51.100.1\n"


def start(sites, module="", triggers=TRIGGERS, mappings="", records="", **options):
    mappings = sites.lab.write("map.txt", f"{FAR} 192.0.2.13 name=nice.example\n{mappings}")
    server = sites.start_ms(f'mappings = "{mappings}"\ndns-rate = 0')
    itr = sites.start_itr(sites.a, triggers, router="none", server=None, **options)
    return sites.start_dns(module, RECORDS + records), itr, server


@pytest.mark.parametrize("form", ["query", "response", "name-request", "address-request"])
def test_each_form_warms_two_routers(lab, sites, form):
    second = sites.join(sites.a.join(lab.namespace("second"), 2), 21)
    itrs = [lab.itr(second, sites.itr_config(sites.a, TRIGGERS, router="none", server=None,
                                             resolver="names = true", rlocs=["192.0.2.21"])),
            start(sites, f"send = {{{form}}}", resolver="names = true")[1]]
    assert resolve(sites.a.host, "www.nice.example") == ["10.3.0.1"]
    for itr in itrs:
        itr.wait_row("cache", eid=FAR)


def test_every_one_of_500_addresses_is_fetched(sites):
    prefixes = [f"10.{4 + number // 250}.{number % 250}.0" for number in range(500)]
    _, itr, _ = start(sites, mappings="".join(f"{prefix}/24 192.0.2.13\n" for prefix in prefixes),
                      records="".join(f"big A {prefix[:-1]}1\n" for prefix in prefixes))
    assert len(query(sites.a.host, "big.example", tcp=True).answer[0]) == 500
    wait_for(lambda: {row["eid"] for row in itr.show("cache")} ==
             {f"{prefix}/24" for prefix in prefixes}, "500 mappings")


@pytest.mark.parametrize("mapping_ms, hold_ms", [(0, 1000), (50, 1000), (2000, 100), (None, 100)])
def test_a_held_answer_leaves_at_the_reply_or_at_hold_ms(lab, mapping_ms, hold_ms):
    sites = TwoSites(lab, mapping_ms=mapping_ms or 0)
    unbound, itr, server = start(sites, f"hold-ms = {hold_ms}")
    if mapping_ms is None:
        server.stop()
    began = time.monotonic()
    assert resolve(sites.a.host, "www.nice.example") == ["10.3.0.1"]
    took, cached = time.monotonic() - began, itr.show("cache", eid=FAR)
    count = counters(unbound)
    assert count["holds_ready"] + count["holds_expired"] == 1
    assert count["holds_ready"] == (hold_ms == 1000)
    if count["holds_ready"]:
        assert cached and took >= mapping_ms / 1000
    else:
        assert took >= 0.9 * hold_ms / 1000


def test_a_known_or_plain_address_is_released_without_a_request(sites):
    unbound, itr, server = start(sites, "hold-ms = 1000\nsend = {address-request}")
    resolve(sites.a.host, "www.nice.example")
    itr.wait_row("cache", eid=FAR)
    server.stop()
    requests = itr.stats()["requests_sent"]
    for name in "other.nice.example", "plain.example", sites.a.www:
        assert resolve(sites.a.host, name)
    assert itr.stats()["requests_sent"] == requests
    assert counters(unbound)["holds_ready"] >= 3


def test_signed_triggers_pass_and_stale_replayed_and_unsigned_ones_do_not(sites):
    overheard = sites.a.host.udp(GROUP, lisp.PORT, "lan0")
    unbound, itr, _ = start(sites, 'key = "secret"\nhold-ms = 1000\nsend = {response}',
                            TRIGGERS.replace("}", ' key = "secret"\n}'))
    resolve(sites.a.host, "www.nice.example")
    itr.wait_row("cache", eid=FAR)
    signed = next_trigger(overheard)
    count = counters(unbound)
    assert count["statuses_received"] >= 1 and count["statuses_refused"] == 0
    itr.clear()
    bare, sock = signed[:-SEAL_SIZE], sites.a.host.udp(sites.a.address, interface="lan0")
    for datagram in (signed, bare, seal(bare, "another"),
                     seal(bare, "secret", time.time_ns() // 1000 - 60_000_000)):
        sock.sendto(datagram, (GROUP, lisp.PORT))
    itr.wait_stat("triggers_refused", 4)
    assert itr.show("cache") == []
