"""premap tap, on real captures and on live traffic."""

import gzip
import hashlib
import hmac
import ipaddress
import json
import re
import signal
import socket
import struct

import dns.edns
import dns.message
import dns.opcode
import dns.rcode
import dns.rrset
import pytest

from dns_rig import next_trigger
from lab import query, resolve
from lab.tshark import dissect
from third_party import real_captures

ZONE = {"lyon.example": "www A 10.2.0.10\nv6 AAAA 2001:db8:2::10\n"
        + "".join(f"big A 10.3.{n // 250}.{n % 250 + 1}\n" for n in range(500))}
ADDRESS_FIELDS = ["dns.a", "dns.aaaa", "dns.svcb.svcparam.ipv4hint.ip",
                  "dns.svcb.svcparam.ipv6hint.ip"]


def listing(lab, path, *options):
    done = lab.cli(lab.namespace(), "tap", "-r", path, "--print", "--json", *options)
    return [json.loads(line) for line in done.stdout.splitlines()], json.loads(done.stderr)


def answered(frame):
    """The addresses in a response's answer section, whose records come first."""
    count = int(frame["dns.count.answers"][0])
    types = frame.get("dns.resp.type", [])[:count]
    assert not {"15", "33"} & set(types), "attached addresses would count too"
    a, aaaa, *hints = (frame.get(field, []) for field in ADDRESS_FIELDS)
    return sorted(set(a[:types.count("1")] + aaaa[:types.count("28")] + sum(hints, [])))


def test_print_agrees_with_wireshark(lab):
    for path in real_captures("dns"):
        frames = dissect(path, "dns && !icmp && !icmpv6", ADDRESS_FIELDS + [
            "dns.flags.response", "dns.qry.name", "dns.qry.type", "dns.count.answers",
            "dns.resp.type"])
        expected = []
        for frame in frames:
            name = frame["dns.qry.name"][0].lower()
            if frame["dns.flags.response"][0] in ("0", "False"):
                if frame["dns.qry.type"][0] in ("1", "28", "64", "65"):
                    expected.append(("query", name, []))
            elif addresses := answered(frame):
                expected.append(("response", name, addresses))
        rows, counts = listing(lab, path)
        assert expected, path
        assert [(row["form"], row["name"], sorted(row["addresses"])) for row in rows] == expected
        assert counts["messages"] == len(frames) == counts["triggers"] + counts["no_address"]


def datagram(message, port=53):
    data = message.to_wire() if isinstance(message, dns.message.Message) else message
    client, server = socket.inet_aton("10.1.0.10"), socket.inet_aton("10.1.0.53")
    ends, ports = ((server + client, (port, 5353)) if data[2] & 0x80 else
                   (client + server, (5353, port)))
    return (struct.pack("!HHIBBH", 0x4500, 28 + len(data), 0, 64, 17, 0) + ends
            + struct.pack("!4H", *ports, 8 + len(data), 0) + data)


