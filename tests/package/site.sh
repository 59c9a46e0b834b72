# shellcheck shell=sh
# The main job on one host that has no other network: a look-up fills premap-itr's cache.

make_network() {
	ip -batch - <<-EOF
		link set lo up
		addr add 192.0.2.1 dev lo
		addr add 192.0.2.11 dev lo
		link add lan0 type veth peer name lan1
		addr add 10.1.0.53/24 dev lan0
		link set lan0 up
		link set lan1 up
		route add 224.0.0.0/4 dev lan0
	EOF
}

# write_daemons FOLDER [SETTING]: the setting is premap-itr's.
write_daemons() {
	printf '10.1.0.0/24 192.0.2.11\n10.2.0.0/24 192.0.2.12\n' >"$1/mappings.txt"
	cat >"$1/premap-ms.conf" <<-EOF
		control = /run/premap/ms.sock
		listen = 192.0.2.1
		mappings = mappings.txt
	EOF
	cat >"$1/premap-itr.conf" <<-EOF
		control = /run/premap/itr.sock
		router = builtin
		${2-}
		rlocs = 192.0.2.11
		eids = 10.1.0.0/24
		eid-space = 10.2.0.0/16
		triggers { enable = true interface = lan0 }
		map-resolver 192.0.2.1 {}
	EOF
}

# write_zone FOLDER: prints the clauses with which Unbound resolves it.
write_zone() {
	printf '@ SOA ns root 1 1 1 1 1\nwww A 10.2.0.10\n' >"$1/example.zone"
	echo "server: domain-insecure: example"
	echo "auth-zone: name: example zonefile: $1/example.zone for-downstream: no"
}

# eventually COMMAND...
eventually() {
	for _ in $(seq 300); do
		if "$@"; then return; fi
		sleep 0.1
	done
	echo "never succeeded: $*" >&2
	return 1
}

answers() {
	drill -t @127.0.0.1 www.example 2>&1 | grep -q '10\.2\.0\.10'
}

cached() {
	answers && premap show cache -s /run/premap/itr.sock | grep '10\.2\.0\.0/24.*192\.0\.2\.12'
}

pid() {
	systemctl show --value -p MainPID "$1"
}

has_module() {
	grep '/premap\.so$' "/proc/$(pid unbound)/maps"
}

has_guard() {
	{ ip -4 rule && ip -6 rule; } | grep 'proto 241'
}

# Moves our locator to a link, with 10.2.0.10 behind 192.0.2.12 at its other end.
make_far_site() {
	ip netns add far
	ip -batch - <<-EOF
		link add wan0 up type veth peer name wan0 netns far
		addr add 192.0.2.11/24 dev wan0
		addr del 192.0.2.11/32 dev lo
	EOF
	ip -n far -batch - <<-EOF
		link set lo up
		link set wan0 up
		addr add 192.0.2.12/24 dev wan0
		addr add 10.2.0.10/24 dev lo
	EOF
	echo 1 >/proc/sys/net/ipv4/ip_forward
	ip netns exec far sh -c 'echo 1 >/proc/sys/net/ipv4/ip_forward'
	cat >/run/far.conf <<-EOF
		router = builtin
		rlocs = 192.0.2.12
		eids = 10.2.0.0/24
		eid-space = 10.1.0.0/16
		map-resolver 192.0.2.1 {}
	EOF
}

# A ping and its answer both pass without the daemon.
in_kernel() {
	before=$(packets_in_kernel)
	ping -q -c 1 -W 1 -I 10.1.0.53 10.2.0.10 && [ "$(packets_in_kernel)" -eq $((before + 2)) ]
}

packets_in_kernel() {
	premap show stats -s /run/premap/itr.sock | sed -n 's/^packets_in_kernel  *//p'
}
