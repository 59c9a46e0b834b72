"""What the tests of the module and of premap-ms's look-ups put around them."""

import hashlib
import hmac
import re
import shutil
import socket
import struct
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

import dns.edns
import dns.flags
import dns.message
import dns.rcode
import dns.rdatatype
import dns.rrset

from lab import BUILD, ROOT, Lab, Namespace, Unbound, lisp, query, wait_for, zone

RESOLVER, LISTENER, AUTHORITY = "127.0.0.1", "127.0.0.2", "127.0.0.3"
TOKEN_OPTION, TOKEN_ALIVE, TOKEN_READY = 65342, 1, 2
SEAL_SIZE = 40


def install_switch(prefix: Path, *settings: str) -> Path:
    """Installs premap-unbound, as for a tree of the user's, and returns its path."""
    subprocess.run(["make", "-s", "-C", ROOT, "install-switch", f"PREFIX={prefix}", "OWN_UNBOUND=",
                    *settings], check=True, timeout=60)
    (prefix / "lib/premap").mkdir(parents=True, exist_ok=True)
    for built in "lib/premap.so", "unbound/unbound", "unbound/unbound-checkconf":
        shutil.copy(BUILD / built, prefix / "lib/premap")
    return prefix / "sbin/premap-unbound"


def unbound_version() -> tuple[int, ...]:
    """Of the Unbound that the module was built against."""
    text = (BUILD / "unbound/config.h").read_text()
    [version] = re.findall(r'PACKAGE_VERSION "(\d+)\.(\d+)', text)
    return tuple(map(int, version))


def unbound_knows(option: str) -> bool:
    """Distributions put some options into older versions too."""
    return option.encode() in (BUILD / "unbound/unbound").read_bytes()


