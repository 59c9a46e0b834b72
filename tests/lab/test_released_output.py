"""What the previous release's manual promises still works: JSON members, events and metrics.

Each test brings the programs into the states that show them. The record has a member with its
type, or with its value where the manual lists the values.
"""

import json
import re

import dns.message
import dns.rrset

from lab import TRIGGERS, Burst, lisp, wait_for
from released import MOCK, ROUTER, SERVER, assert_kept, host_with_files
from test_released import serve_each_action

METRICS = 'metrics = "127.0.0.1:9100"\n'
TYPES = {str: "string", int: "number", float: "number", bool: "boolean", dict: "object"}
LISTED = {"action", "form", "origin", "outcome", "retrieval", "state", "subscription", "transport"}


def members(value, path=""):
    """A histogram's bounds are not promised."""
    name = path.rpartition(".")[2]
    if name == "within_ms":
        yield f"{path} = {TYPES[type(value)]}"
    elif isinstance(value, dict):
        for name, member in value.items():
            yield from members(member, f"{path}.{name}")
    elif isinstance(value, list):
        yield f"{path}[] = array"
        for item in value:
            yield from members(item, f"{path}[]")
    elif value is not None and name != "event":
        yield f"{path} = " + (f'"{value}"' if name in LISTED and isinstance(value, str)
                              else TYPES[type(value)])


def rows_of(text):
    return [json.loads(line) for line in text.split("\n")[:-1]]


def first(rows, fields):
    """A field that is given as ... only has to be there."""
    return next((row for row in rows if all(name in row and value in (..., row[name])
                                            for name, value in fields.items())), None)


