#include "router/kernel/tc.h"

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>

#define HANDLE 1
#define NAME "premap"

static struct tcmsg side_of(unsigned link, enum tc_side side)
{
	return (struct tcmsg){
	        .tcm_ifindex = (int)link,
	        .tcm_parent =
	                TC_H_MAKE(TC_H_CLSACT, side == TC_IN ? TC_H_MIN_INGRESS : TC_H_MIN_EGRESS)};
}

struct nlmsghdr *tc_start(struct netlink *netlink, uint16_t type, uint16_t flags, unsigned link,
                          enum tc_side side, uint32_t handle, const char *kind)
{
	struct tcmsg filter = side_of(link, side);

	filter.tcm_handle = handle;
	filter.tcm_info = TC_H_MAKE(TC_PRIORITY << 16, htons(ETH_P_ALL));
	struct nlmsghdr *request = netlink_start(netlink, type, flags, &filter, sizeof(filter));

	mnl_attr_put_strz(request, TCA_KIND, kind);
	return request;
}

static int change_queue(struct netlink *netlink, unsigned link, uint16_t type, uint16_t flags)
{
	struct tcmsg queue = {.tcm_ifindex = (int)link,
	                      .tcm_handle = TC_H_MAKE(TC_H_CLSACT, 0),
	                      .tcm_parent = TC_H_CLSACT};
	struct nlmsghdr *request = netlink_start(netlink, type, flags, &queue, sizeof(queue));

	mnl_attr_put_strz(request, TCA_KIND, "clsact");
	return netlink_request(netlink, request, NULL, NULL);
}

int tc_add_queue(struct netlink *netlink, unsigned link)
{
	return change_queue(netlink, link, RTM_NEWQDISC, NLM_F_CREATE);
}

int tc_attach(struct netlink *netlink, unsigned link, enum tc_side side, int program)
{
	int failure = tc_add_queue(netlink, link);

	if (failure)
		return failure;
	struct nlmsghdr *request = tc_start(netlink, RTM_NEWTFILTER, NLM_F_CREATE | NLM_F_REPLACE,
	                                    link, side, HANDLE, "bpf");
	struct nlattr *options = mnl_attr_nest_start(request, TCA_OPTIONS);

	mnl_attr_put_u32(request, TCA_BPF_FD, (uint32_t)program);
	mnl_attr_put_strz(request, TCA_BPF_NAME, NAME);
	mnl_attr_put_u32(request, TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT);
	mnl_attr_nest_end(request, options);
	return netlink_request(netlink, request, NULL, NULL);
}

static int take_id(const struct nlmsghdr *message, void *ctx)
{
	const struct nlattr *options =
	                            netlink_attribute(message, sizeof(struct tcmsg), TCA_OPTIONS),
	                    *option;
	uint32_t id = 0;
	bool ours = false;

	if (!options)
		return MNL_CB_OK;
	mnl_attr_for_each_nested(option, options)
	{
		if (mnl_attr_get_type(option) == TCA_BPF_ID)
			id = mnl_attr_get_u32(option);
		if (mnl_attr_get_type(option) == TCA_BPF_NAME)
			ours = strcmp(mnl_attr_get_str(option), NAME) == 0;
	}
	*(uint32_t *)ctx = ours ? id : 0;
	return MNL_CB_OK;
}

uint32_t tc_program(struct netlink *netlink, unsigned link, enum tc_side side)
{
	uint32_t id = 0;

	netlink_request(netlink, tc_start(netlink, RTM_GETTFILTER, 0, link, side, HANDLE, "bpf"),
	                take_id, &id);
	return id;
}

static int note_filter(UNUSED const struct nlmsghdr *message, void *ctx)
{
	*(bool *)ctx = true;
	return MNL_CB_OK;
}

void tc_detach(struct netlink *netlink, unsigned link)
{
	bool had_ours = false, has_others = false;

	for (enum tc_side side = TC_IN; side <= TC_OUT; side++) {
		struct tcmsg all = side_of(link, side);

		had_ours |= tc_program(netlink, link, side) &&
		            !netlink_request(
		                    netlink,
		                    tc_start(netlink, RTM_DELTFILTER, 0, link, side, HANDLE, "bpf"),
		                    NULL, NULL);
		netlink_request(
		        netlink,
		        netlink_start(netlink, RTM_GETTFILTER, NLM_F_DUMP, &all, sizeof(all)),
		        note_filter, &has_others);
	}
	if (had_ours && !has_others)
		change_queue(netlink, link, RTM_DELQDISC, 0);
}
