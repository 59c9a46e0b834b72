"""An operator can see trouble: in the log, in gauges, in alerts, and in what a file was read as."""

import json
import re
import subprocess

import pytest

from lab import ROOT, wait_for

ALERTS = ROOT / "system/alerts.yml"
SERVER, MIRROR, ROUTER = "192.0.2.1", "192.0.2.2", "192.0.2.11"


@pytest.fixture
def host(lab):
    return lab.namespace("host", SERVER, MIRROR, ROUTER)


def wait_gauge(daemon, name, value):
    wait_for(lambda: daemon.stats().get(name) == value, f"{name} to be {value}")


def metric_names(host, port):
    with host.connect("127.0.0.1", port) as sock, sock.makefile() as answer:
        sock.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        return set(re.findall(r"^premap_\w+", answer.read(), re.M))


def test_a_mistyped_key_is_logged_until_it_is_mended(sites):
    server = sites.lab.ms(sites.map_server, sites.ms_config().replace(sites.a.key, "mistyped"))
    router = sites.start_itr(sites.a, router="none")
    assert "suspect the key" in router.wait_log(f"not registered with Map-Server {SERVER}")
    assert router.stats()["registered"] == {SERVER: 0}
    assert router.stats()["prefixes_waiting"] == {SERVER: 2}
    server.reload(sites.ms_config())
    router.wait_log(f": registered with Map-Server {SERVER}")
    assert router.stats()["registered"] == {SERVER: 1}
    assert router.stats()["prefixes_accepted"] == {SERVER: 2}


def test_a_silent_map_resolver_is_logged_until_it_answers(sites):
    router = sites.start_itr(sites.a, server=None)
    assert router.stats()["resolver_up"] == {SERVER: 1}
    sites.lab.start(sites.a.host, "ping", "-c150", "-i0.2", sites.b.address)
    router.wait_log("no Map-Resolver answers")
    wait_gauge(router, "resolver_up", {SERVER: 0})
    sites.start_ms()
    router.wait_log("a Map-Resolver answers")
    wait_gauge(router, "resolver_up", {SERVER: 1})


def test_a_lost_uplink_is_logged_until_it_is_back(sites):
    sites.start_ms()
    router = sites.start_itr(sites.a)
    wait_gauge(router, "rlocs_usable", 1)
    sites.a.router.ip("link set wan0 down")
    router.wait_log("no usable locator")
    assert router.stats()["rlocs_usable"] == 0
    sites.a.router.ip("link set wan0 up")
    router.wait_log("there is a usable locator again")
    assert router.stats()["rlocs_usable"] == 1
    assert router.stats()["rloc_up"] == {sites.a.rloc: 1}


def test_a_mirror_has_gauges_and_the_alerts_use_only_real_metrics(lab, host):
    mirror = lab.ms(host, f'''listen = {MIRROR} metrics = "127.0.0.1:9100"
        mirror "{SERVER}" {{ key = k subscribe = {{"10.0.0.0/8"}} bulk = {{"10.0.0.0/8"}} }}''')
    assert mirror.stats()["subscription_up"] == mirror.stats()["retrieval_done"] == {SERVER: 0}
    lab.write("map.txt", "10.2.0.0/24 192.0.2.12\n10.3.0.0/24 192.0.2.13\n")
    server = lab.ms(host, f'''listen = {SERVER} mappings = map.txt
        site far {{ key = k rlocs = {{{MIRROR}, {SERVER}}} }}''')
    for name, value in ("subscription_up", 1), ("retrieval_done", 1), ("mirrored_mappings", 2):
        wait_gauge(mirror, name, {SERVER: value})
    server.kill()
    wait_gauge(mirror, "subscription_up", {SERVER: 0})

    lab.itr(host, f'''router = builtin eid-space = 10.0.0.0/8
        rlocs = {ROUTER} eids = 10.1.0.0/24 metrics = "127.0.0.1:9101"
        map-resolver "{SERVER}" {{ key = k subscribe = {{"10.0.0.0/8"}} }}
        map-server "{SERVER}" {{ key = k }}''')
    lab.itr(host, f'''router = prime eids = 10.1.0.0/24 metrics = "127.0.0.1:9102"
        prime {{ routers = {ROUTER} }} map-resolver "{SERVER}" {{ }}''')
    lab.tap(host, "-i", "lo", "-g", "127.0.0.2", "-p", 4400, "--metrics", "127.0.0.1:9103")
    lab.unbound(host, 'group = 127.0.0.2 port = 4400 metrics-file = "premap.prom"')
    wait_for((path := lab.directory / "premap.prom").exists)
    served = set(re.findall(r"^premap_\w+", path.read_text(), re.M)).union(
        *(metric_names(host, port) for port in range(9100, 9104)))
    used = set(re.findall(r"premap_\w+", ALERTS.read_text()))
    assert used and used - served == set()


