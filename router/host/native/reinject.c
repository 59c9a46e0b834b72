#include "router/host/native/reinject.h"

#include <linux/pkt_cls.h>
#include <linux/tc_act/tc_mirred.h>
#include <sys/uio.h>

#include "base/log.h"
#include "router/kernel/devices.h"
#include "router/kernel/tc.h"

#define DEVICE "premap-native"
#define FIRST_HANDLE 0x80000800 /* of a link's first u32 filter */

static void ignore(UNUSED void *ctx, UNUSED struct packet *packet)
{
}

static void lost(void *ctx)
{
	reinject_close(ctx);
}

void reinject_open(struct reinject *reinject, struct loop *loop, struct netlink *netlink)
{
	static const struct tun_handler handler = {ignore, lost};
	struct error error;

	if (reinject->tun)
		return;
	reinject->tun = tun_open(loop, DEVICE, &handler, reinject, &error);
	if (reinject->tun)
		link_raise_bare(netlink, DEVICE);
	else
		log_limited(LEVEL_WARNING, "%s", error.text);
}

void reinject_close(struct reinject *reinject)
{
	tun_close(reinject->tun);
	*reinject = (struct reinject){0};
}

static int redirect(struct netlink *netlink, unsigned from, unsigned to)
{
	struct tc_u32_sel all = {.flags = TC_U32_TERMINAL};
	struct tc_mirred target = {
	        .action = TC_ACT_STOLEN, .eaction = TCA_INGRESS_REDIR, .ifindex = to};
	int failure = tc_add_queue(netlink, from);

	if (failure)
		return failure;
	struct nlmsghdr *request = tc_start(netlink, RTM_NEWTFILTER, NLM_F_CREATE | NLM_F_REPLACE,
	                                    from, TC_IN, FIRST_HANDLE, "u32");
	struct nlattr *options = mnl_attr_nest_start(request, TCA_OPTIONS);

	mnl_attr_put(request, TCA_U32_SEL, sizeof(all), &all);
	struct nlattr *actions = mnl_attr_nest_start(request, TCA_U32_ACT);
	struct nlattr *first = mnl_attr_nest_start(request, 1);

	mnl_attr_put_strz(request, TCA_ACT_KIND, "mirred");
	struct nlattr *settings = mnl_attr_nest_start(request, TCA_ACT_OPTIONS);

	mnl_attr_put(request, TCA_MIRRED_PARMS, sizeof(target), &target);
	mnl_attr_nest_end(request, settings);
	mnl_attr_nest_end(request, first);
	mnl_attr_nest_end(request, actions);
	mnl_attr_nest_end(request, options);
	return netlink_request(netlink, request, NULL, NULL);
}

/* The kernel runs the filter before write() returns, so it can be redirected for each packet. */
bool reinject_send(struct reinject *reinject, struct netlink *netlink, unsigned link,
                   struct packet *packet)
{
	struct iovec parts[] = {{&packet->offload, sizeof(packet->offload)},
	                        {packet->data, packet->ip.len}};

	if (!reinject->tun)
		return false;
	int failure = link == reinject->link ? 0 : redirect(netlink, reinject->tun->index, link);

	reinject->link = failure ? 0 : link;
	if (failure)
		log_limited(LEVEL_WARNING,
		            "cannot add a tc filter (u32, mirred) to " DEVICE
		            ": %s; the firewall sees a native flow's first packet come from the "
		            "TUN device",
		            strerror(failure));
	return !failure && writev(reinject->tun->fd, parts, ARRAY_LEN(parts)) > 0;
}
