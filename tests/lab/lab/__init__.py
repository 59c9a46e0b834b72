"""premap's lab: real programs in network namespaces. It needs root.

    def test_a_look_up_fills_the_cache(sites):         # fixtures: lab, sites (conftest.py)
        sites.start_dns()
        sites.start_ms()
        itr = sites.start_itr(sites.a, TRIGGERS)
        sites.start_itr(sites.b)
        sites.wait_registered()
        events = itr.watch()
        assert resolve(sites.a.host, "www.lyon.example") == ["10.2.0.10"]
        events.wait("mapping", eid="10.2.0.0/24")

    def test_on_loopback(lab):
        host = lab.namespace("host", "192.0.2.1")      # further addresses go on lo
        server = lab.ms(host, 'mappings = "%s"' % lab.write("map.txt", "10.3.0.0/24 192.0.2.13"))
        assert "192.0.2.13" in lab.cli(host, "lookup", "10.3.0.1", "-m", "192.0.2.1").stdout

    pytest tests/lab/test_x.py [--plain]               # build/asan/bin, or with --plain build/bin

core       Lab: owns everything, and starts each kind of program
topology   TwoSites: the standard network, with its addresses and configurations
edge       Edge: one site with several Open Overlay Routers, sidecars and resolvers
visits     look-ups and first packets from such a site's clients
namespace  Namespace: commands, sockets, loss and partitions
segment    Segment: a LAN, whose links may have a delay
process    Process: logs, signals and the exit status; wait_for()
daemon     Daemon: show(), stats(), watch(), reload(); Watch
dns        Unbound, NSD and resolve()
oor        Open Overlay Router's configurations
capture    Capture: packets for tshark
traffic    bursts of datagrams and TCP connections
flow       Flow: steady traffic, and what of it was lost
lisp       a second LISP codec, for mock peers

A namespace has no name and no link to the machine's own network. It lives only as long as the
lab's descriptor and the processes in it, which get SIGTERM if the lab dies. Every wait has a
deadline. A sanitizer's report, or a daemon that does not exit with 0, fails the test.
"""

from . import lisp, oor
from .capture import Capture
from .core import Lab
from .daemon import Daemon, Watch
from .dns import Unbound, query, resolve, zone
from .namespace import Namespace
from .process import BUILD, DEADLINE, ROOT, LabError, Process, wait_for
from .segment import Segment
from .topology import MAP_SERVER, TRIGGERS, Site, TwoSites, listed
from .traffic import Burst, connect

__all__ = [
    "BUILD", "DEADLINE", "MAP_SERVER", "ROOT", "TRIGGERS", "Burst", "Capture", "Daemon", "Lab",
    "LabError", "Namespace", "Process", "Segment", "Site", "TwoSites", "Unbound", "Watch",
    "connect", "lisp", "listed", "oor", "query", "resolve", "wait_for", "zone",
]
