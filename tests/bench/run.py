"""make bench: runs the measures, and writes their tables to build/bench/results.md."""

import argparse
import json
import os
import platform
import re
import signal
import sys
import time
import traceback
from dataclasses import asdict, replace
from pathlib import Path

import bench_connection
import bench_events
import bench_fanout
import bench_first_packet
import bench_forwarding
import bench_module
import bench_replay
import bench_server
import bench_site
import bench_table
import bench_trigger
from lab import BUILD, ROOT, Lab, LabError
from lab.core import missing_privileges
from report import Report, table
from rig import Effort

MEASURES = {
    "first-packet": bench_first_packet.measure,
    "site": bench_site.measure,
    "replay": bench_replay.measure,
    "connection": bench_connection.measure,
    "events": bench_events.measure,
    "module": bench_module.measure,
    "trigger": bench_trigger.measure,
    "server": bench_server.measure,
    "table": bench_table.measure,
    "fanout": bench_fanout.measure,
    "forwarding": bench_forwarding.measure,
}
OUT = BUILD / "bench"
FULL = Effort(rounds=5, seconds=4, tables=(100_000, 1_000_000), mapping_delays=(5, 20, 100),
              out=OUT)
QUICK = Effort(rounds=1, seconds=1, tables=(10_000, 100_000), mapping_delays=(20,),
               out=OUT / "quick")


def hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    release = ".".join(platform.release().split(".")[:2])
    cores = len(os.sched_getaffinity(0))
    return f"{cores} cores of {model[1] if model else platform.machine()}, Linux {release}"


def sections(reports: dict[str, Report], quick: bool) -> dict[str, str]:
    targets = table(["Measure", "Target", "Measured", "Met"],
                    [target for report in reports.values() for target in report.targets])
    origin = f"From `make bench` on {hardware()}." + " A quick run: only a rough guide." * quick
    return {"targets": f"{origin}\n\n{targets}",
            **{name: table(report.head, report.rows) for name, report in reports.items()}}


def publish() -> None:
    """Replaces what stands between <!-- NAME --> and <!-- end --> in the manual, with the latest
    full run of each measure."""
    saved = {name: OUT / f"{name}.json" for name in MEASURES}
    if missing := [name for name, path in saved.items() if not path.exists()]:
        sys.exit(f"Nothing is published until these have run too: {' '.join(missing)}")
    parts = sections({name: Report(**json.loads(path.read_text())) for name, path in saved.items()},
                     quick=False)
    page = ROOT / "docs/performance.md"
    page.write_text(re.sub(r"<!-- ([\w-]+) -->\n.*?<!-- end -->",
                           lambda found: f"<!-- {found[1]} -->\n{parts[found[1]]}<!-- end -->",
                           page.read_text(), flags=re.S))
    (ROOT / "docs/first-packet.svg").write_bytes((OUT / "first-packet.svg").read_bytes())


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make bench BENCH=", description=__doc__)
    parser.add_argument("measures", nargs="*", help=f"any of {', '.join(MEASURES)}; default: all")
    parser.add_argument("--quick", action="store_true", help="one short round, on small tables")
    parser.add_argument("--publish", action="store_true",
                        help="then put each measure's latest tables, and the plot, into docs/")
    arguments = parser.parse_args()
    if unknown := set(arguments.measures) - set(MEASURES):
        parser.error(f"no measure is called {unknown.pop()}; there are {', '.join(MEASURES)}")
    if arguments.publish and arguments.quick:
        parser.error("a quick run is too rough to publish")
    if capture := os.environ.get("CAPTURE"):
        if arguments.publish:
            parser.error("the published replay is of the usual captures, not of CAPTURE")
        if not os.path.isfile(capture):
            parser.error(f"CAPTURE={capture} is not a file")
        arguments.measures = arguments.measures or ["replay"]
    return arguments


def main() -> int:
    arguments = parse_arguments()
    if reason := missing_privileges():
        sys.exit(f"The benchmarks cannot run: {reason}.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    effort = QUICK if arguments.quick else FULL
    if os.environ.get("CAPTURE"):
        effort = replace(effort, out=OUT / "capture")
    effort.out.mkdir(parents=True, exist_ok=True)
    reports, failed = {}, []
    for name in arguments.measures or MEASURES:
        start = time.monotonic()
        try:
            with Lab() as lab:
                report = MEASURES[name](lab, effort)
        except LabError as error:
            print(f"{name}: {error}", file=sys.stderr)
            failed.append(name)
            continue
        except Exception:  # the other measures are still worth having
            traceback.print_exc()
            failed.append(name)
            continue
        if not report.rows:  # it has said why it was skipped
            continue
        reports[name] = report
        (effort.out / f"{name}.json").write_text(json.dumps(asdict(report)))
        print(f"## {report.title} ({time.monotonic() - start:.0f} s)\n\n"
              f"{table(report.head, report.rows)}", flush=True)
    parts = sections(reports, arguments.quick)
    print(parts["targets"])
    (effort.out / "results.md").write_text("\n".join(
        f"## {reports[name].title if name in reports else 'Targets'}\n\n{text}"
        for name, text in parts.items()))
    if failed:
        sys.exit(f"These measures failed: {', '.join(failed)}")
    if arguments.publish:
        publish()
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
