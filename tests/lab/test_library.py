"""libpremap, as a program outside the project sees it."""

import re
import subprocess

import pytest

from lab import BUILD, ROOT

LIBRARY = BUILD / "lib/libpremap.so"
SERVER, ROUTER = "192.0.2.1", "192.0.2.11"


def output(*argv):
    return subprocess.run(argv, check=True, capture_output=True, text=True).stdout


def build(lab, source):
    program = lab.directory / "program"
    output("cc", "-std=c99", "-pedantic", "-Wall", "-Werror", "-fsanitize=address", ROOT / source,
           f"-I{ROOT}/mapping-client/lib", LIBRARY, f"-Wl,-rpath,{LIBRARY.parent}", "-o", program)
    return program


@pytest.fixture
def host(lab):
    host = lab.namespace("host", SERVER, ROUTER)
    lab.write("map.txt", "10.2.0.0/24 192.0.2.12 name=lyon.example\n"
                         "[7]10.3.0.0/24 192.0.2.13,2,80 ttl=60 as=64503\n")
    lab.ms(host, f'listen = {{"{SERVER}"}} mappings = "map.txt" site "paris" {{ key = "k"'
                 f' prefixes = {{"10.1.0.0/16", "[7]10.1.0.0/16"}} rlocs = {{"{ROUTER}"}} }}')
    return host


def test_it_exports_its_header_and_nothing_else():
    declared = re.findall(r"\b(premap_\w+)\(\w", (ROOT / "mapping-client/lib/premap.h").read_text())
    assert set(re.findall(r" [^A] (\S+)", output("nm", "-D", "--defined-only", LIBRARY))) == \
        {f"{name}@@PREMAP_0" for name in declared}
    assert "[libpremap.so.0]" in output("readelf", "-d", LIBRARY)


def test_it_cannot_print_exit_or_touch_a_signal():
    used = output("nm", "-D", "--undefined-only", LIBRARY)
    assert " poll" in used
    assert not re.findall(r"\b(sig\w+|abort|exit|stderr|stdout|syslog|pthread_\w+)\b", used)


def test_the_example_looks_up_addresses_and_names(lab, host):
    program = build(lab, "examples/lookup.c")
    for subject in "10.2.0.5", "www.lyon.example":
        assert host.run(program, SERVER, subject).stdout == "10.2.0.0/24 192.0.2.12\n"
    assert host.run(program, SERVER, "10.99.0.1").stdout.endswith(" has no locators\n")
    assert "'10.2.0'" in host.run(program, SERVER, "10.2.0", check=False).stderr


def test_a_program_retrieves_in_bulk(lab, host):
    program = build(lab, "tests/lab/library_probe.c")
    assert host.run(program, SERVER, ROUTER, "AS64503").stdout == \
        "[7]10.3.0.0/24 7 60 192.0.2.13,2,80\n1 end\n"
    assert host.run(program, ROUTER, ROUTER).stdout == f"-3 {ROUTER}:4342: Connection refused\n"
