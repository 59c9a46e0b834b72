#include "itr-listener/trigger/hold.h"

#include <stdlib.h>

#include "itr-listener/trigger/listener.h"

struct hold {
	struct listener *listener;
	struct endpoint sender;
	uint64_t token;
	unsigned refs;
};

struct hold *hold_new(struct listener *listener, const struct endpoint *sender, uint64_t token)
{
	struct hold *hold = NEW(struct hold);

	*hold = (struct hold){listener, *sender, token, 1};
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
	listener_send_status(hold->listener, &hold->sender, hold->token, true);
	free(hold);
}

void hold_acknowledge(struct hold *hold)
{
	if (hold && hold->refs > 1)
		listener_send_status(hold->listener, &hold->sender, hold->token, false);
	hold_release(hold);
}
