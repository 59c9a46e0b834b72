/* The TUN device, through which the kernel hands us packets and takes them back. */
#pragma once

#include <net/if.h>

#include "base/daemon/loop.h"
#include "base/net/netlink.h"
#include "base/text.h"
#include "router/forward/packet.h"

struct tun_handler {
	/* The packet may be changed, and lasts until the call returns. */
	void (*packet)(void *ctx, struct packet *packet);
	void (*lost)(void *ctx); /* somebody deleted the device; may call tun_close() */
};

struct tun {
	int fd;
	unsigned index;
	char name[IF_NAMESIZE];
	struct watch *watch;
	const struct tun_handler *handler;
	void *ctx;
	uint8_t buffer[sizeof(struct virtio_net_hdr) + PACKET_MAX];
};

/* Fails if another process has the device. The device goes when it is closed. */
struct tun *tun_open(struct loop *loop, const char *name, const struct tun_handler *handler,
                     void *ctx, struct error *error);
/* Safe on NULL. */
void tun_close(struct tun *tun);
/* Sets it up and brings it up. */
bool tun_configure(struct tun *tun, struct netlink *netlink, uint32_t mtu, bool offload,
                   struct error *error);
/* Whether the setting at that path below /proc/sys/net can be read, and is 0. */
bool sysctl_is_off(const char *name);
bool sysctl_set(const char *name, bool on);
/* Brings it up again. Causes no event if it is up. */
void tun_raise(struct tun *tun, struct netlink *netlink);