def capture_of(lab, *packets, link=101):
    header = struct.pack("IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link)
    return lab.write("dns.pcap", header + b"".join(
        struct.pack("4I", 1700000000, 500000, len(p), len(p)) + p for p in packets))


def response(name, *addresses, kind="A"):
    answer = dns.message.make_response(dns.message.make_query(name, kind))
    if addresses:
        answer.answer.append(dns.rrset.from_text(name, 60, "IN", "A", *addresses))
    return answer


def look_up(name, address):
    return datagram(dns.message.make_query(name, "A")), datagram(response(name, address))


def test_what_editcap_and_mergecap_write_is_read_whole(lab):
    """The captures have different link types and snap lengths."""
    host = lab.namespace()
    paths = [*real_captures("dns"), capture_of(lab, *look_up("raw.example.", "10.2.0.10"))]
    expected = [row for path in paths for row in listing(lab, path)[0]]
    host.run("mergecap", "-a", "-w", lab.directory / "merged", *paths)
    sections = b""
    for path in paths:
        host.run("editcap", "-F", "nsecpcap", path, lab.directory / "nano")
        host.run("editcap", "-a", "1:a comment", lab.directory / "nano", lab.directory / "section")
        sections += (lab.directory / "section").read_bytes()
    for path in lab.directory / "merged", lab.write("sections", sections):
        assert listing(lab, path)[0] == expected


def block(order, kind, layout, *fields, data=b""):
    body = struct.pack(order + layout, *fields) + data + bytes(-len(data) % 4)
    size = struct.pack(order + "I", 12 + len(body))
    return struct.pack(order + "I", kind) + size + body + size


def section(order, *links):
    """Its interfaces count 1/1024 s from the second 100."""
    return block(order, 0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1) + b"".join(
        block(order, 1, "HHI HHB3x HHq", link, 0, 0, 9, 1, 0x8A, 14, 8, 100) for link in links)


def test_pcapng_in_either_byte_order_with_each_kind_of_packet(lab):
    packet = look_up("a.example.", "10.2.0.10")[0]
    size = len(packet)
    data = b"".join(
        section(order, 101, 105, 0)
        + block(order, 6, "5I", 1, 0, 0, size, size, data=packet)
        + block(order, 6, "5I", 2, 0, 512, size + 4, size + 4, data=bytes(4) + packet)
        + block(order, 0xBAD, "I", 7)
        + block(order, 2, "HH4I", 0, 9, 0, 1024, size, size, data=packet)
        + block(order, 3, "I", size, data=packet) for order in "<>")
    rows, counts = listing(lab, lab.write("both", data))
    assert [row["time"] for row in rows] == [100.5, 101, 101] * 2
    assert (counts["frames"], counts["unknown_link"]) == (8, 2)
    for cause, broken in [
        ("5 triggers.*truncated", data[:-1]),
        ("5 triggers.*damaged", data[:-1] + b"?"),
        ("damaged", section("<") + block("<", 3, "I", size, data=packet)),
        ("cannot read the link type 802.11", section("<", 105) + block("<", 3, "I", 0)),
        ("unknown file format", b"\n" * 100),
        ("compressed.*zcat", gzip.compress(data)),
    ]:
        done = lab.cli(lab.namespace(), "tap", "--print", "-r", lab.write("broken", broken),
                       check=False)
        assert done.returncode == 1 and re.search(cause, done.stderr, re.S), done.stderr


def test_it_reports_what_it_skipped(lab):
    question, answer = look_up("WWW.lyon.example.", "10.2.0.10")
    path = capture_of(lab, question, answer, answer[:-1], datagram(b"not a DNS message"),
                      datagram(b"time", 123), *look_up("a.Corp.example.", "10.9.0.1"),
                      *look_up("notcorp.example.", "10.9.0.2"))
    done = lab.cli(lab.namespace(), "tap", "-r", path, "--print", "--skip", "corp.example.")
    assert done.stdout.splitlines() == [
        "query www.lyon.example", "response www.lyon.example 10.2.0.10",
        "query notcorp.example", "response notcorp.example 10.9.0.2"]
    assert done.stderr.splitlines() == [
        "premap: 9 frames, 7 DNS messages, 4 triggers",
        "premap: skipped 1 not DNS",
        "premap: skipped 1 cut short by the capture",
        "premap: skipped 1 malformed, or not a standard query or answer",
        "premap: skipped 2 in a zone to skip"]


def test_zones_and_eid_space_choose_what_triggers(lab):
    path = capture_of(lab, *look_up("a.Corp.example.", "10.9.0.1"),
                      *look_up("b.lab.example.", "198.51.100.1"),
                      *look_up("c.old.corp.example.", "10.9.0.2"),
                      *look_up("notcorp.example.", "10.9.0.3"))
    rows, counts = listing(lab, path, "--zones", "corp.example", "--zones", "lab.example",
                           "--skip", "old.corp.example", "--eid-space", "10.0.0.0/8")
    assert [(row["name"], *row["addresses"]) for row in rows] == [
        ("a.corp.example",), ("a.corp.example", "10.9.0.1"), ("b.lab.example",)]
    assert (counts["skipped_zone"], counts["outside_eid_space"]) == (4, 1)


def test_a_name_from_the_network_stays_text(lab):
    path = capture_of(lab, *look_up("a\\027[2J\\010\\255.example.", "10.2.0.10"))
    assert listing(lab, path, "--send", "address-request")[0] == [{
        "time": 1700000000.5, "form": "address-request", "client": "10.1.0.0/24",
        "name": "a\\027\\0912j\\010\\255.example", "addresses": ["10.2.0.10"]}]


def test_a_file_is_sent_signed_once_and_in_full(lab):
    host = lab.namespace()
    router = host.udp("127.0.0.1", 4342)
    answers = [look_up(f"h{n}.example.", f"10.2.0.{n}")[1] for n in range(1, 121)]
    path = capture_of(lab, answers[0], *answers)
    done = lab.cli(host, "tap", "-r", path, "-g", "127.0.0.1", "--rate", 100, "--json",
                   "-k", lab.write("key", "sesame\n"))
    counts = json.loads(done.stderr)
    assert (counts["triggers"], counts["repeated"], counts["limited"]) == (120, 1, 0)
    for n in range(1, 121):
        data = next_trigger(router)
        assert data[-32:] == hmac.digest(b"sesame", data[:-32], hashlib.sha256)
        assert str(dns.message.from_wire(data[:-40]).answer[0][0]) == f"10.2.0.{n}"


def sent_from(lab, host, messages, *options):
    path = capture_of(lab, *map(datagram, messages))
    return json.loads(lab.cli(host, "tap", "-r", path, "-g", "127.0.0.1", "--json",
                              *options).stderr)


def test_a_repeat_is_one_in_any_order_of_records(lab):
    host = lab.namespace()
    router = host.udp("127.0.0.1", 4342)

    def answer(*addresses):
        message = dns.message.make_response(dns.message.make_query("www.example.", "A"))
        message.answer += [dns.rrset.from_text("www.example.", 60, "IN", "A", address)
                           for address in addresses]
        return message

    a, b, c = "10.2.0.1", "10.2.0.2", "10.2.0.3"
    counts = sent_from(lab, host, [answer(a, b), answer(b, a), answer(a, c)])
    assert (counts["triggers"], counts["repeated"]) == (2, 1)
    assert [set(addresses_in(next_trigger(router))) for _ in range(2)] == [{a, b}, {a, c}]


def test_a_short_client_subnet_is_kept_and_no_token_is_sent(lab):
    host = lab.namespace()
    router = host.udp("127.0.0.1", 4342)
    questions = [dns.message.make_query("www.example.", "A",
                                        options=[dns.edns.ECSOption("10.7.0.0", length)])
                 for length in (16, 24, 16)]
    counts = sent_from(lab, host, questions)
    assert (counts["triggers"], counts["repeated"]) == (2, 1)
    for length in 16, 24:
        [subnet] = dns.message.from_wire(next_trigger(router)).options
        assert (subnet.address, subnet.srclen) == ("10.7.0.0", length)


@pytest.mark.parametrize("subnet", [("10.7.0.0", 24), ("0.0.0.0", 0)])
@pytest.mark.parametrize("echoed", [False, True])
def test_a_forwarders_subnet_holds_for_the_answer_and_length_0_sends_none(lab, subnet, echoed):
    host = lab.namespace()
    router = host.udp("127.0.0.1", 4342)
    options = [dns.edns.ECSOption(*subnet)]
    question = dns.message.make_query("www.example.", "A", options=options)
    answer, other = response("www.example.", "10.2.0.10"), response("www.example.", "10.2.0.11")
    answer.id, other.id = question.id, question.id ^ 1
    if echoed:
        answer.use_edns(options=options)
    sent_from(lab, host, [question, answer, other])
    expected = [subnet] if subnet[1] else []
    assert [[(option.address, option.srclen)
             for option in dns.message.from_wire(router.recv(2000)).options]
            for _ in range(3)] == [expected, expected, [("10.1.0.0", 24)]]


def test_a_block_is_reported_wherever_its_name_was_sent(lab):
    host = lab.namespace()
    router = host.udp("127.0.0.1", 4342)
    messages = [response(f"{code}.example.") for code in ("servfail", "nxdomain", "refused")]
    for message in messages:
        message.set_rcode(dns.rcode.from_text(message.question[0].name[0].decode()))
    messages += [response("far.example.", "198.51.100.1"), response("zero.example.", "0.0.0.0"),
                 response("last.example.", "10.2.0.10")]
    for forms, expected in [("query,response", ["nxdomain", "refused", "zero", "last"]),
                            ("response", ["last"])]:
        sent_from(lab, host, messages, "--send", forms, "--eid-space", "10.0.0.0/8")
        for name in expected:
            heard = dns.message.from_wire(next_trigger(router))
            assert str(heard.question[0].name) == f"{name}.example."
            assert (heard.rcode() == dns.rcode.NXDOMAIN) == (name in ("nxdomain", "refused"))


def test_what_is_no_clients_look_up_gives_no_trigger(lab):
    messages = []
    for kind, opcode in [("AXFR", "QUERY"), ("IXFR", "QUERY"), ("SOA", "NOTIFY"), ("A", "NOTIFY"),
                         ("SOA", "UPDATE"), ("A", "IQUERY")]:
        question = dns.message.make_query("lyon.example.", kind)
        answer = response("lyon.example.", *(f"10.2.{n // 250}.{n % 250}" for n in range(1500)),
                          kind=kind)
        for message in question, answer:
            message.set_opcode(dns.opcode.from_text(opcode))
        messages += [question, answer]
    rows, counts = listing(lab, capture_of(lab, *map(datagram, messages)))
    assert (rows, counts["messages"]) == ([], 12)


def test_bad_input_gets_a_clear_error(lab):
    host = lab.namespace()

    def refused(*arguments):
        done = lab.cli(host, "tap", "--print", *arguments, check=False)
        return done.returncode, done.stderr

    whole = capture_of(lab, *look_up("a.example.", "10.2.0.10")).read_bytes()
    for code, cause, result in [
        (2, "either --interface or --read", refused()),
        (2, "or else --queue", refused("-i", "lo", "--queue", 1)),
        (2, "0 to 65535", refused("--queue", 65536)),
        (2, "--hold-ms needs --queue", refused("-i", "lo", "--hold-ms", 5)),
        (2, "choose the instance", refused("-r", "x", "--eid-space", "[7]10.0.0.0/8")),
        (2, "the forms are", refused("-r", "x", "--send", "query,")),
        (1, "premap: absent.pcap: No such file", refused("-r", "absent.pcap")),
        (1, "text: unknown file format", refused("-r", lab.write("text", "x" * 100))),
        (1, "1 triggers\npremap: cut: truncated", refused("-r", lab.write("cut", whole[:-1]).name)),
        (1, "cannot read the link type 802.11", refused("-r", capture_of(lab, link=105))),
        (1, "cannot capture on absent0", refused("-i", "absent0")),
    ]:
        assert result[0] == code and cause in result[1], result


def start_tap(lab, host, *options):
    tap = lab.start_cli(host, "tap", "--json", *options)
    tap.wait_log("listening on")
    return tap


def final_counts(tap):
    tap.signal(signal.SIGINT)
    assert tap.wait() == 0
    return json.loads(tap.log().splitlines()[-1])


def addresses_in(data):
    return [str(record) for rrset in dns.message.from_wire(data).answer for record in rrset]


@pytest.mark.parametrize("interface", ["lo", "any"])
def test_live_udp_and_tcp_become_triggers(lab, interface):
    host = lab.namespace("host", "10.1.0.53")
    host.ip("link set lo mtu 1280")
    lab.nsd(host, ZONE, listen=["10.1.0.53"])
    router = host.udp("127.0.0.1", 4342)
    tap = start_tap(lab, host, "-i", interface, "-g", "127.0.0.1")

    assert resolve(host, "v6.lyon.example", "AAAA", "10.1.0.53") == ["2001:db8:2::10"]
    asked = dns.message.from_wire(next_trigger(router))
    assert str(asked.question[0].name) == "v6.lyon.example." and not asked.answer
    assert (asked.options[0].address, asked.options[0].srclen) == ("10.1.0.0", 24)
    assert addresses_in(next_trigger(router)) == ["2001:db8:2::10"]

    given = {str(r) for r in query(host, "big.lyon.example", "A", "10.1.0.53", tcp=True).answer[0]}
    heard = set()
    while len(heard) < 500:
        data = next_trigger(router)
        assert len(data) <= 1232
        heard.update(addresses_in(data))
    assert heard == given
    assert final_counts(tap)["triggers"] == 4


@pytest.mark.parametrize("server", ["10.1.0.53", "2001:db8:1::53"])
def test_live_fragments_are_reassembled(lab, server):
    host = lab.namespace("host", server)
    host.ip("link set lo mtu 1280")
    resolver = host.udp(server, 53)
    tap = start_tap(lab, host, "-i", "lo", "--print")
    answer = dns.message.make_response(dns.message.make_query("big.example.", "A"))
    given = [str(ipaddress.ip_address("10.3.0.1") + n) for n in range(200)]
    answer.answer.append(dns.rrset.from_text("big.example.", 60, "IN", "A", *given))
    resolver.sendto(answer.to_wire(), host.udp(server).getsockname())
    assert set(json.loads(tap.wait_output("big.example"))["addresses"]) == set(given)
    assert final_counts(tap)["frames"] == 3


def test_thousands_of_frames_wait_for_a_slow_tap_and_drops_are_logged_at_once(lab):
    """On loopback, whose frames may be 64 KiB long as with offloads, and which shows each twice."""
    host = lab.namespace()
    client, resolver = host.udp("127.0.0.1"), host.udp("127.0.0.1", 53)
    tap = start_tap(lab, host, "-i", "lo", "--print")

    def burst(count, last):
        wire = dns.message.make_query("other.example.", "TXT").to_wire()
        tap.pause()
        for message in [wire] * count + [dns.message.make_query(last, "A").to_wire()]:
            client.sendto(message, resolver.getsockname())
        tap.resume()

    burst(4000, "kept.example.")
    tap.wait_output("kept.example")
    assert "dropped" not in tap.log()
    burst(10000, "lost.example.")
    tap.wait_log(r"the kernel dropped \d+ frames on lo")
    assert final_counts(tap)["capture_drops"] > 0


def test_live_what_follows_a_gap_is_read_though_no_more_comes(lab):
    host = lab.namespace()
    tap = start_tap(lab, host, "-i", "lo", "--print")
    raw = host.open_socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_TCP)
    for sequence, name in (0, "before.example."), (500, "after.example."):
        wire = dns.message.make_query(name, "A").to_wire()
        raw.sendto(struct.pack("!HHIIHHIH", 5353, 53, sequence, 0, 0x5010, 0, 0, len(wire)) + wire,
                   ("127.0.0.1", 0))
    tap.wait_output("after.example")