class Seen:
    """Notes only the rows that a test has waited for: the others depend on timing."""

    def __init__(self, lab):
        self.lab, self.lines = lab, []

    def note(self, source, value):
        self.lines += [f"{source} {line}" for line in members(value)]

    def run(self, host, *arguments, code=0):
        done = self.lab.cli(host, *arguments, "--json", check=False)
        assert done.returncode == code, done.stderr
        return done

    def show(self, daemon, what):
        return json.loads(self.run(daemon.namespace, "show", what, "-s", daemon.control).stdout)

    def row(self, daemon, what, **fields):
        wait_for(lambda: first(daemon.show(what), fields), f"{fields} in {what}")
        row = wait_for(lambda: first(self.show(daemon, what), fields), f"{fields} in {what}")
        self.note(" ".join(["show", what, *filter(None, [row.get("role")])]), row)

    def follow(self, host, *arguments):
        return self.lab.start_cli(host, *arguments, "--json")

    def watch(self, daemon):
        process = self.follow(daemon.namespace, "watch", "-s", daemon.control)
        process.wait_log("^premap: watching$")
        return process

    def event(self, process, event, source="watch", **fields):
        self.note(f"{source} {event}", wait_for(
            lambda: first(rows_of(process.output()), {"event": event, **fields}),
            f"the event {event} {fields}"))

    def figures(self, daemon):
        self.note("show stats", self.show(daemon, "stats"))
        with daemon.namespace.connect("127.0.0.1", 9100) as sock, sock.makefile() as answer:
            sock.sendall(b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n")
            self.metrics(answer.read().partition("\n\n")[2])

    def metrics(self, text):
        for name, kind in re.findall(r"^# TYPE (\S+) (\S+)", text, re.M):
            self.lines.append(f"metric {name} = {kind}")
            # The manual lists the values of these labels. The others hold addresses.
            for label, value in re.findall(r'(\w+)=("[^"]*")', "".join(
                    re.findall(rf"^{name}(?:_count)?{{.*", text, re.M))):
                self.lines.append(f"metric {name} {label} = "
                                  + (value if label in ("origin", "reason", "state") else "label"))

    def check(self, source):
        assert_kept(source, self.lines)


def site(name, number, rlocs, extra=""):
    return (f'site "{name}" {{ key-file = "plain.key" prefixes = {{"10.{number}.0.0/16"}}'
            f' rlocs = {{"{rlocs}"}} {extra} }}\n')


def test_the_commands(lab):
    host, seen = host_with_files(lab), Seen(lab)
    lab.write("map.txt", "10.3.0.0/24 192.0.2.13\n")
    server = lab.ms(host, f'listen = "{SERVER}" mappings = "map.txt"\n' + site("paris", 1, ROUTER))
    peer = ["-m", SERVER, "--source", ROUTER]

    seen.note("lookup", json.loads(seen.run(host, "lookup", "10.3.0.1", *peer).stdout))
    serve_each_action(host)
    for action in range(6):
        answer = json.loads(seen.run(host, "lookup", f"10.9.{action}.1", "-m", MOCK).stdout)
        seen.note(f"lookup, the record of action {action}", answer["records"][0])
    seen.note("bulk", json.loads(seen.run(host, "bulk", *peer).stdout))

    follower = seen.follow(host, "subscribe", "10.3.0.0/16", *peer, "-k", "plain.key")
    for event in "retrieving", "mapping", "retrieved":
        seen.event(follower, event, "subscribe")
    lab.write("map.txt", "10.4.0.0/24 192.0.2.13\n")
    server.reload()
    seen.event(follower, "removed", "subscribe")
    follower = seen.follow(host, "subscribe", "10.3.0.0/16", *peer, "-k", "plain.key", "--pubsub")
    seen.event(follower, "subscribed", "subscribe")

    lab.write("own.txt", f"10.1.0.0/24 {ROUTER}\n10.1.1.0/24 192.0.2.99\n10.8.0.0/24 {ROUTER}\n")
    for flags in ["-t", 2], ["--reliable"]:
        done = seen.run(host, "register", "own.txt", *peer, "-k", "plain.key", *flags, code=5)
        for row in rows_of(done.stdout):
            seen.note(f"register {row['event']}", row)

    done = seen.run(host, "tap", "-r", "dns.pcap", "--print",
                    "--send", "query,response,name-request,address-request")
    for row in rows_of(done.stdout):
        seen.note("tap", row)
    seen.note("tap, at its end", json.loads(done.stderr))
    seen.check("premap")


def test_the_server(lab):
    host, seen = host_with_files(lab), Seen(lab)
    lab.write("far.txt", "10.4.0.0/24 192.0.2.14\n")
    lab.ms(host, f'listen = "{MOCK}" mappings = "far.txt"\n' + site("us", 9, "192.0.2.0/24"))
    lab.write("map.txt", "10.3.0.0/24 192.0.2.13 name=nice.example\n")
    lab.nsd(host, {"example": "www.far A 10.3.0.10"}, [MOCK])
    server = lab.ms(
        host, f'{METRICS} listen = "{SERVER}" mappings = "map.txt" dns-servers = "{MOCK}"\n'
        + site("paris", 1, ROUTER, 'as = 64501 names = "paris.example"')
        + site("lyon", 2, "192.0.2.12")
        + f'mirror "{MOCK}" {{ key-file = "plain.key" subscribe = "::/0" }}')
    seen.row(server, "peers", role="mirror", subscription="tcp", retrieval="done")
    events = seen.watch(server)
    peer = ["-m", SERVER, "--source", ROUTER]

    for subject, member in ("10.3.0.1", "eid"), ("www.nice.example", "name"):
        lab.cli(host, "lookup", subject, *peer)
        seen.event(events, "request", **{member: ...})

    lab.write("own.txt", f"10.1.0.0/24 {ROUTER}\n10.8.0.0/24 {ROUTER}\n")
    seen.follow(host, "register", "own.txt", *peer, "-k", "plain.key", "--reliable", "--stay")
    seen.event(events, "mapping", origin="registered")
    seen.event(events, "rejected")
    seen.row(server, "peers", role="etr", transport="tcp", accepted=1)
    register = lisp.Register([lisp.record("10.2.0.0/24", "192.0.2.12")])
    host.udp("192.0.2.12").sendto(register.pack("se#cret"), (SERVER, lisp.PORT))
    seen.row(server, "peers", role="etr", site="lyon")
    lab.cli(host, "lookup", "www.far.example", *peer)
    seen.row(server, "names")

    for transport, flags in ("tcp", []), ("udp", ["--udp"]), ("pubsub", ["--pubsub"]):
        follower = seen.follow(host, "subscribe", "10.3.0.0/16", *peer, "-k", "plain.key", *flags)
        seen.row(server, "subscribers", transport=transport)
        follower.stop()
    seen.event(events, "subscribed")
    seen.event(events, "unsubscribed")
    for eid in "10.1.0.0/24", "10.3.0.0/24", "10.4.0.0/24":
        seen.row(server, "cache", eid=eid)
    for name in "paris", "lyon":
        seen.row(server, "sites", site=name)
    seen.figures(server)

    lab.write("map.txt", "10.5.0.0/24 192.0.2.15\n")
    server.reload()
    seen.event(events, "mapping", origin="static")
    seen.event(events, "removed", eid="10.3.0.0/24")

    # Some 3 MB of events, of which the daemon and the socket keep less than half.
    locators = " ".join(f"2001:db8::{n}" for n in range(1, 33))
    lab.write("map.txt", "".join(f"fd00:{n}::/32 {locators}\n" for n in range(1200)))
    events.pause()
    server.reload()
    server.wait_row("sites")
    events.resume()
    events.wait_output('"lost"')
    seen.event(events, "lost")
    seen.check("premap-ms")


def test_the_router(lab, sites):
    a, b, seen = sites.a, sites.b, Seen(lab)
    static = "".join(f"10.{n}.0.0/24 192.0.2.1{n}\n" for n in (3, 4, 6))
    lab.write("map.txt", static + "10.5.0.0/24 192.0.2.15\n")
    server = sites.start_ms('mappings = "map.txt" dns-rate = 0')
    far = sites.start_itr(b, TRIGGERS)
    seen.row(far, "peers", role="map-server", state="registered", transport="udp")
    seen.row(far, "peers", role="map-resolver", subscription="none")
    extra = TRIGGERS + METRICS
    itr = sites.start_itr(a, extra, server=None)
    events = seen.watch(itr)

    lab.write("foreign.txt", f"10.8.0.0/24 {a.rloc}\n")
    itr.reload(sites.itr_config(
        a, extra + 'eids-file = "foreign.txt"\n', server="reliable = true",
        resolver='names = true subscribe = "10.5.0.0/16" bulk = "10.4.0.0/16"'
        ' pubsub-prefixes = "10.9.0.0/16"'))
    for event in "registered", "rejected", "retrieved":
        seen.event(events, event)
    seen.row(itr, "peers", role="map-server", transport="tcp", accepted=2, rejected=1)
    itr.wait_row("peers", subscription="tcp", retrieval="done")

    lab.cli(a.host, "trigger", b.www, "-o", "lan0")
    seen.event(events, "request", name=b.www)
    itr.wait_row("cache", eid=b.eid)
    seen.row(itr, "peers", role="map-resolver", state="up", subscription="tcp", retrieval="done",
             pubsub=...)
    lab.cli(a.host, "trigger", "10.77.0.1", "-o", "lan0")
    seen.event(events, "request", eid="10.77.0.1/32")
    question = dns.message.make_query(b.www, "A")
    answer = dns.message.make_response(question)
    answer.answer.append(dns.rrset.from_text(b.www + ".", 60, "IN", "A", b.address))
    for message in question, answer:
        a.host.udp(a.address, interface="lan0").sendto(message.to_wire(),
                                                       ("239.255.43.42", lisp.PORT))
    for form in "query", "response", "name-request", "address-request":
        seen.event(events, "trigger", form=form)
    seen.row(itr, "names")

    Burst(a.host, b.host, b.address).send(1)
    seen.event(events, "first-packet", outcome="found")
    seen.event(events, "probe", locator=b.rloc)
    seen.row(itr, "peers", role="locator", address=b.rloc, state="up")
    seen.row(far, "cache", origin="return-path")
    sender = a.host.udp()
    sender.sendto(b"", ("10.200.0.1", 9))
    for origin in "miss", "trigger", "bulk", "subscription":
        seen.event(events, "mapping", origin=origin)
        seen.row(itr, "cache", origin=origin)

    # Nothing answers at this mapping's locator, so the next packet makes the router ask again.
    itr.reload(itr.config + "probe-ms = 100\n")
    sender.sendto(b"", ("10.3.0.1", 9))
    seen.event(events, "first-packet", outcome="waited")
    seen.event(events, "locator", state="down")
    seen.row(itr, "peers", role="locator", state="down")
    sender.sendto(b"", ("10.3.0.1", 9))
    seen.row(itr, "cache", origin="refresh")

    lab.write("map.txt", static + "10.1.0.128/25 192.0.2.17\n")
    server.reload()
    seen.event(events, "removed", eid="10.5.0.0/24")
    seen.event(events, "notified", eid="10.1.0.128/25")
    seen.event(events, "moved")
    itr.reload(itr.config + "builtin { queue-packets = 0 }")
    sender.sendto(b"", ("10.6.0.1", 9))
    seen.event(events, "first-packet", outcome="dropped")
    seen.figures(itr)
    seen.check("premap-itr")


def test_the_sidecar(lab, sites):
    seen = Seen(lab)
    lab.write("map.txt", "10.3.0.0/24 192.0.2.13\n")
    sites.start_ms('mappings = "map.txt"')
    sidecar = sites.start_sidecar(sites.a, sites.add_sidecar(sites.a), TRIGGERS)
    events = seen.watch(sidecar)
    lab.cli(sites.a.host, "trigger", "10.3.0.1", "-o", "lan0")
    seen.event(events, "primed")
    seen.check("sidecar")


def test_peers_that_redirect_refuse_or_reject(lab):
    host, seen = host_with_files(lab), Seen(lab)
    lab.ms(host, f'listen = "{MOCK}"\n' + site("paris", 1, ROUTER, "bulk = false"))
    server = lab.ms(host, f'listen = "{SERVER}"\n'
                    + site("paris", 1, ROUTER, f'redirect = "{MOCK}"')
                    + site("lyon", 2, "192.0.2.12", "subscribe = false bulk = false"))

    def start(rloc, eid, extra=""):
        return lab.itr(host, f'rlocs = "{rloc}" eids = "{eid}" map-resolver "{SERVER}"'
                       f' {{ key-file = "plain.key" subscribe = "::/0" }} {extra}')

    seen.row(start(ROUTER, "10.1.0.0/24"), "peers", redirect=MOCK, subscription="udp",
             retrieval="done")
    itr = start("192.0.2.12", "10.2.0.0/24",
                f'map-server "{SERVER}" {{ key-file = "plain.key" reliable = true }}')
    seen.row(itr, "peers", subscription="refused")
    seen.row(itr, "peers", state="registered", transport="tcp")
    server.reload(server.config.replace("10.2.0.0/16", "10.3.0.0/16"))
    seen.row(itr, "peers", state="rejected")
    seen.check("peers")


def test_the_module(lab):
    seen, path = Seen(lab), lab.directory / "module.prom"
    lab.unbound(lab.namespace(), f'group = "127.0.0.2" metrics-file = "{path}"')
    wait_for(path.exists, "the metrics file")
    seen.metrics(path.read_text())
    seen.check("module")
