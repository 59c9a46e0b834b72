"""Unbound with the module, the tap, NSD, and a stub resolver."""

import signal
import socket
from pathlib import Path
from typing import Sequence

import dns.message
import dns.query
import dns.rdatatype

from .namespace import Namespace, family
from .process import BUILD, DEADLINE, Process

RESOLVER = "10.1.0.53"


def zone(records: str, ttl: int = 3600) -> str:
    """A zone file's text: an SOA, an NS, and then the records."""
    return f"$TTL {ttl}\n@ SOA ns.invalid. root.invalid. 1 3600 600 86400 60\n" \
        "@ NS ns.invalid.\n" + "".join(line.strip() + "\n" for line in records.splitlines())


def query(namespace: Namespace, question: str | dns.message.Message, kind: str = "A",
          server: str = RESOLVER, port: int = 53, tcp: bool = False,
          timeout: float = DEADLINE) -> dns.message.Message:
    """One query, with no second try."""
    if isinstance(question, str):
        question = dns.message.make_query(question, kind, use_edns=0, payload=1232)
    with namespace.entered():
        if tcp:
            return dns.query.tcp(question, server, timeout, port)
        sock = socket.socket(family(server), socket.SOCK_DGRAM)
    with sock:
        sock.settimeout(timeout)
        sock.connect((server, port))
        sock.send(question.to_wire())
        return dns.message.from_wire(sock.recv(65535))


def resolve(namespace: Namespace, name: str, kind: str = "A", server: str = RESOLVER) -> list[str]:
    answer = query(namespace, name, kind, server).answer
    return sorted(str(record) for rrset in answer for record in rrset
                  if rrset.rdtype == dns.rdatatype.from_text(kind))


class Nsd(Process):
    def __init__(self, namespace: Namespace, stem: Path, zones: dict[str, str],
                 listen: Sequence[str], port: int) -> None:
        config = "server:\n" + "".join(f"  ip-address: {address}\n" for address in listen) + f"""\
  port: {port}
  username: ""
  chroot: ""
  database: ""
  pidfile: ""
  xfrdfile: ""
  zonelistfile: "{stem}.zonelist"
  xfrdir: "{stem.parent}"
  rrl-ratelimit: 0
  rrl-whitelist-ratelimit: 0
remote-control:
  control-enable: no
"""
        for number, (name, text) in enumerate(zones.items()):
            Path(f"{stem}.zone{number}").write_text(text if "SOA" in text else zone(text))
            config += f'zone:\n  name: "{name}"\n  zonefile: "{stem}.zone{number}"\n'
        Path(f"{stem}.conf").write_text(config)
        super().__init__(namespace, ["nsd", "-d", "-c", f"{stem}.conf"], stem)

    def wait_ready(self) -> None:
        self.wait_log("nsd started")


class Unbound(Process):
    def __init__(self, namespace: Namespace, stem: Path, module: str | None,
                 stubs: dict[str, str], listen: Sequence[str], server: str, clauses: str,
                 library: Path, program: Sequence[object], env: dict[str, str] | None) -> None:
        self.config_path, self.module_path = Path(f"{stem}.conf"), Path(f"{stem}.premap.conf")
        # The least timeout is raised so that a link with a delay causes no second query.
        config = "server:\n" + "".join(f"  interface: {address}\n" for address in listen) + f"""\
  username: ""
  chroot: ""
  pidfile: ""
  directory: "{stem.parent}"
  use-syslog: no
  access-control: 0.0.0.0/0 allow
  access-control: ::/0 allow
  do-not-query-localhost: no
  qname-minimisation: no
  infra-cache-min-rtt: 1000
  module-config: "{'' if module is None else 'dynlib '}iterator"
{server}
{clauses}
"""
        for name, address in stubs.items():
            config += f'stub-zone:\n  name: "{name}"\n  stub-addr: {address}\n'
        if module is not None:
            self.module_path.write_text(module)
            config += f'dynlib:\n  dynlib-file: "{library}"\n'
        self.config_path.write_text(config)
        super().__init__(namespace, [*(program or [BUILD / "unbound/unbound"]), "-d", "-c",
                                     self.config_path], stem, strict=True,
                         env={"PREMAP_MODULE_CONF": str(self.module_path), **(env or {})})

    def wait_ready(self) -> None:
        self.wait_log("start of service")

    def reload(self, module: str | None = None) -> None:
        if module is not None:
            self.module_path.write_text(module)
        seen, self._seen = self._seen, self.log_path.stat().st_size
        self.signal(signal.SIGHUP)
        self.wait_ready()
        self._seen = seen


class Tap(Process):
    def wait_ready(self) -> None:
        self.wait_log("listening on")
