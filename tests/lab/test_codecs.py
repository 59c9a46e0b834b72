"""Our codecs against Wireshark's, on what we write and on what real routers wrote."""

import ipaddress
import socket
import struct
import subprocess
from collections import defaultdict

import pytest

from lab import BUILD
from lab.tshark import dissect
from third_party import real_captures

FIELDS = """
    .records .nonce .keyid .auth .xtrid .siteid .lcaf.iid .lcaf.iid.ipv4 .lcaf.iid.ipv6
    .mapping.ttl .mapping.loccnt .mapping.eid.masklen .mapping.act .mapping.auth .mapping.ver
    .mapping.eid.ipv4 .mapping.eid.ipv6 .loc.priority .loc.weight .loc.multicast_priority
    .loc.multicast_weight .loc.flags.local .loc.flags.probe .loc.flags.reach .loc.locator
    .mreq.flags.auth .mreq.flags.probe .mreq.flags.smr .mreq.flags.pitr .mreq.flags.smri
    .mreq.srceid.ipv4 .mreq.srceid_ipv6 .mreq.itr_rloc_ipv4 .mreq.itr_rloc_ipv6
    .mreq.record.prefix.length .mreq.record.prefix.ipv4 .mreq.record.prefix.ipv6
    .mrep.flags.probe .mreg.flags.pmr .mreg.flags.wmn -data.iid
    -tcp.message.type -tcp.message.id -tcp.message.xtrid -tcp.message.siteid -tcp.message.err.code
    -tcp.message.err.offending_msg.type -tcp.message.err.offending_msg.len
    -tcp.message.err.offending_msg.id -tcp.message.registration_reject.reason
    -tcp.message.registration_refresh.scope -tcp.message.registration_refresh.flags.rejected
    -tcp.message.eid.prefix.length -tcp.message.eid.ipv4 -tcp.message.eid.ipv6
"""
COMPARED = ["lisp" + field for field in FIELDS.split()]


def codec(command, lines=()):
    return subprocess.run([BUILD / "lab/codec", command], input="".join(f"{x}\n" for x in lines),
                          capture_output=True, text=True, check=True).stdout.splitlines()


def plain(field, value):
    """One spelling for each value."""
    if field.endswith(("xtrid", "siteid", "lisp.auth")):
        return value.replace(":", "")
    if field.endswith(("ipv4", "ipv6", "locator")):
        return ipaddress.ip_address(value)
    return int({"True": "1", "False": "0"}.get(value, value), 0)


def compare(path):
    """Returns Wireshark's frames, and the numbers of those that both sides call malformed."""
    frames = dissect(path, "lisp || lisp-tcp || lisp-data", COMPARED + [
        "frame.number", "udp.payload", "tcp.payload", "lisp-data.flags", "_ws.malformed"])
    lines = [f"tcp {frame['tcp.payload'][0]}" if "tcp.payload" in frame else
             f"{'data' if 'lisp-data.flags' in frame else 'udp'} {frame['udp.payload'][0]}"
             for frame in frames]
    malformed = []
    for frame, line, decoded in zip(frames, lines, codec("decode", lines), strict=True):
        ours = defaultdict(list)
        for field, value in (pair.split("=") for pair in decoded.split()):
            ours[field].append(plain(field, value))
        assert ("malformed" in ours) == ("_ws.malformed" in frame), line
        if "malformed" in ours:
            malformed.append(int(frame["frame.number"][0]))
        else:
            assert ours == {field: [plain(field, value) for value in frame[field]]
                            for field in COMPARED if field in frame}, line
    return frames, malformed


def test_real_routers_messages_read_as_in_wireshark():
    read = {path.name: compare(path) for path in real_captures("lisp")}
    assert all(frames for frames, _ in read.values())
    # That Map-Notify announces an xTR-ID, and has none.
    assert {name: bad for name, (_, bad) in read.items() if bad} == {"lisp_eid_notify.pcap": [3]}

    path = next(path for path in real_captures("lisp") if path.name == "lisp_registration.pcap")
    segments = [frame for frame in read[path.name][0] if "tcp.payload" in frame]
    assert len(segments) == len(dissect(path, "tcp.len > 0", ["frame.number"]))
    assert {kind for frame in segments for kind in frame["lisp-tcp.message.type"]} == {
        "17", "18", "19", "20", "21"}


@pytest.fixture(scope="module", name="samples")
def samples_fixture(tmp_path_factory):
    """Our messages in a capture file, and how many they are."""
    path = tmp_path_factory.mktemp("codecs") / "samples.pcap"
    ends = socket.inet_aton("192.0.2.11") + socket.inet_aton("192.0.2.1")
    lines, sequence = codec("samples"), 0
    with path.open("wb") as file:
        file.write(struct.pack("IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101))
        for kind, text in map(str.split, lines):
            data = bytes.fromhex(text)
            if kind == "tcp":
                header = struct.pack("!HHIIHHI", 61000, 4342, sequence, 0, 0x5008, 65535, 0)
                sequence += len(data)
            else:
                header = struct.pack("!4H", 61000, 4342 - (kind == "data"), 8 + len(data), 0)
            size = 20 + len(header) + len(data)
            file.write(struct.pack("4I", 0, 0, size, size)
                       + struct.pack("!HHIBBH", 0x4500, size, 0, 64, 6 if kind == "tcp" else 17, 0)
                       + ends + header + data)
    return path, len(lines)


def test_wireshark_reads_our_messages_as_we_do(samples):
    path, count = samples
    frames, malformed = compare(path)
    assert len(frames) == count and not malformed
    assert {field for frame in frames for field in frame} >= set(COMPARED)


def test_an_encapsulated_message_has_true_checksums(samples):
    frames = dissect(samples[0], "lisp.type == 8", ["ip.checksum.status", "udp.checksum.status"],
                     "-o", "ip.check_checksum:true", "-o", "udp.check_checksum:true")
    good = "1"
    assert {frame["udp.checksum.status"][1] for frame in frames} == {good}
    assert {tuple(frame["ip.checksum.status"][1:]) for frame in frames} == {(good,), ()}
