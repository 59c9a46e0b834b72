"""Open Overlay Router: one to a namespace, which must have no default route."""

from pathlib import Path
from typing import Sequence

from .namespace import Namespace
from .process import Process

# It keeps a pid file in /run and a socket in /tmp. The lab's directory stays within reach,
# because it is the current one. Its log goes to standard output.
PRIVATELY = "mount -t tmpfs tmpfs /run && mount -t tmpfs tmpfs /tmp && " \
    'exec stdbuf -oL oor -f "$0" >&2'


def xtr_config(eids: Sequence[str], rlocs: Sequence[str], key: str, server: str = "192.0.2.1",
               resolver: str | None = None, proxy_reply: bool = True, probe_s: int = 0,
               iid: int = 0) -> str:
    locators = "".join(f"  rloc-address {{\n    address = {rloc}\n    priority = 1\n"
                       "    weight = 100\n  }\n" for rloc in rlocs)
    return f"""\
operating-mode = xTR
encapsulation = LISP
map-request-retries = 2
rloc-probing {{
  rloc-probe-interval = {probe_s}
  rloc-probe-retries = 2
  rloc-probe-retries-interval = 1
}}
map-resolver = {{ {resolver or server} }}
map-server {{
  address = {server}
  key-type = 1
  key = {key}
  proxy-reply = {'on' if proxy_reply else 'off'}
}}
""" + "".join(f"database-mapping {{\n  eid-prefix = {eid}\n  iid = {iid}\n{locators}}}\n"
              for eid in eids)


def ms_config(sites: dict[str, str], interface: str = "wan0",
              static: dict[str, str] | None = None) -> str:
    """`sites` maps a prefix to its key, and `static` a prefix to its locator."""
    return f"operating-mode = MS\ncontrol-iface = {interface}\n" + "".join(
        f"lisp-site {{\n  eid-prefix = {prefix}\n  key-type = 1\n  key = {key}\n  iid = 0\n"
        "  accept-more-specifics = true\n}\n" for prefix, key in sites.items()) + "".join(
        f"ms-static-registered-site {{\n  eid-prefix = {prefix}\n  iid = 0\n  rloc-address {{\n"
        f"    address = {rloc}\n    priority = 1\n    weight = 100\n  }}\n}}\n"
        for prefix, rloc in (static or {}).items())


class Oor(Process):
    def __init__(self, namespace: Namespace, stem: Path, config: str, debug: int) -> None:
        Path(f"{stem}.conf").write_text(f"debug = {debug}\n{config}")
        super().__init__(namespace, ["unshare", "--mount", "sh", "-c", PRIVATELY,
                                     f"{stem.name}.conf"], stem)

    def wait_ready(self) -> None:
        self.wait_log(r"started\.\.\.")