def seal(message: bytes, key: str, stamp: int | None = None) -> bytes:
    message += struct.pack("!Q", time.time_ns() // 1000 if stamp is None else stamp)
    return message + hmac.digest(key.encode(), message, hashlib.sha256)


@dataclass
class Trigger:
    form: str
    name: str
    addresses: list[str]
    subnet: str
    token: int
    ttl: int = 0
    datagram: bytes = b""
    sender: Any = None

    @property
    def flags(self) -> int:
        return self.token >> 40 & 0xFF if self.token >> 48 == 0x504D else 0


def parse_trigger(data: bytes) -> Trigger:
    if data[0] >> 4:
        request = lisp.parse(data)
        assert isinstance(request, lisp.Request)
        if request.flags & lisp.REQUEST_NAME:
            return Trigger("name-request", request.eids[0], [], request.source_eid, request.nonce)
        return Trigger("address-request", "", [eid.partition("/")[0] for eid in request.eids],
                       request.source_eid, request.nonce)
    message = dns.message.from_wire(data)
    options: dict[int, Any] = {option.otype: option for option in message.options}
    subnet, token = options.get(dns.edns.ECS), options.get(TOKEN_OPTION)
    return Trigger("response" if message.answer else "query",
                   message.question[0].name.to_text(True),
                   [str(record) for rrset in message.answer for record in rrset],
                   f"{subnet.address}/{subnet.srclen}" if subnet else "",
                   int.from_bytes(token.data, "big") if token else 0,
                   message.answer[0].ttl if message.answer else 0)


def next_trigger(sock: socket.socket) -> bytes:
    """Passes over checks, which are queries for the root."""
    while (data := sock.recv(2000))[0] >> 4 == 0 and data[12] == 0:
        pass
    return data


def serve(sock: socket.socket, handle: Callable[[bytes, Any], None]) -> None:
    """In a thread, until the lab closes the socket."""
    def run() -> None:
        with suppress(OSError):
            while True:
                with suppress(TimeoutError):
                    handle(*sock.recvfrom(65535))

    sock.settimeout(0.5)
    threading.Thread(target=run, daemon=True).start()


class Listener:
    """Gathers triggers, and answers tokens as its attributes say."""

    def __init__(self, sock: socket.socket, number: int = 1, key: str = "") -> None:
        self.socket, self.number, self.key = sock, number, key
        self.epoch, self.ready, self.silent = 1, True, False
        self.fetched = 0
        self.triggers: list[Trigger] = []
        self.checks: list[Trigger] = []
        self.replays: list[Trigger] = []  # those in the form `response`
        serve(sock, self._take)

    def _take(self, data: bytes, sender: Any) -> None:
        trigger = parse_trigger(data[:-SEAL_SIZE] if self.key else data)
        trigger.datagram, trigger.sender = data, sender
        if trigger.flags and not self.silent:
            self.status(trigger, self.ready)
        if trigger.name != ".":
            self.triggers.append(trigger)
        else:
            (self.replays if trigger.addresses else self.checks).append(trigger)

    def status(self, trigger: Trigger, ready: bool = True, key: str | None = None) -> None:
        message = struct.pack("!HHQII", 0xF000 | 4000, ready << 15 | self.fetched, trigger.token,
                              self.number, self.epoch)
        key = self.key if key is None else key
        self.socket.sendto(seal(message, key) if key else message, trigger.sender)

    def all(self, **fields: Any) -> list[Trigger]:
        return [trigger for trigger in self.triggers
                if all(getattr(trigger, key) == value for key, value in fields.items())]

    def wait(self, count: int = 1, **fields: Any) -> Trigger:
        """The count-th such trigger."""
        return wait_for(lambda: self.all(**fields)[count - 1:], f"{count} of {fields}")[0]

    def addresses(self, **fields: Any) -> set[str]:
        return {address for trigger in self.all(**fields) for address in trigger.addresses}


class Authority:
    """A DNS server whose answers a test can change: `records` maps a name to its addresses."""

    def __init__(self, sock: socket.socket, records: dict[str, list[str]], ttl: int = 3600) -> None:
        self.socket, self.records, self.ttl = sock, records, ttl
        self.silent = False
        self.scope: int | None = None  # if set, a client subnet is echoed with it
        # If set, it gives the error for each query, or 0 for the usual answer.
        self.rcode: Callable[[dns.message.Message], int] | None = None
        self.queries: list[tuple[str, str, str]] = []  # name, type and subnet
        self.unanswered: list[tuple[bytes, Any]] = []
        serve(sock, self._take)

    def _take(self, data: bytes, sender: Any) -> None:
        asked = dns.message.from_wire(data)
        name = asked.question[0].name.to_text(True).lower()
        kind = dns.rdatatype.to_text(asked.question[0].rdtype)
        subnets = [option for option in asked.options if isinstance(option, dns.edns.ECSOption)]
        reply = dns.message.make_response(asked, recursion_available=True)
        reply.flags |= dns.flags.AA
        if subnets and self.scope is not None:
            reply.use_edns(options=[
                dns.edns.ECSOption(subnets[0].address, subnets[0].srclen, self.scope)])
        if self.rcode and (error := self.rcode(asked)):
            reply.use_edns(False)
            reply.set_rcode(dns.rcode.Rcode(error))
        elif name not in self.records:
            reply.set_rcode(dns.rcode.NXDOMAIN)
        elif found := [a for a in self.records[name] if kind == ("AAAA" if ":" in a else "A")]:
            reply.answer.append(dns.rrset.from_text_list(name + ".", self.ttl, "IN", kind, found))
        if self.silent:
            self.unanswered.append((reply.to_wire(), sender))
        else:
            self.socket.sendto(reply.to_wire(), sender)
        self.queries.append((name, kind, f"{subnets[0].address}/{subnets[0].srclen}"
                             if subnets else ""))

    def speak(self) -> None:
        self.silent = False
        while self.unanswered:
            self.socket.sendto(*self.unanswered.pop(0))


def signed_root(lab: Lab, host: Namespace) -> tuple[Path, Path]:
    """Serves a signed root and "example", and an unsigned "far" whose server has no glue.
    bogus.example has a wrong signature. Returns the trust anchor and the root hints."""
    def sign(name: str, text: str) -> tuple[str, Path]:
        key = host.run("ldns-keygen", "-a", "ECDSAP256SHA256", "-k", name).stdout.strip()
        path = lab.write(f"{key}.zone", f"$ORIGIN {name}\n$TTL 3600\n"
                         "@ SOA ns.example. root.example. 1 3600 600 86400 60\n" + text)
        host.run("ldns-signzone", "-i", "20200101", path, key)
        return Path(f"{path}.signed").read_text(), lab.directory / f"{key}.ds"

    example, ds = sign("example.", """@ NS ns
ns A 127.0.0.4
hosting A 127.0.0.5
good A 10.2.0.1
good AAAA fd00:2::1
bogus A 10.2.0.66
near CNAME good
away CNAME www.far.
*.sync A 10.99.0.1
""")
    root, anchor = sign(".", f"""@ NS root-server.
root-server. A {AUTHORITY}
example. NS ns.example.
ns.example. A 127.0.0.4
far. NS hosting.example.
{ds.read_text()}""")
    lab.nsd(host, {".": root}, [AUTHORITY])
    lab.nsd(host, {"example": example.replace("10.2.0.66", "10.2.0.67")}, ["127.0.0.4"])
    far = zone("www A 10.3.0.1\nwww AAAA fd00:3::1\nback CNAME good.example.")
    lab.nsd(host, {"far": far.replace("NS ns.invalid.", "NS hosting.example.")}, ["127.0.0.5"])
    return anchor, lab.write("root.hints", f". NS root-server.\nroot-server. A {AUTHORITY}\n")


class Rig:
    """One host with a client, Unbound, a listener and the servers of "example", on loopback."""

    unbound: Unbound

    def __init__(self, lab: Lab, key: str = "") -> None:
        self.lab = lab
        self.host = lab.namespace()
        self.listener = Listener(self.host.udp(LISTENER, lisp.PORT), key=key)
        self._syncs = 0

    def start(self, module: str = "", records: str | None = "", **options: Any) -> Unbound:
        """NSD serves the records, unless they are None. Any name below `any` has an address."""
        if records is not None:
            self.lab.nsd(self.host, {"example": "*.sync A 10.99.0.1\n*.any A 10.98.0.1\n"
                                     "www A 10.2.0.10\nwww AAAA fd00:2::10\n" + records},
                         [AUTHORITY])
        if "group" not in module:
            module += f'\ngroup = {{"{LISTENER}"}}\n'
        options.setdefault("stubs", {"example": AUTHORITY})
        self.unbound = self.lab.unbound(self.host, module, **options)
        return self.unbound

    def authority(self, records: dict[str, list[str]], ttl: int = 3600) -> Authority:
        return Authority(self.host.udp(AUTHORITY, 53), records, ttl)

    def ask(self, name: str | dns.message.Message, kind: str = "A", **options: Any) -> list[str]:
        """The addresses in the answer section."""
        options.setdefault("server", RESOLVER)
        answer = query(self.host, name, kind, **options).answer
        return sorted(str(record) for rrset in answer for record in rrset
                      if rrset.rdtype in (dns.rdatatype.A, dns.rdatatype.AAAA))

    def post(self, name: str | dns.message.Message, source: str = RESOLVER) -> socket.socket:
        """Sends a query, and returns the socket that its answer will come to."""
        question = dns.message.make_query(name, "A") if isinstance(name, str) else name
        sock = self.host.udp(source)
        sock.sendto(question.to_wire(), (RESOLVER, 53))
        return sock

    def settled(self) -> list[Trigger]:
        """All that a single-threaded Unbound has sent so far: a fresh name marks the end."""
        self._syncs += 1
        name = f"{self._syncs}.sync.example"
        seen = len(self.listener.triggers)

        def is_mark(trigger: Trigger) -> bool:
            return trigger.name.endswith(".sync.example") or "10.99.0.1" in trigger.addresses

        self.ask(name)
        wait_for(lambda: [trigger for trigger in self.listener.triggers[seen:]
                          if is_mark(trigger) and trigger.name in (name, "")], name)
        return [trigger for trigger in self.listener.triggers if not is_mark(trigger)]


def counters(unbound: Unbound) -> dict[str, int]:
    """Stops it, and returns what the module logged last."""
    assert unbound.stop() == 0
    line = [line for line in unbound.log().splitlines() if "triggers_sent=" in line][-1]
    return {word.partition("=")[0]: int(word.partition("=")[2])
            for word in line.split() if "=" in word}
