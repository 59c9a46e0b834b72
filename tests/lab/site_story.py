"""A site and what befalls it, drawn from a seed. `make sites` plays many, and counts the losses."""

import argparse
import multiprocessing
import random
import signal
import sys
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path

from lab import BUILD, Lab, LabError, Process
from lab.core import missing_privileges
from lab.edge import CLIENTS, MAPPING_MS, Edge, Layout
from lab.segment import tool
from lab.visits import Visit, ask, play

RECOVERY = 3.0  # seconds after a restart from which no first packet may be lost
PAUSE = 2.5     # seconds for which a part may stay away
BUSY = 0.5      # seconds after a restart in which new names are looked up
NAMES = 8       # for each kind of visit, in each round
GAP = 0.015     # seconds between one name and the next


@dataclass(frozen=True)
class Event:
    part: str    # "router", "sidecar", "resolver", "tap", or "gateway" for a take-over
    number: int  # which of them; in a take-over, the router that becomes active
    ending: str  # "TERM" or "KILL"; in a take-over the first router may also go on, "none"
    pause: bool

    def __str__(self) -> str:
        if self.part == "gateway":
            return f"router{self.number} takes over" + \
                f" from router0, ended by {self.ending}" * (self.ending != "none")
        return f"{self.part}{self.number} restarts by {self.ending}" + " after a pause" * self.pause


@dataclass
class Story:
    seed: int
    layout: Layout
    events: list[Event]

    def choices(self) -> set[str]:
        """Each thing that was drawn, such as "routers=2" or "part=sidecar"."""
        drawn = [asdict(self.layout), *({"part": event.part, "ending": event.ending,
                                         "pause": event.pause} for event in self.events)]
        return {f"{key}={value}" for choices in drawn for key, value in choices.items()}

    def __str__(self) -> str:
        layout = " ".join(f"{key}={value}" for key, value in asdict(self.layout).items())
        return f"seed {self.seed}: {layout}\n  then " + "; ".join(map(str, self.events))


def draw_layout(rng: random.Random) -> Layout:
    def either() -> bool:
        return rng.random() < 0.5

    routers = rng.choice([1, 2, 2, 2, 4])
    layout = Layout(routers=routers, standby=routers > 1 and either(),
                    sidecar_each=routers > 1 and either(), beside=either(), serve=either(),
                    state_dir=either(), resolvers=rng.choice([1, 2]), threads=rng.choice([1, 2]),
                    behind=either(), sender="tap" if rng.random() < 0.4 else "module",
                    family=rng.choice(["ipv4", "dual", "ipv6"]))
    # A sidecar's route does not show a standby, nor which of several routers is its own.
    route_will_do = layout.beside and not layout.standby and not layout.sidecar_each
    return replace(layout, by_route=route_will_do and either(),
                   link_local=6 in layout.versions and either())


def draw_events(rng: random.Random, layout: Layout) -> list[Event]:
    counts = {"router": layout.routers, "sidecar": layout.routers if layout.sidecar_each else 1,
              "resolver": layout.resolvers, "tap": layout.resolvers}
    parts = ["router", "router", "sidecar", "resolver"] + ["tap"] * (layout.sender == "tap")
    events = [Event(part, rng.randrange(counts[part]), rng.choice(["TERM", "KILL"]),
                    rng.random() < 0.5) for part in rng.sample(parts, rng.choice([1, 2]))]
    if layout.standby and rng.random() < 0.6:
        events[-1] = Event("gateway", rng.randrange(1, layout.routers),
                           rng.choice(["none", "TERM", "KILL"]), False)
    return events


def draw(seed: int) -> Story:
    rng = random.Random(seed)
    layout = draw_layout(rng)
    return Story(seed, layout, draw_events(rng, layout))


class Clients:
    """Plans the visits. A name keeps its family and its resolver, whose cache then has it."""

    def __init__(self, story: Story) -> None:
        self._rng, self._layout = random.Random(f"visits {story.seed}"), story.layout
        self._names = 0

    def new(self, kind: str) -> list[Visit]:
        rng, layout = self._rng, self._layout
        self._names += NAMES
        return [Visit(kind, self._names - NAMES + turn, rng.randrange(CLIENTS),
                      rng.randrange(layout.resolvers), rng.choice(layout.versions), GAP * turn)
                for turn in range(NAMES)]

    def again(self, kind: str, earlier: list[Visit], asks: bool = True) -> list[Visit]:
        """The same names, each for another client."""
        return [Visit(kind, visit.name, (visit.client + self._rng.randrange(1, CLIENTS)) % CLIENTS,
                      visit.resolver if asks else None, visit.version, visit.start)
                for visit in earlier]

    def pairs(self, when: str) -> list[Visit]:
        """New names, each asked again before any router can have its mapping."""
        first = self.new(f"{when}: a new name")
        second = self.again(f"{when}: a second client during the hold", first)
        for visit in second:
            visit.start += self._rng.uniform(0, MAPPING_MS / 1000)
        return first + second


def end(process: Process, ending: str) -> None:
    if ending == "KILL":
        process.kill()
    elif ending == "TERM":
        process.stop()


