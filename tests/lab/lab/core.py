"""The owner of all that a test starts."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Iterator, Sequence, TypeVar

from .capture import Capture
from .daemon import Daemon
from .dns import Nsd, Tap, Unbound
from .namespace import Namespace
from .oor import Oor
from .process import BUILD, LabError, Process
from .segment import Segment

P = TypeVar("P", bound=Process)


def missing_privileges() -> str | None:
    """Why the lab cannot run here, if it cannot."""
    if os.geteuid() != 0:
        return "it needs root, to make network namespaces and TUN devices"
    if subprocess.run(["unshare", "--net", "true"], stderr=subprocess.DEVNULL).returncode != 0:
        return "it needs network namespaces (in a container: CAP_SYS_ADMIN and CAP_NET_ADMIN)"
    if not os.path.exists("/dev/net/tun"):
        return "it needs /dev/net/tun"
    return None


class Lab:
    """Use it in a `with`. Programs run in `directory`, and each returns once it is ready."""

    def __init__(self, programs: Path = BUILD / "bin") -> None:
        self.programs = programs
        self.forwarding = ""  # if set, for each builtin router whose file does not say
        self.directory = Path(tempfile.mkdtemp(prefix="premap-lab-"))
        self.directory.chmod(0o755)
        self.processes: list[Process] = []
        self._namespaces: list[Namespace] = []
        self._stems = 0

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        try:
            self.close()
        except LabError:
            # Ctrl-C may catch a daemon that has not set up its signals yet.
            if kind is not KeyboardInterrupt:
                raise

    def close(self) -> None:
        """A second Ctrl-C waits until all is gone."""
        interrupts = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, interrupts)
        errors = []
        try:
            while self.processes:
                try:
                    self.processes.pop().stop()
                except LabError as error:
                    errors.append(str(error))
            while self._namespaces:
                self._namespaces.pop().close()
            shutil.rmtree(self.directory, ignore_errors=True)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        if errors:
            raise LabError("\n".join(errors))

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Stops, at its end, the processes that were started within it."""
        first = len(self.processes)
        yield
        while len(self.processes) > first:
            self.processes[-1].stop()
            self.processes.pop()

    def write(self, name: str, content: str | bytes) -> Path:
        path = self.directory / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def namespace(self, name: str = "host", *addresses: str) -> Namespace:
        """The addresses go on its loopback interface."""
        namespace = Namespace(name, self.directory)
        self._namespaces.append(namespace)
        if addresses:
            namespace.ip(*(f"addr add {address} dev lo" + " nodad" * (":" in address)
                           for address in addresses))
        return namespace

    def segment(self, name: str = "lan", arp: bool = False) -> Segment:
        return Segment(self, name, arp)

    def capture(self, namespace: Namespace, interface: str) -> Capture:
        return Capture(namespace, interface, Path(f"{self._stem(namespace, interface)}.pcap"))

    def start(self, namespace: Namespace, *argv: object, env: dict[str, str] | None = None,
              strict: bool = False, pass_fds: Sequence[int] = ()) -> Process:
        """Any program, in the background."""
        stem = self._stem(namespace, Path(str(argv[0])).name)
        return self._adopt(Process(namespace, argv, stem, env=env, strict=strict,
                                   pass_fds=pass_fds))

    def cli(self, namespace: Namespace, *arguments: object,
            **options: Any) -> "subprocess.CompletedProcess[str]":
        """Runs premap to its end. The options are those of Namespace.run()."""
        return namespace.run(self.programs / "premap", *arguments, **options)

    def start_cli(self, namespace: Namespace, *arguments: object) -> Process:
        return self.start(namespace, self.programs / "premap", *arguments)

    def itr(self, namespace: Namespace, config: str, **options: Any) -> Daemon:
        return self.daemon(namespace, "premap-itr", config, **options)

    def ms(self, namespace: Namespace, config: str, **options: Any) -> Daemon:
        return self.daemon(namespace, "premap-ms", config, **options)

    def daemon(self, namespace: Namespace, program: str, config: str,
               wrapper: Sequence[object] = (), env: dict[str, str] | None = None) -> Daemon:
        """`wrapper` is a command that executes the rest of its line, such as taskset."""
        return self._adopt(Daemon(namespace, [*wrapper, self.programs / program],
                                  self._stem(namespace, program), config, env, self.forwarding))

    def nsd(self, namespace: Namespace, zones: dict[str, str],
            listen: Sequence[str] = ("127.0.0.1",), port: int = 53) -> Process:
        """`zones` maps a name to its records, or to a whole zone file."""
        return self._adopt(Nsd(namespace, self._stem(namespace, "nsd"), zones, listen, port))

    def unbound(self, namespace: Namespace, module: str | None = "", *,
                stubs: dict[str, str] | None = None, listen: Sequence[str] = ("127.0.0.1",),
                server: str = "", clauses: str = "", library: Path = BUILD / "lib/premap.so",
                program: Sequence[object] = (), env: dict[str, str] | None = None) -> Unbound:
        """`module` is premap.conf, or None for no module. `stubs` maps a zone to "ADDRESS[@PORT]".
        `server` ends the server clause, and so overrides the lab's settings; `clauses` follow."""
        return self._adopt(Unbound(namespace, self._stem(namespace, "unbound"), module,
                                   stubs or {}, listen, server, clauses, library, program, env))

    def tap(self, namespace: Namespace, *options: object) -> Process:
        return self._adopt(Tap(namespace, [self.programs / "premap", "tap", *options],
                               self._stem(namespace, "tap"), strict=True))

    def oor(self, namespace: Namespace, config: str, debug: int = 1) -> Process:
        """See oor.xtr_config() and oor.ms_config()."""
        return self._adopt(Oor(namespace, self._stem(namespace, "oor"), config, debug))

    def _stem(self, namespace: Namespace, program: str) -> Path:
        self._stems += 1
        return self.directory / f"{self._stems}-{namespace.name}-{program}"

    def _adopt(self, process: P) -> P:
        self.processes.append(process)
        process.wait_ready()
        return process
