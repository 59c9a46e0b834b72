"""LISP's control messages (RFC 9301), written apart from premap's codec, for mock peers.

An EID is text, as in premap: "10.2.0.0/24" or "[7]10.2.0.0/24". Anything else is a name.
"""

import hmac
import ipaddress
import random
import re
import socket
import struct
from dataclasses import dataclass, field
from typing import Sequence

PORT = 4342
RESTART_NOTICE = struct.pack("!HH", 0xF000 | 4001, 1)  # how one begins
REQUEST, REPLY, REGISTER, NOTIFY, NOTIFY_ACK, ECM = 1, 2, 3, 4, 5, 8
NO_ACTION, NATIVELY_FORWARD, SEND_MAP_REQUEST, DROP = range(4)
HMAC_SHA1, HMAC_SHA256 = 1, 2
AFI_LCAF, LCAF_INSTANCE = 16387, 2

# Masks in a message's first word.
REQUEST_MAPPING, REQUEST_PROBE, REQUEST_SMR = 1 << 26, 1 << 25, 1 << 24
REQUEST_SMR_INVOKED, REQUEST_NAME = 1 << 22, 1 << 21
REPLY_PROBE = 1 << 27
REGISTER_PROXY, REGISTER_RELIABLE, REGISTER_WANT_NOTIFY = 1 << 27, 1 << 13, 1 << 8

_DIGESTS = {HMAC_SHA1: ("sha1", 20), HMAC_SHA256: ("sha256", 32)}


class Reader:
    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, count: int) -> bytes:
        if count > len(self.rest):
            raise ValueError("the message is cut short")
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def unpack(self, layout: str) -> tuple[int, ...]:
        return struct.unpack("!" + layout, self.take(struct.calcsize("!" + layout)))

    def address(self) -> str:
        (afi,) = self.unpack("H")
        if afi == AFI_LCAF:
            kind, iid = self.unpack("xxBxxxI")
            if kind != LCAF_INSTANCE:
                raise ValueError(f"LCAF type {kind}")
            return f"[{iid}]{self.address()}"
        return str(ipaddress.ip_address(self.take({1: 4, 2: 16}[afi]))) if afi else ""

    def name(self) -> str:
        labels = []
        while label := self.take(self.take(1)[0]):
            labels.append(label.decode())
        return ".".join(labels)


def pack_address(text: str) -> bytes:
    if text.startswith("["):
        iid, _, address = text[1:].partition("]")
        inner = pack_address(address)
        return struct.pack("!HxxBxHI", AFI_LCAF, LCAF_INSTANCE, 4 + len(inner), int(iid)) + inner
    if ":" in text:
        return b"\0\2" + socket.inet_pton(socket.AF_INET6, text)
    return b"\0\1" + socket.inet_pton(socket.AF_INET, text) if text else b"\0\0"


def _split(eid: str) -> tuple[str, int]:
    address, _, length = eid.partition("/")
    return address, int(length or (128 if ":" in address else 32))


def _is_name(eid: str) -> bool:
    return not re.fullmatch(r"(\[\d+\])?([\d.]+|.*:.*?)(/\d+)?", eid)


def _new_nonce() -> int:
    return random.getrandbits(64)


@dataclass
class Locator:
    address: str
    priority: int = 1
    weight: int = 100
    flags: int = 1  # L is 4, p is 2, R is 1

    def pack(self) -> bytes:
        return struct.pack("!BBBBH", self.priority, self.weight, 255, 0, self.flags) + \
            pack_address(self.address)

    @classmethod
    def read(cls, reader: Reader) -> "Locator":
        priority, weight, flags = reader.unpack("BBxxH")
        return cls(reader.address(), priority, weight, flags)


@dataclass
class Record:
    eid: str
    locators: Sequence[Locator] = ()
    ttl: int = 1440
    action: int = NO_ACTION
    authoritative: bool = False

    def pack(self) -> bytes:
        address, length = _split(self.eid)
        return struct.pack("!IBBHH", self.ttl, len(self.locators), length,
                           self.action << 13 | self.authoritative << 12, 0) + \
            pack_address(address) + b"".join(locator.pack() for locator in self.locators)

    @classmethod
    def read(cls, reader: Reader) -> "Record":
        ttl, count, length, bits = reader.unpack("IBBHxx")
        eid = f"{reader.address()}/{length}"
        return cls(eid, [Locator.read(reader) for _ in range(count)], ttl, bits >> 13,
                   bool(bits >> 12 & 1))


def record(eid: str, *locators: str, ttl: int = 1440, action: int = NO_ACTION) -> Record:
    return Record(eid, [Locator(address) for address in locators], ttl, action)