# An alert, how bad it is, its words, and samples for each minute: well at first, then not.
CASES = [
    ("PremapDown", "critical", "a does not answer Prometheus", {"up": "1x9 0x9"}),
    ("PremapNotRegistered", "critical",
     "a is registered with no Map-Server, so other sites cannot find it",
     {"premap_itr_registered x": "0x19", "premap_itr_registered y": "1x9 0x9"}),
    ("PremapNoMapResolver", "critical", "No Map-Resolver answers a, so only cached mappings work",
     {"premap_itr_resolver_up x": "0x19", "premap_itr_resolver_up y": "1x9 0x9"}),
    ("PremapNoLocator", "critical", "a has no working uplink",
     {"premap_itr_rlocs_usable": "2 0 1x7 0x9"}),
    *[("PremapServerLost", "warning", "a cannot register with or resolve through x",
       {f"premap_itr_{name} x": "1x6 0x12"})
      for name in ("registered", "resolver_up")],
    *[("PremapSubscriptionDown", "warning", "a is not told of changes by x",
       {f"premap_{daemon}_subscription_up x": "1x6 0x12"}) for daemon in ("itr", "server")],
    *[("PremapReloadFailed", "warning", "a refused a new configuration and runs the old one",
       {f"premap_{daemon}_reload_failures_total": "3x12 4x6"}) for daemon in ("itr", "server")],
    *[(alert, severity, summary, {f"premap_{sender}_{name}": values})
      for sender in ("module", "tap") for alert, severity, summary, name, values in [
          ("PremapNoListener", "critical",
           "No listener answers the triggers of a, so first packets are lost",
           "listeners", "2 0 1x7 0x9"),
          ("PremapListenerDown", "warning", "a gets no answer from the listener x",
           "listener_up x listener", "1x8 0x10"),
          ("PremapListenerSlow", "warning", "a no longer holds answers for the listener x",
           "listener_slow x listener", "0x6 1x12")]],
    ("PremapModuleOff", "critical", "Unbound on a runs without the module, so it sends no triggers",
     {'node_systemd_unit_state premap-unbound.service state="failed",name': "0x9 1x9",
      'node_systemd_unit_state premap-unbound.service state="inactive",name': "1x9 0x9"}),
    ("PremapRouterDown", "warning", "The sidecar a cannot prime the router x",
     {"premap_itr_router_up x router": "1x8 0x10", "premap_itr_router_up y router": "1x19"}),
]


def promtool_case(alert, severity, summary, samples):
    def series(name, peer="", label="server"):
        return f'{name}{{job="premap", instance="a", {label}="{peer}"}}'

    labels = {"job": "premap", "instance": "a", "severity": severity}
    if summary.endswith(" x"):
        labels[[*min(samples).split(), "server"][2]] = "x"
    fired = {"exp_labels": labels, "exp_annotations": {"summary": summary}}
    return {"interval": "1m",
            "input_series": [{"series": series(*key.split()), "values": values}
                             for key, values in samples.items()],
            "alert_rule_test": [{"eval_time": "9m", "alertname": alert, "exp_alerts": []},
                                {"eval_time": "18m", "alertname": alert, "exp_alerts": [fired]}]}


def test_each_alert_fires_in_trouble_and_not_before(tmp_path):
    assert {case[0] for case in CASES} == set(re.findall(r"alert: (\w+)", ALERTS.read_text()))
    tests = tmp_path / "tests.yml"
    tests.write_text(json.dumps({"rule_files": [str(ALERTS)],
                                 "tests": [promtool_case(*case) for case in CASES]}))
    for command in ["check", "rules", ALERTS], ["test", "rules", tests]:
        subprocess.run(["promtool", *command], check=True, timeout=60)


def test_the_check_shows_the_mappings_and_its_output_loads(lab, host):
    def check(config):
        path = lab.write("ms.conf", config)
        return host.run(lab.programs / "premap-ms", "-nv", "-c", path).stdout

    lab.write("map.csv",
              "prefix;locator;weight;as;name\n10.3.0.0/24;192.0.2.13;80;64503;Nice.Example")
    printed = check("mappings = map.csv")
    assert printed.endswith("# Mappings read from the file: 1\n"
                            "# 10.3.0.0/24 192.0.2.13,1,80 ttl=1440 as=64503 name=nice.example\n")
    assert check(printed) == printed
    names = f" name={'.'.join(['n' * 60] * 4)}" * 64
    lab.write("map.csv", "".join(f"fd00::{n} 192.0.2.13{names}\n" for n in range(1200)))
    printed = check("mappings = map.csv")
    assert printed.endswith(f"# and {1200 - printed.count('# fd00::')} more\n")
    assert check(printed) == printed


def test_a_title_in_latin_1_is_shown(lab, host):
    server = lab.ms(host, "")
    server.config_path.write_bytes(server.config_path.read_bytes()
                                   + 'site "Nîmes" { key = k }\n'.encode("latin-1"))
    server.reload()
    assert [row["site"] for row in server.show("sites")] == ["Nîmes"]
    printed = lab.cli(host, "show", "sites", "-s", server.control).stdout
    assert re.search(r"^N\S+mes ", printed, re.M)


def test_too_many_tcp_keys_name_the_sysctl(lab, host):
    def config(count):
        rlocs = ", ".join(f"10.0.{n // 250}.{n % 250 + 1}" for n in range(count))
        return f"site a {{ key = k rlocs = {{{rlocs}}} tcp-auth = md5 tcp-key 1 {{ key = k }} }}"

    room = int(host.run("cat", "/proc/sys/net/core/optmem_max", check=False).stdout or 131072)
    if room > 1 << 20:
        pytest.skip("net.core.optmem_max is too large to fill quickly")
    assert "net.core.optmem_max" in lab.ms(host, config(1)).reload(config(room // 100), ok=False)
