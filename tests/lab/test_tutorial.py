"""docs/tutorial.md, run as printed, on boxes that are gateway, firewall, NAT and resolver at once.

The page's commands run in a shell on each machine. Only this differs: each machine's files lie in
a folder of its own, and the test does the work of the packages, systemd and scp.
"""

import re
import signal

import pytest

from dns_rig import install_switch
from lab import BUILD, ROOT, Watch, connect, resolve, wait_for
from lab.flow import Flow

PAGE = (ROOT / "docs/tutorial.md").read_text()
SERVER, INTERNET = "198.51.100.1", "198.51.100.53"

# What a box had before: the package's file, and a way to the zone "example".
UNBOUND = f"""server:
    username: ""
    chroot: ""
    pidfile: ""
    use-syslog: no
    directory: "/etc/unbound"
stub-zone:
    name: "example"
    stub-addr: {INTERNET}
include-toplevel: "/etc/unbound/unbound.conf.d/*.conf"
"""

# The client's own script would write the real /etc/resolv.conf.
DHCP_SCRIPT = """#!/bin/sh
case $1 in
deconfig) ip -4 addr flush dev "$interface" ;;
bound) ip addr add "$ip/$mask" dev "$interface" && ip route add default via "$router" &&
    echo "has $ip" ;;
esac
"""

# A path that rooted() misses must fail, and not change the real machine.
READ_ONLY = "for d in /etc /usr; do mount -o bind,ro $d $d; done"


def blocks(heading):
    """The kind and the text of each code block in that section."""
    section = re.search(rf"^## {heading}.*?(?=^## )", PAGE, re.M | re.S)[0]
    return re.findall(r"^```(\w+)\n(.*?)^```", section, re.M | re.S)


def shape(text):
    """Its lines, without round-trip times and the widths of columns."""
    return [" ".join(re.sub(r"time=[\d.]+", "", line).split()) for line in text.splitlines()]


class Machine:
    def __init__(self, lab, name):
        self.lab, self.net, self.root = lab, lab.namespace(name), lab.directory / name
        self.variables, self.services = "", {}
        self.control = self.root / "run/premap/itr.sock"
        for folder in "etc/premap etc/sysctl.d etc/unbound/unbound.conf.d run var/lib".split():
            (self.root / folder).mkdir(parents=True)
        (self.root / "etc/unbound/unbound.conf").write_text(self.rooted(UNBOUND))
        self.switch = install_switch(self.root / "usr")

    def rooted(self, text):
        text = re.sub(r'(?<=[\s">])/(?=(etc|run|usr|var)/)', f"{self.root}/", text)
        return text.replace(f"{SERVER}:/", f"{self.lab.directory}/server/")

    def shell(self, script):
        self.variables += "".join(re.findall(r"^[A-Z]+=.*\n", script, re.M))
        output = self.net.run("unshare", "--mount", "sh", "-e", stdin=f"""{READ_ONLY}
            {self.variables}
            scp() {{ cp "$@"; }}
            sysctl() {{ busybox sysctl "$@"; }}
            systemctl() {{ echo "systemctl $*"; }}
            premap() {{ {self.lab.programs}/premap "$@" -s {self.control}; }}
            {self.rooted(script)}""").stdout
        for unit in re.findall(r"^systemctl (?:enable --now|restart) (\S+)$", output, re.M):
            self.start(unit)
        return output

    def start(self, unit):
        etc = self.root / "etc"
        if unit == "nftables":
            self.net.run("nft", "-f", etc / "nftables.conf")
            return
        if unit in self.services:
            self.services[unit].stop()
        if unit == "unbound":
            self.net.run(self.switch, "update", etc / "unbound/unbound.conf")
            argv = BUILD / "unbound/unbound", "-d", "-c", etc / "unbound/unbound.conf"
        else:
            argv = self.lab.programs / unit, "-c", etc / f"premap/{unit}.conf"
        self.services[unit] = self.lab.start(self.net, *argv, strict=True, env={
            "STATE_DIRECTORY": f"{self.root}/var/lib/{unit.replace('-', '/')}"})
        self.services[unit].wait_log(r"start of service|(^|: )ready\b")

    def expect(self, command, printed):
        seen = []

        def look():
            seen[:] = shape(self.shell(command))
            return seen == shape(printed)

        try:
            wait_for(look, command)
        finally:
            assert seen == shape(printed), "\n".join(seen)


class Site:
    def __init__(self, lab, name, number, access):
        self.box, self.host = Machine(lab, name), lab.namespace(f"{name}-host")
        self.address = f"10.{number}.0.10"
        lan = lab.segment(f"{name}-lan")
        lan.attach(self.box.net, "lan0", f"10.{number}.0.1/24")
        lan.attach(self.host, "lan0", f"{self.address}/24")
        self.host.ip(f"route add default via 10.{number}.0.1")
        self.mac = access.attach(self.box.net, "wan0").mac


