"""What the previous release's manual promises still works: files, command lines and the library."""

import hmac
import json
import re
import shlex
import socket
from contextlib import suppress

import pytest

from dns_rig import AUTHORITY, RESOLVER, SEAL_SIZE, parse_trigger, serve
from lab import BUILD, ROOT, lisp, resolve, wait_for
from released import (MOCK, PORT, RECORDING, RELEASED, ROUTER, SERVER, assert_kept,
                      host_with_files, output)

KEY = b"se#cret"
LIBRARY, HEADERS = BUILD / "lib/libpremap.so", ROOT / "mapping-client/lib"
ETH_P_ALL, ETH_P_IP = 3, 0x800


def each(*patterns):
    """Runs a test for each such sample file."""
    names = [path.name for pattern in patterns for path in RELEASED.glob(f"formats-*/{pattern}")]
    assert names, patterns
    return pytest.mark.parametrize("name", sorted(names))


def serve_each_action(host):
    """MOCK answers for 10.9.N.1 with no locator and the action N."""
    sock = host.udp(MOCK, lisp.PORT)

    def answer(message, sender):
        request = lisp.parse(message)
        action = int(request.eids[0].split(".")[2])
        record = lisp.record(f"10.9.{action}.0/24", action=action)
        sock.sendto(lisp.Reply(request.nonce, [record]).pack(), sender)

    serve(sock, answer)


def settings(words, inside=""):
    """Reads the syntax of a configuration. Peers are numbered, because their order matters."""
    titled = []
    while (name := words.get_token()) not in ("}", None):
        word = words.get_token()
        if word == "=":
            value = words.get_token()
            values = [*iter(words.get_token, "}")] if value == "{" else [value]
            yield " ".join([f"{inside}{name} =", *(value for value in values if value != ",")])
        elif word == "{":
            yield from settings(words, f"{inside}{name} ")
        else:
            assert words.get_token() == "{"
            titled.append(name)
            yield from settings(words, f"{inside}{name} {titled.count(name)} {word} ")


@each("premap-itr*.conf", "premap-ms*.conf")
def test_a_configuration_means_the_same(lab, name):
    """Only the file that sets nothing has the defaults in the record."""
    def understood(name):
        words = shlex.shlex(host.run(lab.programs / program, "-nv", "-c", name).stdout, posix=True)
        words.wordchars += "-./:"
        # The manual leaves open how a value that is still to be derived is shown.
        return {line for line in settings(words)
                if not line.endswith(("itr-id = 0", "bulk-port = 0"))}

    host, program = host_with_files(lab), name.split(".")[0]
    least = f"{program}.least.conf"
    defaults = understood(least) if RECORDING and name != least else set()
    assert_kept(name, ["it loads", *understood(name) - defaults])


@each("mappings*.txt")
def test_a_mapping_file_means_the_same(lab, name):
    rows = lab.ms(host_with_files(lab), f'mappings = "{name}"').show("cache")
    lines = [f"{len(rows)} mappings"]
    for row in rows:
        locators = ["{address},{priority},{weight}".format(**each) for each in row["locators"]]
        lines.append(" ".join([row["eid"], *sorted(locators), f"ttl={row['ttl_min']}",
                               f"as={row['as']}", *sorted(row["names"])]))
    assert_kept(name, lines)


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
def test_a_configuration_of_the_module_sends_the_same(lab, name):
    """The module cannot print its configuration, so its meaning is all that it sends."""
    host = host_with_files(lab)
    host.ip("route add 224.0.0.0/4 dev lo src 127.0.0.1", "link add lan0 type veth peer name lan1",
            "addr add 10.1.0.53/24 dev lan0", "addr add 10.5.0.53/24 dev lan1", "link set lan0 up",
            "link set lan1 up")
    lab.write("premap.conf", (lab.directory / name).read_bytes())
    # A special-use zone is no longer sent by name, so it serves only a file that names it.
    second = "internal" if b"internal" in (lab.directory / name).read_bytes() else "other"
    zones = {"lyon.example": "www A 10.2.0.10", second: "www A 10.3.0.10"}
    lab.nsd(host, zones, [AUTHORITY])
    clauses = re.sub(r'(dynlib-file: )".*"', rf'\1"{BUILD}/lib/premap.so"',
                     (lab.directory / "unbound.conf").read_text())
    unbound = lab.unbound(host, None, stubs=dict.fromkeys(zones, AUTHORITY), clauses=clauses,
                          server='local-zone: "internal." transparent\n'
                          'local-data: "www.own.example. A 10.4.0.10"',
                          env={"PREMAP_MODULE_CONF": ""})
    wire = host.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ETH_P_ALL))
    for zone in *zones, "own.example":
        assert resolve(host, f"www.{zone}", server=RESOLVER)
    unbound.stop()
    lines = {f"{subject}: {how}" for subject, how in triggers_sent(wire) if " on lan1 " not in how}
    written = [f"it writes {path.name}" for path in lab.directory.glob("*.prom")]
    assert_kept(name, [*lines, *written, f"{len(lines)} triggers in all"])


def commands():
    for line in (RELEASED / "commands.txt").read_text().splitlines():
        if line and not line.startswith("#"):
            command, _, pattern = line.partition(" => ")
            codes, *words = command.split()
            yield [int(code) for code in codes.split(",")], words, pattern


def test_a_command_line_does_the_same(lab):
    host = host_with_files(lab)
    server = lab.ms(host, (RELEASED / "server.conf").read_text())
    router = lab.itr(host, (RELEASED / "router.conf").read_text())
    (lab.directory / "ms.sock").symlink_to(server.control)
    (lab.directory / "itr.sock").symlink_to(router.control)
    events = router.watch()
    for codes, words, pattern in commands():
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


def test_the_library_keeps_its_name_symbols_and_prototypes(tmp_path):
    output("gcc", "-fsyntax-only", "-aux-info", tmp_path / "declared", "-xc", HEADERS / "premap.h")
    assert_kept("libpremap", [
        *re.findall(r"soname: .*", output("readelf", "-d", LIBRARY)),
        *re.findall(r" T (\S+)", output("nm", "-D", "--defined-only", LIBRARY).replace("@@", "@")),
        *re.findall(r"extern (.*\bpremap_.*)", (tmp_path / "declared").read_text())])


@pytest.mark.parametrize("header", ["released", "today"])
def test_a_program_runs_with_todays_library(lab, header):
    """With the released header it stands for a binary of that time, with today's for a rebuild."""
    host = host_with_files(lab)
    lab.ms(host, (RELEASED / "server.conf").read_text())
    serve_each_action(host)
    program = lab.directory / "program"
    output("cc", "-std=c99", "-pedantic", "-Wall", "-Werror", RELEASED / "program.c", "-o", program,
           LIBRARY, f"-I{RELEASED if header == 'released' else HEADERS}",
           f"-Wl,-rpath,{LIBRARY.parent}")
    assert_kept("program.c", host.run(program, SERVER, PORT, ROUTER, MOCK).stdout.splitlines())
