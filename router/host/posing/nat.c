#include "router/host/posing/nat.h"

#include <errno.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <stdio.h>

static int take_chain(const struct nlmsghdr *message, void *found)
{
	const struct nlattr *type =
	        netlink_attribute(message, sizeof(struct nfgenmsg), NFTA_CHAIN_TYPE);

	*(bool *)found |= type && strcmp(mnl_attr_get_str(type), "nat") == 0;
	return MNL_CB_OK;
}

int nat_in_nftables(struct netlink *netfilter, bool *found)
{
	struct nfgenmsg all = {AF_UNSPEC, NFNETLINK_V0};
	struct nlmsghdr *dump =
	        netlink_start(netfilter, NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_GETCHAIN, NLM_F_DUMP,
	                      &all, sizeof(all));

	*found = false;
	return netlink_request(netfilter, dump, take_chain, found);
}

/* Returns 0 if the file has that line, ESRCH if it has not, or why it cannot be read. */
static int find_line(const char *path, const char *wanted)
{
	FILE *file = fopen(path, "re");
	char line[64];
	int result = ESRCH;

	if (!file)
		return errno;
	while (result && fgets(line, sizeof(line), file))
		if (strcmp(line, wanted) == 0)
			result = 0;
	fclose(file);
	return result;
}

/*
 * Only root may read the list of tables, and asking the kernel for one by name would create it.
 * Any other user goes by whether connections are tracked, as they are wherever NAT is at work.
 */
static bool is_listed(const char *list)
{
	int result = find_line(list, "nat\n");

	if (result == EACCES)
		return find_line("/proc/sys/net/netfilter/nf_conntrack_count", "0\n") == ESRCH;
	return result == 0;
}

bool nat_in_iptables(void)
{
	return is_listed("/proc/net/ip_tables_names") || is_listed("/proc/net/ip6_tables_names");
}