class World:
    """The page's drawing. The provider routes between the boxes and the rest, and runs DHCP."""

    def __init__(self, lab):
        self.lab, self.provider = lab, lab.namespace("provider")
        self.server, self.internet = Machine(lab, "server"), lab.namespace("internet")
        access, core = lab.segment("access"), lab.segment("core")
        access.attach(self.provider, "access0", "203.0.113.1/24")
        core.attach(self.provider, "core0", "198.51.100.254/24")
        self.provider.sysctl("ipv4/ip_forward", 1)
        for namespace, address in (self.server.net, SERVER), (self.internet, INTERNET):
            core.attach(namespace, "wan0", f"{address}/24")
            namespace.ip("route add default via 198.51.100.254")
        lab.nsd(self.internet, {"example": "www.lyon A 10.2.0.10"}, [INTERNET])
        self.paris, self.lyon = Site(lab, "paris", 1, access), Site(lab, "lyon", 2, access)
        self.dhcp = None
        self.offer("203.0.113.11", "203.0.113.12")
        script = lab.write("dhcp-script", DHCP_SCRIPT)
        script.chmod(0o755)
        for site in self.paris, self.lyon:
            site.dhcp = lab.start(site.box.net, "busybox", "udhcpc", "-f", "-i", "wan0", "-T", 1,
                                  "-t", 20, "-s", script)
        for site in self.paris, self.lyon:
            site.dhcp.wait_output("^has ")

    def offer(self, paris, lyon):
        if self.dhcp:
            self.dhcp.stop()
        self.dhcp = self.lab.start(
            self.provider, "dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0",
            "--leasefile-ro", "--no-ping", "--dhcp-authoritative",
            "--dhcp-range=203.0.113.0,static,255.255.255.0",
            f"--dhcp-host={self.paris.mac},{paris}", f"--dhcp-host={self.lyon.mac},{lyon}")
        self.dhcp.wait_log("DHCP, static leases only")

    def follow(self, heading):
        paris, lyon = self.paris.box, self.lyon.box
        places = {"the server": [self.server], "both boxes": [paris, lyon],
                  "the Paris box": [paris], "the Lyon box": [lyon]}
        for kind, text in blocks(heading):
            place, script = re.fullmatch(r"# On (.*?)\n(.*)", text, re.S).groups()
            for machine in places[place]:
                if kind == "sh":
                    machine.shell(script)
                else:
                    machine.expect(*script.removeprefix("$ ").split("\n", 1))

    def start_on_host(self, command):
        """With the box as its resolver, in a mount namespace that ends with the command."""
        resolver = self.lab.write("resolv.conf", "nameserver 10.1.0.1\n")
        return self.lab.start(self.paris.host, "unshare", "--mount", "sh", "-ec",
                              f"mount --bind {resolver} /etc/resolv.conf; exec {command}")


def first_packet(world):
    (_, console), (_, events) = blocks("6")
    _, command, printed = console.splitlines()
    watch = world.lab.start_cli(world.paris.box.net, "watch", "-s", world.paris.box.control)
    watch.wait_log("watching")
    far = Watch(world.lyon.box.control)

    # DNS stands still until both routers have their mappings, so no race decides the outcome.
    with world.internet.drop("udp dport 53"):
        ping = world.start_on_host(command.removeprefix("$ "))
        watch.wait_output(r"mapping .*10\.2\.0\.0/24")
        far.wait("mapping", eid="10.1.0.0/24", origin="return-path")

    assert ping.wait() == 0
    assert shape(printed)[0] in shape(ping.output())
    watch.wait_output("first-packet")
    seen = [line.split(" ", 1)[1] for line in shape(watch.output())]
    assert [line for line in shape(events) if line not in seen] == [], watch.output()
    assert far.wait("first-packet")["outcome"] == "found"


def new_lease(world):
    paris, lyon = world.paris, world.lyon
    with Flow(paris.host, lyon.host, lyon.address) as there, \
            Flow(lyon.host, paris.host, paris.address) as back:
        there.wait_flowing()
        back.wait_flowing()
        world.offer("203.0.113.11", "203.0.113.99")
        lyon.dhcp.signal(signal.SIGUSR2)  # release
        lyon.dhcp.wait_log("released state")
        lyon.dhcp.signal(signal.SIGUSR1)  # and ask again
        lyon.dhcp.wait_output(r"^has 203\.0\.113\.99")
        there.wait_flowing()
        back.wait_flowing()
    assert "203.0.113.99" in paris.box.shell("premap show cache")


def assert_the_firewall_holds(world):
    """Data on an open connection marks when the datagrams before it have met their fate."""
    world.provider.ip("route add 10.1.0.0/24 via 203.0.113.11")
    closed = [namespace.udp("0.0.0.0", 9001)
              for namespace in (world.paris.box.net, world.paris.host)]
    client, server = connect(world.paris.host, world.internet, INTERNET)
    assert server.getpeername()[0] == "203.0.113.11", "masqueraded"
    for address in "203.0.113.11", world.paris.address:
        world.internet.udp().sendto(b"in", (address, 9001))
    server.sendall(b"mark")
    assert client.recv(4) == b"mark"
    for sock in closed:
        sock.setblocking(False)
        with pytest.raises(BlockingIOError):
            sock.recv(2)


def test_the_tutorial_works_as_printed(lab):
    world = World(lab)
    world.follow("2")
    world.follow("3")
    # Linux stops a link for an instant to add this queue, as deploy-builtin.md says.
    world.paris.box.net.run("tc", "qdisc", "add", "dev", "wan0", "clsact")
    with Flow(world.paris.host, world.internet, INTERNET) as internet:
        first = internet.wait_flowing()
        world.follow("4")
        world.follow("5")
        first_packet(world)
        assert internet.lost(first, internet.wait_flowing()) == []
    assert_the_firewall_holds(world)

    new_lease(world)

    world.follow("Private names")
    assert resolve(world.paris.host, "printer.lyon.internal", server="10.1.0.1") == ["10.2.0.20"]
