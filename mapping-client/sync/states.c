/* What each event does to a peering's states. An empty cell leaves the state as it is. */
#include "base/log.h"
#include "mapping-client/sync/private.h"

#define STATES_MAX 6

struct machine {
	const char *name, *states[STATES_MAX];
	uint8_t next[PEERING_EVENTS][STATES_MAX]; /* the new state plus 1 */
};

/* clang-format off */
#define TO(state) (SUBSCRIPTION_##state + 1)
static const struct machine subscription = {"subscription",
	                      { "idle",       "ack-wait", "silent",     "retrying" }, {
	[ON_SUBSCRIBE_SENT] = { TO(ACK_WAIT), 0,          TO(RETRYING), 0          },
	[ON_ACK]            = { 0,            TO(IDLE),   0,            TO(IDLE)   },
	[ON_CANCEL]         = { 0,            TO(IDLE),   0,            TO(SILENT) },
	[ON_NO_ACK]         = { TO(SILENT),   TO(SILENT), 0,            TO(SILENT) },
	[ON_NEW_PEER]       = { 0,            TO(IDLE),   TO(IDLE),     TO(IDLE)   },
}};
#undef TO

#define TO(state) (RETRIEVAL_##state + 1)
static const struct machine retrieval = {"retrieval",
	                { "done",      "due",       "running",      "superseded" }, {
	[ON_OUTDATED] = { TO(DUE),     0,           TO(SUPERSEDED), 0            },
	[ON_BEGIN]    = { TO(RUNNING), TO(RUNNING), 0,              TO(RUNNING)  },
	[ON_END]      = { 0,           0,           TO(DONE),       0            },
}};
#undef TO

#define TO(state) (CONNECTION_##state + 1)
static const struct machine connection = {"connection",
	                     { "closed",    "opening",  "open",             "standing-asked",      "standing-presumed", "standing" }, {
	[ON_CONNECT]       = { TO(OPENING), 0,          0,                  0,                     0,                   0          },
	[ON_CONNECTED]     = { 0,           TO(OPEN),   0,                  0,                     0,                   0          },
	[ON_STANDING_SENT] = { 0,           0,          TO(STANDING_ASKED), 0,                     0,                   0          },
	[ON_NO_REFUSAL]    = { 0,           0,          0,                  TO(STANDING_PRESUMED), 0,                   0          },
	[ON_BULK_REPLY]    = { 0,           0,          0,                  0,                     TO(STANDING),        0          },
	[ON_CLOSE]         = { 0,           TO(CLOSED), TO(CLOSED),         TO(CLOSED),            TO(CLOSED),          TO(CLOSED) },
}};
#undef TO

#define TO(state) (IMMEDIATE_##state + 1)
static const struct machine immediate = {"immediate retrieval",
	                         { "idle",     "asked",     "flowing",  "broken" }, {
	[ON_IMMEDIATE_WANTED]  = { TO(ASKED),  0,           0,          0        },
	[ON_IMMEDIATE_GRANTED] = { 0,          TO(FLOWING), 0,          0        },
	[ON_PUSHES_MISSED]     = { TO(BROKEN), TO(BROKEN),  TO(BROKEN), 0        },
	[ON_PUSHES_OVER]       = { 0,          0,           TO(IDLE),   0        },
	[ON_BEGIN]             = { 0,          TO(IDLE),    TO(IDLE),   TO(IDLE) },
	[ON_NEW_PEER]          = { 0,          TO(IDLE),    TO(IDLE),   TO(IDLE) },
}};
/* clang-format on */

static unsigned move(const struct peering *peering, const struct machine *machine, unsigned state,
                     enum peering_event event, const char *why)
{
	unsigned cell = machine->next[event][state];

	if (!cell)
		return state;
	log_line(LEVEL_DEBUG, "%s: %s: %s -> %s: %s", ADDR_TEXT(&peering->subscription.peer),
	         machine->name, machine->states[state], machine->states[cell - 1], why);
	return cell - 1;
}

void peering_event(struct peering *peering, enum peering_event event, const char *why)
{
	struct peering_states *now = &peering->state;

	now->subscription = move(peering, &subscription, now->subscription, event, why);
	now->retrieval = move(peering, &retrieval, now->retrieval, event, why);
	now->connection = move(peering, &connection, now->connection, event, why);
	now->immediate = move(peering, &immediate, now->immediate, event, why);
}
