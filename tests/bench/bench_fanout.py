"""From a Map-Register to the last of 1,000 subscribers, by the kernel's times of arrival."""

import hmac
import resource
import socket
import struct
import time

from lab import MAP_SERVER, Lab, LabError, Namespace, lisp
from report import Report, spread
from rig import KEY, MEASURED, Effort, hosts, ms_config, receive_timed, stamp_arrivals

SUBSCRIBERS = 1000
SUBSCRIBE, BULK = 0xF4000000, 0xF4010000
SUBSCRIBE_UNSOLICITED, SUBSCRIBE_BULK, BULK_STANDING = 1 << 14, 1 << 13, 1 << 14
FILTER = b"::ffff:10.0.0.0/104"


def subscribe(client: Namespace, itr_id: int, over_tcp: bool) -> socket.socket:
    """Returns the socket that the pushes come to."""
    word = SUBSCRIBE | SUBSCRIBE_UNSOLICITED | SUBSCRIBE_BULK * over_tcp | 1
    head = struct.pack("!IIQBBH", word, itr_id, time.time_ns(), 0, lisp.HMAC_SHA256, 32)
    tail = struct.pack("!IB", 3600, len(FILTER)) + FILTER
    sock = client.udp()
    sock.sendto(head + hmac.digest(KEY.encode(), head + bytes(32) + tail, "sha256") + tail,
                (MAP_SERVER, lisp.PORT))
    if sock.recv(2048)[2] & 7:
        raise LabError(f"subscriber {itr_id} was refused")
    if over_tcp:
        sock.close()
        sock = client.connect(MAP_SERVER, lisp.PORT)
        sock.sendall(struct.pack("!II", BULK | BULK_STANDING, itr_id))
    return stamp_arrivals(sock)


def change_ms(etr: socket.socket, subscribers: list[socket.socket], number: int) -> float:
    locator = f"100.64.0.{number}"
    message = lisp.Register([lisp.record("10.2.0.0/24", locator)]).pack(KEY)
    start = time.time()
    etr.sendto(message, (MAP_SERVER, lisp.PORT))
    time.sleep(0.3)  # reading at once would take the CPU from the server
    last = start
    for sock in subscribers:
        data = b""
        while socket.inet_aton(locator) not in data:
            data, arrived = receive_timed(sock)
            last = max(last, arrived)
    return 1000 * (last - start)


def measure(lab: Lab, effort: Effort) -> Report:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    place, client = hosts(lab, 1, 11)
    report = Report(f"A change reaches {SUBSCRIBERS:,} subscribers", ["Pushes", "The last has it"])
    for transport in "UDP", "TCP":
        server = lab.ms(place, ms_config(), wrapper=MEASURED)
        subscribers = [subscribe(client, n + 1, transport == "TCP") for n in range(SUBSCRIBERS)]
        etr = client.udp()
        times = [change_ms(etr, subscribers, n + 1) for n in range(1 + 2 * effort.rounds)][1:]
        report.row(f"Over {transport}", spread(times, 1, "ms"))
        server.stop()
    report.at_most(f"A change reaches {SUBSCRIBERS:,} subscribers, over TCP", times, 50, 1, "ms")
    return report