@dataclass
class Request:
    eids: Sequence[str]
    itr_rlocs: Sequence[str]
    source_eid: str = ""
    nonce: int = field(default_factory=_new_nonce)
    flags: int = 0
    mapping: Record | None = None
    reply_port: int | None = None  # after parse(), the inner source port of its ECM

    def pack(self) -> bytes:
        word = REQUEST << 28 | self.flags | (len(self.itr_rlocs) - 1) << 8 | len(self.eids)
        body = b"".join(map(pack_address, [self.source_eid, *self.itr_rlocs]))
        for eid in self.eids:
            if _is_name(eid):
                word |= REQUEST_NAME
                name = b"".join(bytes([len(label)]) + label
                                for label in eid.encode().split(b".") if label) + b"\0"
                body += struct.pack("!xBH", len(name), 0) + name
            else:
                address, length = _split(eid)
                body += struct.pack("!xB", length) + pack_address(address)
        if self.mapping:
            word |= REQUEST_MAPPING
            body += self.mapping.pack()
        return struct.pack("!IQ", word, self.nonce) + body

    @classmethod
    def read(cls, reader: Reader) -> "Request":
        word, nonce = reader.unpack("IQ")
        source = reader.address()
        rlocs = [reader.address() for _ in range((word >> 8 & 31) + 1)]
        eids = []
        for _ in range(word & 0xFF):
            (length,) = reader.unpack("xB")
            address = reader.address()
            eids.append(f"{address}/{length}" if address else reader.name())
        mapping = Record.read(reader) if word & REQUEST_MAPPING else None
        return cls(eids, rlocs, source, nonce, word & 0x0FFFE000, mapping)


@dataclass
class Reply:
    nonce: int
    records: Sequence[Record]
    flags: int = 0

    def pack(self) -> bytes:
        return struct.pack("!IQ", REPLY << 28 | self.flags | len(self.records), self.nonce) + \
            b"".join(record.pack() for record in self.records)

    @classmethod
    def read(cls, reader: Reader) -> "Reply":
        word, nonce = reader.unpack("IQ")
        return cls(nonce, [Record.read(reader) for _ in range(word & 0xFF)], word & 0x0FFFFF00)


@dataclass
class Register:
    """Also a Map-Notify or its Ack, which have the same layout."""

    records: Sequence[Record]
    nonce: int = field(default_factory=_new_nonce)
    flags: int = REGISTER_PROXY | REGISTER_WANT_NOTIFY
    algorithm: int = HMAC_SHA256
    key_id: int = 0
    kind: int = REGISTER

    def pack(self, key: str) -> bytes:
        digest, size = _DIGESTS[self.algorithm]
        head = struct.pack("!IQBBH", self.kind << 28 | self.flags | len(self.records), self.nonce,
                           self.key_id, self.algorithm, size)
        body = b"".join(record.pack() for record in self.records)
        return head + hmac.digest(key.encode(), head + bytes(size) + body, digest) + body

    def notify(self) -> "Register":
        return Register(self.records, self.nonce, 0, self.algorithm, self.key_id, NOTIFY)

    @classmethod
    def read(cls, reader: Reader) -> "Register":
        word, nonce, key_id, algorithm, size = reader.unpack("IQBBH")
        reader.take(size)
        return cls([Record.read(reader) for _ in range(word & 0xFF)], nonce, word & 0x0FFFFF00,
                   algorithm, key_id, word >> 28)


def authentic(message: bytes, key: str) -> bool:
    """Whether a Map-Register or Map-Notify carries that key's whole HMAC."""
    digest, size = _DIGESTS[message[13]]
    zeroed = message[:16] + bytes(size) + message[16 + size:]
    return message[16:16 + size] == hmac.digest(key.encode(), zeroed, digest)


def checksum(data: bytes) -> bytes:
    return struct.pack("!H", 0xFFFF - int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF)


def ip_udp(source: str, destination: str, source_port: int, port: int, payload: bytes) -> bytes:
    ends = ipaddress.ip_address(source).packed + ipaddress.ip_address(destination).packed
    size = 8 + len(payload)
    udp = struct.pack("!HHH", source_port, port, size)
    udp += checksum(ends + struct.pack("!HH", socket.IPPROTO_UDP, size) + udp + payload) + payload
    if ":" in destination:
        return struct.pack("!IHBB", 6 << 28, size, socket.IPPROTO_UDP, 64) + ends + udp
    head = struct.pack("!BxH4xBB", 0x45, 20 + size, 64, socket.IPPROTO_UDP)
    return head + checksum(head + ends) + ends + udp


def ecm(message: bytes, source: str, destination: str, reply_port: int = PORT) -> bytes:
    return struct.pack("!I", ECM << 28) + ip_udp(source, destination, reply_port, PORT, message)


def parse(message: bytes) -> Request | Reply | Register:
    """An Encapsulated Control Message gives the request inside it."""
    reader = Reader(message)
    kind = message[0] >> 4
    if kind == ECM:
        reader.take(4 + (40 if message[4] >> 4 == 6 else (message[4] & 15) * 4))
        (port,) = reader.unpack("H6x")
        request = Request.read(reader)
        request.reply_port = port
        return request
    if kind in (REGISTER, NOTIFY, NOTIFY_ACK):
        return Register.read(reader)
    if kind in (REQUEST, REPLY):
        return Request.read(reader) if kind == REQUEST else Reply.read(reader)
    raise ValueError(f"message type {kind}")


def ask(sock: socket.socket, resolver: str, eid: str, timeout: float = 0.5) -> Sequence[Record]:
    """One encapsulated request from a socket bound to an address. No answer gives no records."""
    rloc, port = sock.getsockname()[:2]
    request = Request([eid], [rloc])
    target = resolver if _is_name(eid) else _split(eid)[0].rpartition("]")[2]
    source = rloc if (":" in rloc) == (":" in target) else "::1" if ":" in target else "127.0.0.1"
    sock.sendto(ecm(request.pack(), source, target, port), (resolver, PORT))
    sock.settimeout(timeout)
    try:
        while True:
            reply = parse(sock.recv(65535))
            if isinstance(reply, Reply) and reply.nonce == request.nonce:
                return reply.records
    except TimeoutError:
        return []
