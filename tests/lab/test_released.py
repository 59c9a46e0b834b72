"""What was released still works: files, command lines and the library.

tests/released/ has a folder of inputs for each release, and lists of what the programs made of
them. Today's programs may add to a list, and must give every line that is in it.
"""

import hmac
import json
import os
import re
import shutil
import socket
import subprocess
from contextlib import suppress

import pytest

from dns_rig import AUTHORITY, RESOLVER, SEAL_SIZE, parse_trigger, serve
from lab import BUILD, ROOT, lisp, resolve, wait_for

RELEASED = ROOT / "tests/released"
RELEASES = sorted(path.parent for path in RELEASED.glob("*/commit"))
SERVER, PORT, ROUTER, MOCK = "192.0.2.1", 5342, "192.0.2.11", "192.0.2.2"
KEY = b"se#cret"
LIBRARY, HEADERS = BUILD / "lib/libpremap.so", ROOT / "mapping-client/lib"
ETH_P_ALL, ETH_P_IP = 3, 0x800


def assert_kept(path, lines):
    """Each line of the file is among `lines`. `make record-released` first adds the others."""
    recorded = path.read_text().splitlines() if path.exists() else []
    if os.environ.get("PREMAP_RECORD"):
        recorded += sorted(set(lines) - set(recorded))
        path.parent.mkdir(exist_ok=True)
        path.write_text("".join(line + "\n" for line in recorded))
    assert recorded, f"{path} records nothing"
    gone = [line for line in recorded if line not in set(lines)]
    assert not gone, "\n".join([f"{path.relative_to(ROOT)} has these, which are gone:", *gone])


def meaning(path):
    return path.parent / "meanings" / f"{path.stem}.txt"


def each(*patterns):
    """Runs a test for each such file of each release."""
    paths = [path for pattern in patterns for path in sorted(RELEASED.glob(f"*/{pattern}"))]
    assert paths, patterns
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


def output(*argv):
    done = subprocess.run(argv, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def host_with_files(lab, release):
    for path in release.iterdir():
        if path.is_file():
            shutil.copy(path, lab.directory)
    return lab.namespace("host", SERVER, MOCK, ROUTER, "192.0.2.12", "192.0.2.15")


def serve_each_action(host):
    """MOCK answers for 10.9.N.1 with no locator and the action N."""
    sock = host.udp(MOCK, lisp.PORT)

    def answer(message, sender):
        request = lisp.parse(message)
        action = int(request.eids[0].split(".")[2])
        record = lisp.record(f"10.9.{action}.0/24", action=action)
        sock.sendto(lisp.Reply(request.nonce, [record]).pack(), sender)

    serve(sock, answer)


def settings(printed):
    """What -nv prints, with its sections before each line. Peers count: their order matters."""
    sections, seen = [], []
    for line in map(str.strip, printed.splitlines()):
        if line == "}":
            sections.pop()
        elif line.endswith(" {"):
            name, _, title = line[:-2].partition(" ")
            seen.append((*sections, name))
            sections.append(f"{name} {seen.count(seen[-1])} {title}" if title else name)
        else:
            yield ": ".join([*sections, line])


@each("premap-itr*.conf", "premap-ms*.conf")
def test_a_configuration_means_the_same(lab, path):
    host = host_with_files(lab, path.parent)
    printed = host.run(lab.programs / path.name.split(".")[0], "-nv", "-c", path.name).stdout
    assert_kept(meaning(path), list(settings(printed)))


@each("mappings*.txt")
def test_a_mapping_file_means_the_same(lab, path):
    server = lab.ms(host_with_files(lab, path.parent), f'mappings = "{path.name}"')
    rows = server.show("cache")
    lines = [f"{len(rows)} mappings"]
    for row in rows:
        locators = ["{address},{priority},{weight}".format(**each) for each in row["locators"]]
        lines.append(f"{row['eid']} {locators} ttl={row['ttl_min']} as={row['as']} {row['names']}")
    assert_kept(meaning(path), lines)


def triggers_sent(wire):
    """Describes each trigger that a packet socket has seen."""
    wire.setblocking(False)
    with suppress(BlockingIOError):
        while True:
            packet, (interface, protocol, *_) = wire.recvfrom(2048)
            if protocol != ETH_P_IP or packet[9] != socket.IPPROTO_UDP:
                continue
            to, data = socket.inet_ntoa(packet[16:20]), packet[28:]
            if to in (RESOLVER, AUTHORITY):
                continue
            sealed = data[-32:] == hmac.digest(KEY, data[:-32], "sha256")
            trigger = parse_trigger(data[:-SEAL_SIZE] if sealed else data)
            if trigger.name or trigger.addresses:
                yield (" ".join([trigger.name, *trigger.addresses]).strip(), f"{trigger.form} "
                       f"to {to}:{int.from_bytes(packet[22:24], 'big')} on {interface} "
                       f"ttl {packet[8]}" + " sealed" * sealed)


@each("premap.conf", "premap.*.conf")
def test_a_configuration_of_the_module_sends_the_same(lab, path):
    """The module cannot print its configuration, so its meaning is all that it sends."""
    host = host_with_files(lab, path.parent)
    host.ip("route add 224.0.0.0/4 dev lo src 127.0.0.1", "link add lan0 type veth peer name lan1",
            "addr add 10.1.0.53/24 dev lan0", "link set lan0 up", "link set lan1 up")
    lab.write("premap.conf", path.read_bytes())
    zones = {"lyon.example": "www A 10.2.0.10", "internal": "www A 10.3.0.10"}
    lab.nsd(host, zones, [AUTHORITY])
    clauses = re.sub(r'(dynlib-file: )".*"', rf'\1"{BUILD}/lib/premap.so"',
                     (path.parent / "unbound.conf").read_text())
    unbound = lab.unbound(host, None, stubs=dict.fromkeys(zones, AUTHORITY), clauses=clauses,
                          server='local-zone: "internal." transparent',
                          env={"PREMAP_MODULE_CONF": ""})
    wire = host.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ETH_P_ALL))
    for name in zones:
        assert resolve(host, f"www.{name}", server=RESOLVER)
    unbound.stop()
    lines = {f"{subject}: {how}" for subject, how in triggers_sent(wire) if " on lan1 " not in how}
    written = [f"it writes {path.name}" for path in lab.directory.glob("*.prom")]
    assert_kept(meaning(path), [*lines, *written, f"{len(lines)} triggers in all"])


