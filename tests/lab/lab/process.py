"""Programs that run in the background, and waiting."""

import os
import re
import signal
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Callable, Sequence, TypeVar

if TYPE_CHECKING:
    from .namespace import Namespace

ROOT = Path(__file__).resolve().parents[3]
BUILD = ROOT / "build"
DEADLINE = 20.0  # seconds; only a failing test waits this long

T = TypeVar("T")


class LabError(AssertionError):
    pass


def wait_for(condition: Callable[[], T | None], what: str = "a condition",
             timeout: float = DEADLINE) -> T:
    """Returns the condition's first true value."""
    end = time.monotonic() + timeout
    pause = 0.002
    while not (value := condition()):
        if time.monotonic() > end:
            raise LabError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.3, 0.05)
    return value


def environment(extra: dict[str, str] | None) -> dict[str, str]:
    return {"UBSAN_OPTIONS": "print_stacktrace=1", **os.environ, "STATE_DIRECTORY": "",
            "PATH": os.environ["PATH"] + ":/usr/sbin:/sbin", **(extra or {})}


def check_sanitizers(name: str, log: str) -> None:
    if found := re.search(r"(ERROR|WARNING): \w+Sanitizer|: runtime error: ", log):
        raise LabError(f"{name}: {log[found.start():][:6000]}")


class Process:
    """Its standard error is log(), and its standard output is output().

    If `strict`, it must exit with 0 when the lab closes, unless the test has ended it or waited
    for its end.
    """

    def __init__(self, namespace: "Namespace", argv: Sequence[object], stem: Path, *,
                 env: dict[str, str] | None = None, strict: bool = False,
                 pass_fds: Sequence[int] = ()) -> None:
        self.namespace = namespace
        self.name = stem.name
        self.log_path, self.output_path = Path(f"{stem}.log"), Path(f"{stem}.out")
        self._argv = [str(word) for word in argv]
        self._env, self._strict, self._pass_fds = environment(env), strict, pass_fds
        self._launch()

    def _launch(self) -> None:
        # The signal comes when the starting thread ends, so only the main thread may ask for it.
        tied = threading.current_thread() is threading.main_thread()
        with self.namespace.entered(), self.log_path.open("ab") as log, \
                self.output_path.open("ab") as output:
            self._seen = log.tell()
            self._popen = subprocess.Popen(
                (["setpriv", "--pdeathsig", "TERM"] if tied else []) + self._argv,
                stdin=subprocess.DEVNULL, stdout=output, stderr=log, env=self._env,
                cwd=self.log_path.parent, pass_fds=self._pass_fds, start_new_session=True)
        self._judged = False

    @property
    def pid(self) -> int:
        return self._popen.pid

    def running(self) -> bool:
        return self._popen.poll() is None

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def output(self) -> str:
        return self.output_path.read_text(errors="replace")

    def wait_log(self, pattern: str, timeout: float = DEADLINE) -> str:
        """Returns the first line that matches, after the one that the last call returned."""
        return self._wait_line(self.log_path, pattern, timeout, advance=True)

    def wait_output(self, pattern: str, timeout: float = DEADLINE) -> str:
        """Returns the first line of the whole output that matches."""
        return self._wait_line(self.output_path, pattern, timeout, advance=False)

    def _wait_line(self, path: Path, pattern: str, timeout: float, advance: bool) -> str:
        def look() -> str | None:
            running = self.running()
            at = self._seen if advance else 0
            for line in path.read_bytes()[at:].split(b"\n")[:-1]:
                at += len(line) + 1
                if re.search(pattern, text := line.decode(errors="replace")):
                    self._seen = at if advance else self._seen
                    return text
            if not running:
                self._judged = True
                raise LabError(f"{self.name} exited with {self._popen.returncode} before "
                               f"{pattern!r}:\n{self.log()[-4000:]}")
            return None

        return wait_for(look, f"{pattern!r} from {self.name}", timeout)

    def signal(self, number: int) -> None:
        self._popen.send_signal(number)

    def pause(self) -> None:
        self.signal(signal.SIGSTOP)
        wait_for(lambda: self._stat()[0] == "T", f"{self.name} to stop")

    def resume(self) -> None:
        self.signal(signal.SIGCONT)

    def wait(self, timeout: float = DEADLINE) -> int:
        """Returns the exit status, which is then the caller's to judge."""
        self._judged = True
        try:
            return self._popen.wait(timeout)
        except subprocess.TimeoutExpired:
            self.kill()
            raise LabError(f"{self.name} did not exit within {timeout:g} s") from None

    def kill(self) -> None:
        """SIGKILL, for its children too."""
        self._judged = True
        if self._popen.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self._popen.wait()

    def stop(self) -> int:
        """SIGTERM, then the checks of its status and its log."""
        judged = self._judged
        # In this order: a SIGCONT that comes during LeakSanitizer's check hangs it for ever.
        self.resume()
        self.signal(signal.SIGTERM)
        status = self.wait()
        check_sanitizers(self.name, self.log())
        if self._strict and not judged and status != 0:
            raise LabError(f"{self.name} exited with {status}:\n{self.log()[-4000:]}")
        return status

    def restart(self) -> None:
        """Stops it if it still runs. The log goes on in the same file."""
        self.stop()
        self._launch()
        self.wait_ready()

    def wait_ready(self) -> None:
        pass

    def _stat(self) -> list[str]:
        return Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()

    def memory(self) -> int:
        """Resident bytes."""
        return int(self._stat()[21]) * os.sysconf("SC_PAGE_SIZE")

    def cpu_seconds(self) -> float:
        """Of all its threads, to the nanosecond."""
        tasks = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9