def look_up(edge: Edge, visits: list[Visit], seconds: float) -> None:
    """Spreads their look-ups over that time. No packet follows them."""
    with ExitStack() as sockets:
        for visit in visits:
            sockets.enter_context(ask(edge, visit))
            time.sleep(seconds / len(visits))


def befall(edge: Edge, event: Event, meanwhile: list[Visit]) -> None:
    if event.part == "gateway":
        end(edge.routers[0], event.ending)
        edge.take_over(event.number)
        return
    parts: dict[str, list[Process]] = {"router": edge.routers, "sidecar": [*edge.sidecars],
                                       "resolver": [*edge.resolvers], "tap": edge.taps}
    process = parts[event.part][event.number]
    end(process, event.ending)
    if event.pause:
        look_up(edge, meanwhile, PAUSE)
    process.restart()


@dataclass
class Outcome:
    story: Story
    visits: list[Visit] = field(default_factory=list)
    slow: int = 0    # answers that took as long as the longest hold
    error: str = ""  # from a sweep: why the story was not played to its end

    def lost(self) -> list[Visit]:
        return [visit for visit in self.visits if not visit.arrived]

    def __str__(self) -> str:
        return "\n  ".join([str(self.story), f"lost {len(self.lost())} of {len(self.visits)}",
                            *map(str, self.lost()), self.error]).rstrip()


def tell(lab: Lab, story: Story, library: Path = BUILD / "lib/premap.so") -> Outcome:
    edge, clients = Edge(lab, story.layout, library=library), Clients(story)
    edge.start()
    # Each later kind has names of its own, since even a lost packet makes a router fetch.
    cached, asked_again, remembered = (clients.new("at first: a new name") for _ in range(3))
    before = [cached + asked_again, remembered + clients.pairs("at first"),
              clients.again("at first: an answer from the cache", cached)]
    for visits in before:
        play(edge, visits)
    meanwhile = clients.new("") if any(event.pause for event in story.events) else []
    for event in story.events:
        befall(edge, event, meanwhile)
    # A busy site's look-ups go on, and must not hide from a sidecar that its router has restarted.
    look_up(edge, clients.new(""), BUSY)
    time.sleep(RECOVERY - BUSY)
    fresh = clients.pairs("afterwards")
    after = [clients.again("afterwards: an old address, with no look-up", remembered, asks=False) +
             clients.again("afterwards: an old name", asked_again) +
             clients.again("afterwards: a name asked during the pause", meanwhile) + fresh,
             clients.again("afterwards: an answer from the cache", fresh[:NAMES])]
    for visits in after:
        play(edge, visits)
    played = [visit for visits in before + after for visit in visits]
    return Outcome(story, played, sum(visit.answer_ms >= edge.hold_ms for visit in played))


def play_seed(build: Path, logs: bool, seed: int) -> Outcome:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    outcome = Outcome(draw(seed))
    try:
        with Lab(build / "bin") as lab:
            try:
                outcome = tell(lab, outcome.story, build / "lib/premap.so")
            finally:
                for process in lab.processes if logs else []:
                    print(f"==== {process.name}\n{process.log()}")
    except LabError as error:
        outcome.error = str(error)
    return outcome


def summarise(outcomes: list[Outcome]) -> None:
    sent = Counter(visit.kind for outcome in outcomes for visit in outcome.visits)
    lost = Counter(visit.kind for outcome in outcomes for visit in outcome.lost())
    print(f"\n{'First packets':48}{'sent':>8}{'lost':>8}")
    for kind in sent:
        print(f"{kind:48}{sent[kind]:8}{lost[kind]:8}")
    print(f"{'all':48}{sent.total():8}{lost.total():8}")
    print(f"Answers that waited a whole hold: {sum(outcome.slow for outcome in outcomes)}")
    drawn = Counter(choice for outcome in outcomes for choice in outcome.story.choices())
    failed = Counter(choice for outcome in outcomes if outcome.error or outcome.lost()
                     for choice in outcome.story.choices())
    print(f"\n{'Sites':48}{'played':>8}{'failed':>8}")
    for choice in sorted(drawn):
        print(f"{choice:48}{drawn[choice]:8}{failed[choice]:8}")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="+")
    parser.add_argument("--jobs", type=int, default=4, help="how many sites run at once")
    parser.add_argument("--build", type=Path, default=BUILD, help="the programs and the module")
    parser.add_argument("--logs", action="store_true", help="print every program's log")
    return parser.parse_args()


def main() -> int:
    arguments = parse_arguments()
    if reason := missing_privileges():
        sys.exit(f"The lab cannot run: {reason}.")
    tool("build/lab/delay")  # once, and not by all the jobs at the same time
    outcomes = []
    with multiprocessing.Pool(arguments.jobs) as pool:
        for outcome in pool.imap(partial(play_seed, arguments.build.resolve(), arguments.logs),
                                 arguments.seeds):
            outcomes.append(outcome)
            if outcome.error or outcome.lost() or outcome.slow or arguments.logs:
                print(f"{outcome}\n  {outcome.slow} answers waited a whole hold", flush=True)
        pool.close()
        pool.join()
    summarise(outcomes)
    failed = [outcome.story.seed for outcome in outcomes if outcome.error or outcome.lost()]
    print(f"\n{len(failed)} of {len(outcomes)} seeds failed", *failed)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