def commands(path):
    for line in path.read_text().splitlines():
        if line and not line.startswith("#"):
            command, _, pattern = line.partition(" => ")
            codes, *words = command.split()
            yield [int(code) for code in codes.split(",")], words, pattern


@each("commands.txt")
def test_a_command_line_does_the_same(lab, path):
    host = host_with_files(lab, path.parent)
    server = lab.ms(host, (path.parent / "server.conf").read_text())
    router = lab.itr(host, (path.parent / "router.conf").read_text())
    (lab.directory / "ms.sock").symlink_to(server.control)
    (lab.directory / "itr.sock").symlink_to(router.control)
    events = router.watch()
    for codes, words, pattern in commands(path):
        line, stays = " ".join(words), words[-1] == "&"
        process = lab.start(host, lab.programs / words[0], *words[1:len(words) - stays])

        def printed():
            text = (json.dumps(events.events) if pattern.startswith("itr: ")
                    else process.output() + process.log())
            return re.search(pattern.removeprefix("itr: "), text, re.M)

        if stays:
            wait_for(lambda: printed() or not process.running(), f"{pattern} from {line}")
            assert process.running(), line
        assert (process.stop() if stays else process.wait()) in codes, line
        wait_for(printed, f"{pattern} from {line}")


def test_each_flag_is_still_offered_and_a_command_line_uses_it(lab):
    host = lab.namespace()
    verbs = re.findall(r"^  (\w+) ", lab.cli(host, "--help").stdout, re.M)
    lines = []
    for command in [["premap-itr"], ["premap-ms"], *(["premap", verb] for verb in verbs)]:
        text = host.run(lab.programs / command[0], *command[1:], "--help").stdout
        for letter, name in re.findall(r"^ +(?:(-\w), )?(--[\w-]+)", text, re.M):
            lines += [" ".join([*command, flag]) for flag in (letter, name) if flag]
    assert_kept(RELEASED / "flags.txt", lines)

    used = {" ".join([*words[:2 if words[0] == "premap" else 1], word])
            for release in RELEASES for _, words, _ in commands(release / "commands.txt")
            for word in words}
    assert [line for line in (RELEASED / "flags.txt").read_text().splitlines()
            if line not in used and not line.endswith((" -h", " --help"))] == []


def test_the_library_keeps_its_name_symbols_and_prototypes(tmp_path):
    output("gcc", "-fsyntax-only", "-aux-info", tmp_path / "declared", "-xc", HEADERS / "premap.h")
    assert_kept(RELEASED / "library.txt", [
        *re.findall(r"soname: .*", output("readelf", "-d", LIBRARY)),
        *re.findall(r" T (\S+)", output("nm", "-D", "--defined-only", LIBRARY).replace("@@", "@")),
        *re.findall(r"extern (.*\bpremap_.*)", (tmp_path / "declared").read_text())])


@each("program.c")
@pytest.mark.parametrize("header", ["released", "today"])
def test_a_program_runs_with_todays_library(lab, path, header):
    """With the released header it stands for a binary of that time, with today's for a rebuild."""
    host = host_with_files(lab, path.parent)
    lab.ms(host, (path.parent / "server.conf").read_text())
    serve_each_action(host)
    program = lab.directory / "program"
    output("cc", "-std=c99", "-pedantic", "-Wall", "-Werror", path, "-o", program, LIBRARY,
           f"-I{path.parent if header == 'released' else HEADERS}", f"-Wl,-rpath,{LIBRARY.parent}")
    assert_kept(meaning(path), host.run(program, SERVER, PORT, ROUTER, MOCK).stdout.splitlines())
