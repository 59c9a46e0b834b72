"""LANs. No packet waits for duplicate detection, nor by default for ARP or neighbour discovery."""

import fcntl
import itertools
import os
import struct
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from .namespace import Fault, Namespace
from .process import ROOT, wait_for

if TYPE_CHECKING:
    from .core import Lab

TUNSETIFF = 0x400454CA
IFF_TAP_NO_PI = 0x1002


@cache
def tool(target: str) -> Path:
    """One of the lab's own C programs, brought up to date."""
    env = {key: value for key, value in os.environ.items() if key != "MAKEFLAGS"}
    subprocess.run(["make", "-s", "-C", ROOT, target], check=True, env=env,
                   stdout=subprocess.DEVNULL)
    return ROOT / target


def _open_tap(namespace: Namespace, name: str) -> int:
    with namespace.entered():
        fd = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(fd, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TAP_NO_PI))
    namespace.ip(f"link set {name} txqueuelen 10000")
    return fd


def _wait_up(namespace: Namespace, interface: str) -> None:
    wait_for(lambda: "state DOWN" not in namespace.ip(f"link show dev {interface}"),
             f"{interface} of {namespace.name} to come up")


@dataclass
class Port:
    namespace: Namespace
    interface: str
    name: str  # of the switch's end
    mac: str
    addresses: list[str]

    def learn(self, others: list["Port"]) -> None:
        self.namespace.ip(*(
            f"neigh replace {address} lladdr {other.mac} dev {self.interface} nud permanent"
            for other in others for address in other.addresses))


class Segment:
    """A bridge in a namespace of its own, `switch`. With `arp`, hosts must find each other."""

    _numbers = itertools.count(1)

    def __init__(self, lab: "Lab", name: str, arp: bool) -> None:
        self._lab, self._arp = lab, arp
        self.ports: list[Port] = []
        self.switch = lab.namespace(name)
        self.switch.sysctl("ipv6/conf/default/disable_ipv6", 1)
        self.switch.ip("link add bridge0 up type bridge mcast_snooping 0 forward_delay 0")

    def attach(self, namespace: Namespace, interface: str, *addresses: str,
               rtt_ms: float = 0) -> Port:
        """attach(host, "lan0", "10.1.0.9/24"). A link with a delay has an MTU of 1500 at most."""
        number = next(self._numbers)
        port = Port(namespace, interface, f"port{number}",
                    "02:00:" + number.to_bytes(4, "big").hex(":"),
                    [address.partition("/")[0] for address in addresses])
        if rtt_ms:
            self._lay_slow_cable(port, rtt_ms)
        else:
            self.switch.ip(f"link add {port.name} type veth "
                           f"peer name {interface} netns {namespace.path}")
        self.switch.ip(f"link set {port.name} master bridge0 up")
        namespace.ip(f"link set {interface} address {port.mac} up",
                     *(f"addr add {address} dev {interface}" + " nodad" * (":" in address)
                       for address in addresses))
        _wait_up(self.switch, port.name)
        _wait_up(namespace, interface)
        if not self._arp:
            port.learn(self.ports)
            for other in self.ports:
                other.learn([port])
        self.ports.append(port)
        return port

    def _lay_slow_cable(self, port: Port, rtt_ms: float) -> None:
        taps = _open_tap(self.switch, port.name), _open_tap(port.namespace, port.interface)
        self._lab.start(self.switch, tool("build/lab/delay"), round(rtt_ms * 500), *taps,
                        pass_fds=taps)
        for tap in taps:
            os.close(tap)

    def port(self, namespace: Namespace) -> Port:
        return next(port for port in self.ports if port.namespace is namespace)

    def drop(self, namespace: Namespace, match: str = "", percent: int = 100) -> Fault:
        """Loses what crosses that host's link, either way, and matches an nftables expression.
        With neither `match` nor `percent` it is a partition."""
        name = self.port(namespace).name
        return Fault(self.switch, "bridge", "forward",
                     [f'iifname "{name}" {match}', f'oifname "{name}" {match}'], percent)
