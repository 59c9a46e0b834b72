/*
 * Forwarding in the kernel: the daemon decides, and BPF programs repeat its decisions. Every
 * function takes NULL, which stands for forwarding in the daemon.
 */
#pragma once

#include "base/net/egress.h"
#include "router/forward/forwarder.h"
#include "router/host/receiver.h"
#include "router/host/tun.h"

/* What it is given. All of it outlives the kernel's part. */
struct kernel_parts {
	struct forwarder *forwarder;
	const struct control_plane *xtr;
	struct netlink *netlink;
	struct egress *egress;
	struct tun *const *tun; /* NULL there while the device is lost */
};

/* The TUN device of an earlier process, or "". False, and why, if that process is still there. */
bool kernel_find_earlier(struct netlink *netlink, char earlier[IF_NAMESIZE], struct error *error);
/*
 * NULL, and why, if the kernel cannot forward. The tunnel device then holds the data port, so
 * `receiver`, which must not be public, gets only what the programs steer to it.
 */
struct kernel *kernel_open(const struct kernel_parts *parts, const char *device,
                           const struct tunnel_receiver *receiver, struct error *why);
/* Removes what an earlier process left, but for what this one takes over as that TUN device. */
void kernel_tidy(const struct kernel *kernel, struct netlink *netlink, const char *earlier,
                 const char *device);
/* Close the TUN device first. With `keep`, the devices and programs stay, and still forward. */
void kernel_close(struct kernel *kernel, bool keep);
/* The site is new, in the control plane too. The first call takes over from an earlier process. */
void kernel_configure(struct kernel *kernel, uint32_t narrowest_mtu);
/* `narrowest_mtu` is that of the host's other links. */
void kernel_links_changed(struct kernel *kernel, uint32_t narrowest_mtu);
/* As the members of a data_plane. */
void kernel_changed(struct kernel *kernel, const struct prefix *eid);
void kernel_site_changed(struct kernel *kernel);
void kernel_forget(struct kernel *kernel);
/* As forward_io.passed(). */
void kernel_learn(struct kernel *kernel, const struct prefix *remote, const struct addr *local);
/* True if that packet from the TUN device came out of the tunnel; it has then been dealt with. */
bool kernel_unwrap(struct kernel *kernel, struct packet *packet);
/* Whether other routers may send us LISP-GPE, with batches and unfinished checksums. */
bool kernel_takes_gpe(const struct kernel *kernel);

struct kernel_figures {
	uint64_t encapsulated, decapsulated, prefixes;
};

struct kernel_figures kernel_figures(const struct kernel *kernel);
