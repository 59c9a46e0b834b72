/*
 * Forwarding in the kernel: the daemon decides, and BPF programs repeat its decisions. All but
 * kernel_open() take NULL, which stands for forwarding in the daemon.
 */
#pragma once

#include "router/builtin.h"
#include "router/forward/packet.h"

struct kernel;

/*
 * Chooses the path, at the start. Sets `builtin->kernel`, or `builtin->why_not_kernel`. False if
 * the router cannot start at all.
 */
bool kernel_open(struct builtin *builtin, const struct builtin_conf *conf, struct error *error);
/* Close the TUN device first. With `keep`, the devices and the programs stay and go on forwarding.
 */
void kernel_close(struct kernel *kernel, bool keep);
/* The site is new, and the ops answer for it. The first call takes over from an earlier process. */
void kernel_configure(struct kernel *kernel);
void kernel_links_changed(struct kernel *kernel);
/* The ops may now answer differently about that prefix, or about anything for NULL. */
void kernel_recheck(struct kernel *kernel, const struct prefix *eid);
/* Our own hosts may have come or gone. `moved` names those that did, or is NULL. */
void kernel_site_changed(struct kernel *kernel, const struct prefix *moved);
void kernel_forget(struct kernel *kernel);
/* The daemon has just passed a packet from `local` to that host; or, if `local` is NULL, one from
 * that host through `check-source`. */
void kernel_learn(struct kernel *kernel, const struct prefix *remote, const struct addr *local);
/* True if that packet from the TUN device came out of the tunnel; it has then been dealt with. */
bool kernel_unwrap(struct kernel *kernel, struct packet *packet);
/* Whether other routers may send us LISP-GPE, with batches and unfinished checksums. */
bool kernel_takes_gpe(const struct kernel *kernel);

struct kernel_figures {
	uint64_t encapsulated, decapsulated, prefixes;
};

struct kernel_figures kernel_figures(const struct kernel *kernel);
