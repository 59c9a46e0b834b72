"""Unbound loads, reloads and refuses the module."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from dns_rig import AUTHORITY, LISTENER, TOKEN_READY, Rig, counters, next_trigger, unbound_version
from lab import BUILD, ROOT, LabError, lisp, wait_for

MODULE, UNBOUND = BUILD / "lib/premap.so", BUILD / "unbound/unbound"
# Most of a reload's time goes into tables that these tests do not fill.
SMALL = """outgoing-range: 64
outgoing-num-tcp: 1
incoming-num-tcp: 1
outgoing-port-avoid: 0-60999
num-queries-per-thread: 512
"""


@pytest.fixture
def rig(lab):
    return Rig(lab)


def output(*argv):
    return subprocess.run(argv, check=True, capture_output=True, text=True).stdout


def test_it_exports_its_entry_points_alone_and_cannot_abort():
    assert set(output("nm", "-Dj", "--defined-only", MODULE).split()) == {
        "init", "deinit", "operate", "inform_super", "clear", "get_mem"}
    used = {name.partition("@")[0] for name in output("nm", "-Dju", MODULE).split()}
    assert "sendto" in used and not used & {"abort", "exit", "_exit", "__assert_fail"}
    dynamic = output("readelf", "-d", MODULE)
    assert "BIND_NOW" in dynamic
    assert set(re.findall(r"NEEDED.*\[lib(\w+)", dynamic)) == {"c", "crypto"}


def test_the_example_files_load_from_unbounds_directory(lab, rig):
    lab.nsd(rig.host, {"example": "www A 10.2.0.10"}, [AUTHORITY])
    rig.host.ip("route add 224.0.0.0/4 dev lo src 127.0.0.1", "link add lan0 up type veth",
                "addr add 10.1.0.53/24 dev lan0", "link set veth0 up")
    group = rig.host.udp("239.255.43.42", lisp.PORT, "lan0")
    shutil.copy(ROOT / "conf/premap.conf", lab.directory)
    example = re.sub(r'(dynlib-file: )".*"', rf'\1"{MODULE}"',
                     (ROOT / "conf/unbound.conf").read_text())
    unbound = lab.unbound(rig.host, None, stubs={"example": AUTHORITY}, clauses=example,
                          env={"PREMAP_MODULE_CONF": ""})
    rig.host.run(BUILD / "unbound/unbound-checkconf", unbound.config_path)
    assert rig.ask("www.example") and b"\3www\7example" in next_trigger(group)
    lab.write("premap.conf", "\n\nhold-ms = soon\n")
    unbound.reload()
    assert "premap: premap.conf:3: " in unbound.log()
    (lab.directory / "premap.conf").unlink()
    unbound.reload()
    group = rig.host.udp("239.255.43.42", lisp.PORT, "lo")
    assert rig.ask("www.example") and b"\3www\7example" in next_trigger(group)


def test_it_loads_and_reads_utf_16_inside_unbounds_chroot(lab, rig):
    lab.nsd(rig.host, {"example": "www A 10.2.0.10"}, [AUTHORITY])
    # The chroot has no shared library. Some versions of Unbound load modules before they enter
    # it, so the module has the same path on both sides.
    module = lab.directory / "premap.so"
    inside = lab.directory / module.relative_to("/")
    inside.parent.mkdir(parents=True)
    for path in module, inside:
        shutil.copy(MODULE, path)
    (lab.directory / "premap.conf").write_text(f'# \U0001f511\ngroup = {{"{LISTENER}"}}', "utf-16")
    unbound = lab.unbound(
        rig.host, None, stubs={"example": AUTHORITY}, env={"PREMAP_MODULE_CONF": ""},
        server=f'chroot: "{lab.directory}"\nmodule-config: "dynlib iterator"',
        clauses=f'dynlib:\n dynlib-file: "{module}"')
    assert os.readlink(f"/proc/{unbound.pid}/root") == str(lab.directory)
    assert rig.ask("www.example") and rig.listener.wait(form="response")


def test_a_list_that_checkconf_refuses_works_all_the_same(rig):
    unbound = rig.start(server='module-config: "dynlib respip dns64 validator iterator"')
    assert rig.ask("www.example") and rig.listener.wait(form="response")
    checkconf = BUILD / "unbound/unbound-checkconf"
    assert "not known to work" in rig.host.run(checkconf, unbound.config_path, check=False).stderr


def test_a_fast_reload_leaves_the_module_as_it_is(lab, rig):
    if unbound_version() < (1, 23):
        pytest.skip("fast_reload came with Unbound 1.23")
    unbound = rig.start(clauses="remote-control:\n control-enable: yes\n"
                                f' control-interface: "{lab.directory}/control"')
    unbound.module_path.write_text(f'group = {{"{LISTENER}"}}\nsend = {{address-request}}')
    for command, form in ("fast_reload", "response"), ("reload", "address-request"):
        rig.host.run(BUILD / "unbound/unbound-control", "-c", unbound.config_path, command)
        assert rig.ask("www.example") and rig.listener.wait(form=form)


def test_a_broken_file_is_named_with_its_line_and_dns_goes_on(rig):
    good = f'group = {{"{LISTENER}"}}\n'
    unbound = rig.start(server=SMALL)
    for number, (line, words) in enumerate([
            ("hold-ms = 1001", "1001"), ("send = {answer}", "answer"), ("colour = red", "colour"),
            ('skip = {"a..b"}', "a..b"), ("ttl = 0", "ttl"), ("rate = 0", "rate"),
            ('eid-space = {"[7]10.0.0.0/8"}', "no instance"),
            ('key-file = "absent.key"', "absent.key"),
            ('group = {"0.0.0.0"}', "neither"), ('group = {"::1", "::1"}', "twice"),
            ('interface = "a-name-that-is-too-long"', "interface"),
            ("send = {query} hold-ms = 5", "hold-ms needs")]):
        unbound.reload(f"# a comment\n\n{line}\n" + good * ("group" not in line))
        error = [text for text in unbound.log().splitlines() if "premap:" in text][-1]
        assert f"{unbound.module_path}:3: " in error and words in error
        assert error.endswith("sending no triggers")
        assert rig.ask(f"{number}.any.example")
    unbound.reload("group = {}")
    assert "group needs at least one address" in unbound.log()
    unbound.reload(good)
    assert rig.settled() == []


def test_100_reloads_under_load_leak_nothing_and_double_no_trigger(lab, rig):
    good = f'group = {{"{LISTENER}"}}\nhold-ms = 1000\nmetrics-file = "premap.prom"\n'
    rig.listener.ready = False
    unbound = rig.start(good, library=BUILD / "asan/lib/premap.so", server=SMALL + "num-threads: 2",
                        env={"ASAN_OPTIONS": "malloc_context_size=4:quarantine_size_mb=32"},
                        program=["env", "LD_PRELOAD=" + output(
                            "cc", "-print-file-name=libasan.so").strip(), UNBOUND])

    def resources():
        return [len(os.listdir(f"/proc/{unbound.pid}/{what}")) for what in ("fd", "task")]

    lab.write("load", "".join(f"load{number}.any.example A\n" for number in range(50)))
    load = lab.start(rig.host, "dnsperf", "-d", "load", "-l", 100, "-Q", 200, "-c", 4, "-t", 1,
                     "-q", 1000)
    before = resources()
    for number in range(100):
        name = f"{number}.any.example"
        unbound.reload("hold-ms = ???" if number == 50 else good)
        if number == 50:
            assert rig.ask(name)
        else:
            rig.post(name)
            rig.listener.wait(name=name, flags=TOKEN_READY)
    load.stop()
    unbound.reload(good)
    wait_for(lambda: all(now <= then for now, then in zip(resources(), before)), "descriptors")
    rig.listener.ready = True
    assert rig.ask("www.example") == ["10.2.0.10"]
    assert unbound.stop() == 0
    for number in range(100):
        assert len(rig.listener.all(name=f"{number}.any.example", form="query")) == (number != 50)


def test_a_reload_doubles_no_trigger_for_cache_hits(rig):
    unbound = rig.start(server=SMALL)
    for _ in range(3):
        unbound.reload()
    for _ in range(10):
        rig.ask("www.example")
    count = counters(unbound)
    assert count["triggers_sent"] + count["triggers_suppressed"] == 11


@pytest.mark.parametrize("old, new, words", [
    (rb"unbound 1\.\d", b"unbound 7.0", r"built for unbound 1\.\S+, but this is unbound 7\.0"),
    (rb"\0subnetmod_init\0", b"\0subnetmod_tini\0", "the same version, configured or patched")],
    ids=["version", "flags"])
def test_another_unbound_is_refused_clearly(lab, rig, old, new, words):
    other = lab.write("other-unbound", re.sub(old, lambda _: new, UNBOUND.read_bytes()))
    other.chmod(0o755)
    with pytest.raises(LabError, match=f"premap: this module .*{words}.*UNBOUND_SRC"):
        rig.start(records=None, program=[other])


def test_an_unbound_without_dynlib_says_so(lab, rig):
    """Debian's own if it is installed; else ours, with the module's name taken off its list."""
    program = Path("/usr/sbin/unbound")
    if not program.exists() or "dynlib" in output(program, "-V"):
        program = lab.write("plain", UNBOUND.read_bytes().replace(b"\0dynlib\0", b"\0absent\0"))
        program.chmod(0o755)
    with pytest.raises(LabError, match="Unknown value in module-config, module: 'dynlib"):
        rig.start(records=None, program=[program])


def test_the_metrics_file_is_valid_and_follows_the_counters(lab, rig):
    rig.start('metrics-file = "premap.prom"\nhold-ms = 1000')
    path = lab.directory / "premap.prom"
    wait_for(path.exists)
    rig.ask("www.example")
    wait_for(lambda: "premap_module_listeners 1\n" in path.read_text())
    wait_for(lambda: "premap_module_triggers_sent_total 2\n" in path.read_text())
    rig.host.run("promtool", "check", "metrics", stdin=path.read_text())


def test_a_metrics_file_that_cannot_be_written_is_only_a_warning(rig):
    rig.start('metrics-file = "absent/premap.prom"')
    wait_for(lambda: "absent/premap.prom: No such file" in rig.unbound.log())
    rig.ask("www.example")
    rig.listener.wait(form="response")
