#include "itr-listener/trigger/hold.h"

#include <stdlib.h>

#include "base/mem.h"

struct hold {
	hold_status *send;
	void *ctx;
	struct endpoint sender;
	uint64_t token;
	unsigned refs;
};

struct hold *hold_new(hold_status *send, void *ctx, const struct endpoint *sender, uint64_t token)
{
	struct hold *hold = NEW(struct hold);

	*hold = (struct hold){send, ctx, *sender, token, 1};
	return hold;
}

struct hold *hold_share(struct hold *hold)
{
	if (hold)
		hold->refs++;
	return hold;
}

void hold_release(struct hold *hold)
{
	if (!hold || --hold->refs)
		return;
	hold->send(hold->ctx, &hold->sender, hold->token, true);
	free(hold);
}

void hold_acknowledge(struct hold *hold)
{
	if (hold && hold->refs > 1)
		hold->send(hold->ctx, &hold->sender, hold->token, false);
	hold_release(hold);
}
