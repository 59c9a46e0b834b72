"""Network namespaces, and what a test does inside one."""

import ctypes
import itertools
import os
import socket
import struct
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Iterator

from .process import DEADLINE, LabError, check_sanitizers, environment

CLONE_NEWNET = 0x40000000
SO_RCVBUFFORCE = 33
_libc = ctypes.CDLL(None, use_errno=True)

SETTINGS = {
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/tcp_no_metrics_save": 1,
    "ipv6/conf/all/accept_dad": 0,
    "ipv6/conf/default/accept_dad": 0,
    "ipv6/conf/default/router_solicitations": 0,
}


def _check(result: int) -> None:
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _open_current() -> int:
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextmanager
def _returning() -> Iterator[None]:
    home = _open_current()
    try:
        yield
    finally:
        _check(_libc.setns(home, CLONE_NEWNET))
        os.close(home)


def family(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


class Namespace:
    """One host. `path` names it to nsenter --net and to ip's netns argument."""

    def __init__(self, name: str, directory: Path) -> None:
        self.name = name
        self._directory = directory
        self._owned = ExitStack()
        with _returning():
            _check(_libc.unshare(CLONE_NEWNET))
            self._fd = _open_current()
        self._owned.callback(os.close, self._fd)
        self.path = f"/proc/{os.getpid()}/fd/{self._fd}"
        for key, value in SETTINGS.items():
            self.sysctl(key, value)
        self.ip("link set lo up")

    def close(self) -> None:
        self._owned.close()

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets and processes that this thread makes meanwhile belong to the namespace."""
        with _returning():
            _check(_libc.setns(self._fd, CLONE_NEWNET))
            yield

    def run(self, *argv: object, check: bool = True, stdin: str = "", timeout: float = 60,
            env: dict[str, str] | None = None) -> "subprocess.CompletedProcess[str]":
        """Runs a command to its end, in the lab's directory."""
        words = [str(word) for word in argv]
        with self.entered():
            done = subprocess.run(words, input=stdin, capture_output=True, text=True,
                                  errors="replace", timeout=timeout, cwd=self._directory,
                                  env=environment(env))
        check_sanitizers(words[0], done.stderr)
        if check and done.returncode != 0:
            raise LabError(f"{self.name}: {' '.join(words)} exited with {done.returncode}\n"
                           f"{stdin[:1000]}\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return done

    def ip(self, *commands: str) -> str:
        """ip("addr add 10.1.0.9/24 dev lan0", "route show")"""
        return self.run("ip", "-batch", "-", stdin="\n".join(commands) + "\n").stdout

    def sysctl(self, key: str, value: object) -> None:
        """The key is a path below /proc/sys/net."""
        with self.entered():
            Path("/proc/sys/net", key).write_text(str(value))

    def open_socket(self, af: int, kind: int, protocol: int = 0) -> socket.socket:
        """It times out after DEADLINE, and closes with the lab."""
        with self.entered():
            sock = self._owned.enter_context(socket.socket(af, kind, protocol))
        sock.settimeout(DEADLINE)
        return sock

    def udp(self, address: str = "0.0.0.0", port: int = 0,
            interface: str | None = None) -> socket.socket:
        """A bound socket. It sends multicast through `interface`, and joins a group's address."""
        af = family(address)
        sock = self.open_socket(af, socket.SOCK_DGRAM)
        sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
        if port:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind((address, port))
        if interface:
            with self.entered():
                _use_for_multicast(sock, address, socket.if_nametoindex(interface))
        return sock

    def listen(self, address: str, port: int) -> socket.socket:
        sock = self.open_socket(family(address), socket.SOCK_STREAM)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind((address, port))
        sock.listen(1024)
        return sock

    def connect(self, address: str, port: int, source: str | None = None) -> socket.socket:
        sock = self.open_socket(family(address), socket.SOCK_STREAM)
        if source:
            sock.bind((source, 0))
        sock.connect((address, port))
        return sock

    def drop(self, match: str = "", percent: int = 100) -> "Fault":
        """Loses incoming packets that match an nftables expression, such as "udp dport 4342".
        For both directions of a link, see Segment.drop()."""
        return Fault(self, "inet", "prerouting", [match], percent)


class Fault:
    """Silent loss, until heal() or the end of a `with`."""

    _numbers = itertools.count()

    def __init__(self, namespace: Namespace, kind: str, hook: str, matches: list[str],
                 percent: int) -> None:
        self._namespace = namespace
        self._table = table = f"{kind} fault{next(self._numbers)}"
        chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        lines = [f"add table {table}",
                 f"add chain {table} lose {{ type filter hook {hook} priority -300; }}",
                 *(f"add rule {table} lose {match} {chance} drop" for match in matches)]
        namespace.run("nft", "-f", "-", stdin="\n".join(lines) + "\n")

    def heal(self) -> None:
        self._namespace.run("nft", f"delete table {self._table}")

    def __enter__(self) -> "Fault":
        return self

    def __exit__(self, *_: Any) -> None:
        self.heal()


def _use_for_multicast(sock: socket.socket, address: str, index: int) -> None:
    packed = socket.inet_pton(sock.family, address)
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, index)
        if packed[0] == 0xFF:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP,
                            packed + struct.pack("I", index))
        return
    request = packed + struct.pack("Ii", 0, index)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, request)
    if packed[0] >> 4 == 0xE:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