def test_a_long_frame_is_read_whole(lab):
    host = lab.namespace()
    resolver = host.udp("127.0.0.1", 53)
    tap = start_tap(lab, host, "-i", "lo", "--print")
    for count in 100, 107, 108, 109, 110, 3000:  # around the length that parts the two buffers
        name = f"n{count}.example."
        answer = dns.message.make_response(dns.message.make_query(name, "A"))
        answer.answer.append(dns.rrset.from_text(
            name, 60, "IN", "A", *(f"10.3.{n // 250}.{n % 250}" for n in range(count))))
        resolver.sendto(answer.to_wire(), host.udp("127.0.0.1").getsockname())
        assert len(json.loads(tap.wait_output(name[:-1]))["addresses"]) == count
    assert final_counts(tap)["frames"] == 6


def test_it_does_not_feed_on_its_own_triggers(lab):
    """Even where they go to the DNS port, and so pass the capture's filter."""
    host = lab.namespace("host", "10.1.0.53", "10.1.0.1")
    lab.nsd(host, ZONE, listen=["10.1.0.53"])
    router = host.udp("10.1.0.1", 53)
    tap = start_tap(lab, host, "-i", "lo", "-g", "10.1.0.1", "-p", 53, "--send", "response")
    for name, kind in ("www.lyon.example", "A"), ("v6.lyon.example", "AAAA"):
        assert resolve(host, name, kind, "10.1.0.53") == addresses_in(next_trigger(router))
    counts = final_counts(tap)
    assert counts["own"] >= 1 and (counts["messages"], counts["triggers"]) == (4, 2)


def test_a_tap_warms_the_router_of_a_plain_resolver(lab):
    host = lab.namespace("host", "10.1.0.53", "192.0.2.1", "192.0.2.11")
    lab.nsd(host, ZONE, listen=["10.1.0.53"])
    mappings = lab.write("map.txt", "10.2.0.0/24 192.0.2.12\n")
    lab.ms(host, f'listen = {{"192.0.2.1"}}\nmappings = "{mappings}"')
    events = lab.itr(host, """
        rlocs = {"192.0.2.11"}
        eids = {"10.1.0.0/24"}
        port = 14342
        triggers { enable = true group = "192.0.2.11" port = 14342 return-path = false }
        map-resolver "192.0.2.1" {}
    """).watch()
    start_tap(lab, host, "-i", "lo", "-g", "192.0.2.11", "-p", 14342, "--source", "10.1.0.53")
    resolve(host, "www.lyon.example", "A", "10.1.0.53")
    assert events.wait("mapping", eid="10.2.0.0/24")["locators"][0]["address"] == "192.0.2.12"
