"""The IP packets that cross an interface, for tshark."""

import socket
import struct
from contextlib import suppress
from pathlib import Path

from .namespace import SO_RCVBUFFORCE, Namespace
from .tshark import with_bits

ETH_P_ALL, ETH_P_IP, ETH_P_IPV6 = 0x0003, 0x0800, 0x86DD
SO_TIMESTAMP = 29
LINKTYPE_RAW = 101


class Capture:
    """The kernel holds the packets, up to 64 MiB, so each call sees all that came before it."""

    def __init__(self, namespace: Namespace, interface: str, path: Path) -> None:
        self._namespace, self._path = namespace, path
        self._packets: list[tuple[float, bytes]] = []
        self._socket = namespace.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
        self._socket.setblocking(False)
        self._socket.bind((interface, ETH_P_ALL))

    def packets(self) -> list[tuple[float, bytes]]:
        """Each with its time, in seconds since 1970."""
        with suppress(BlockingIOError):
            while self._socket.fileno() >= 0:
                data, control, _, source = self._socket.recvmsg(1 << 17, 64)
                interface, protocol, kind = source[:3]
                echo = interface == "lo" and kind == socket.PACKET_OUTGOING
                if protocol in (ETH_P_IP, ETH_P_IPV6) and not echo:
                    seconds, micros = struct.unpack("ll", control[0][2])
                    self._packets.append((seconds + micros / 1e6, data))
        return self._packets

    def stop(self) -> list[tuple[float, bytes]]:
        self.packets()
        self._socket.close()
        return self._packets

    def save(self) -> Path:
        with self._path.open("wb") as file:
            file.write(struct.pack("IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 17, LINKTYPE_RAW))
            for time, data in self.packets():
                file.write(struct.pack("IIII", *divmod(round(time * 1e6), 10**6), len(data),
                                       len(data)) + data)
        return self._path

    def tshark(self, display_filter: str, *fields: str) -> list[list[str]]:
        """Those fields, or the summary, of each packet that passes the filter."""
        columns = [word for field in fields or ["_ws.col.Info"] for word in ("-e", field)]
        done = self._namespace.run("tshark", "-n", "-r", self.save(), "-Y", display_filter,
                                   "-T", "fields", *columns)
        return [line.split("\t") for line in with_bits(done.stdout).splitlines()]

    def malformed(self) -> list[list[str]]:
        return self.tshark("_ws.malformed || _ws.expert.severity == error")
