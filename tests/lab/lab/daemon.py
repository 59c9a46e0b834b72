"""premap-itr and premap-ms, through their control sockets."""

import json
import signal
import socket
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, Iterator, Sequence

from .namespace import Namespace
from .process import DEADLINE, LabError, Process, wait_for

Row = dict[str, Any]


def _ask(path: Path, line: str) -> socket.socket:
    sock = socket.socket(socket.AF_UNIX)
    sock.settimeout(DEADLINE)
    try:
        sock.connect(str(path))
        sock.sendall(line.encode() + b"\n")
    except OSError:
        sock.close()
        raise
    return sock


def _rows(sock: socket.socket) -> Iterator[Row]:
    with sock, sock.makefile("rb") as lines:
        yield from (json.loads(line) for line in lines if line.endswith(b"\n"))


def _matches(row: Row, fields: Row) -> bool:
    return all(row.get(key) == value for key, value in fields.items())


class Watch:
    """A daemon's events from now until it exits. They gather in `events`."""

    def __init__(self, path: Path) -> None:
        self._socket = _ask(path, "watch")
        rows = _rows(self._socket)
        if next(rows, None) != {"watching": True}:
            raise LabError(f"{path} refuses to be watched")
        self._socket.settimeout(None)
        self.events: list[Row] = []
        self._taken: set[int] = set()
        threading.Thread(target=self._gather, args=(rows,), daemon=True).start()

    def _gather(self, rows: Iterator[Row]) -> None:
        with suppress(ConnectionError):
            for row in rows:
                self.events.append(row)

    def all(self, event: str, **fields: Any) -> list[Row]:
        return [row for row in self.events if _matches(row, {"event": event, **fields})]

    def wait(self, event: str, timeout: float = DEADLINE, **fields: Any) -> Row:
        """The first such event that no earlier call has returned."""
        def look() -> Row | None:
            return next((row for row in self.all(event, **fields) if id(row) not in self._taken),
                        None)

        try:
            row = wait_for(look, f"event {event} {fields}", timeout)
        except LabError as error:
            raise LabError(f"{error}; the last were {self.events[-20:]}") from None
        self._taken.add(id(row))
        return row

    def close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)


class Daemon(Process):
    """The lab adds the `control` key to each configuration, after its last line."""

    def __init__(self, namespace: Namespace, command: Sequence[object], stem: Path, config: str,
                 env: dict[str, str] | None = None, forwarding: str = "") -> None:
        self._forwarding = forwarding
        self.config_path, self.control = Path(f"{stem}.conf"), Path(f"{stem}.sock")
        self.configure(config)
        super().__init__(namespace, [*command, "-c", self.config_path], stem, env=env, strict=True)

    def configure(self, config: str) -> None:
        """Writes the file, for the next restart() or reload()."""
        self.config = config
        if self._forwarding and "router = builtin" in config and "forwarding" not in config:
            config += "" if "builtin {" in config else "\nbuiltin {\n}"
            config = config.replace("builtin {", f"builtin {{ forwarding = {self._forwarding} ", 1)
        self.config_path.write_text(f'{config}\ncontrol = "{self.control}"\n')

    def wait_ready(self) -> None:
        self.wait_log(r"(^|: )ready\b")

    def reload(self, config: str | None = None, ok: bool = True) -> str:
        """Returns the line that reports the outcome, which must be as `ok` says."""
        if config is not None:
            self.configure(config)
        seen, self._seen = self._seen, self.log_path.stat().st_size
        self.signal(signal.SIGHUP)
        line = self.wait_log(r"\breloaded\b|reload failed")
        self._seen = seen
        if ("reload failed" in line) == ok:
            raise LabError(f"{self.name}: {line}")
        return line

    def command(self, line: str) -> list[Row]:
        rows = list(_until_end(_rows(_ask(self.control, line))))
        if not rows or rows[-1] != {"end": True}:
            raise LabError(f"{self.name}: {line}: ended with {rows[-1:]}")
        return rows[:-1]

    def show(self, what: str, **fields: Any) -> list[Row]:
        """show("cache"), or only some rows: show("cache", eid="10.2.0.0/24")."""
        return [row for row in self.command(f"show {what}") if _matches(row, fields)]

    def wait_row(self, what: str, timeout: float = DEADLINE, **fields: Any) -> Row:
        return wait_for(lambda: self.show(what, **fields),
                        f"{fields} in {self.name}'s {what}", timeout)[0]

    def stats(self) -> Row:
        return self.show("stats")[0]

    def wait_stat(self, counter: str, at_least: int = 1, timeout: float = DEADLINE) -> None:
        wait_for(lambda: bool(self.stats()[counter] >= at_least),
                 f"{self.name}'s {counter} to reach {at_least}", timeout)

    def clear(self) -> None:
        self.command("clear")

    def watch(self) -> Watch:
        return Watch(self.control)


def _until_end(rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        yield row
        if row.get("end") is True:
            return
