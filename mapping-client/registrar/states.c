/* The two state machines of draft-reliable-transport, 7.2, and the queue that they fill. */
#include "mapping-client/registrar/private.h"

/*
 * A1, A2, A3 and A6 all queue the prefix: its state says whether the TTL is zero, and the session
 * says which transport takes it. The periodic timer of A1, A4 and A5 is one for all prefixes.
 */
enum etr_action {
	NONE,
	A1,
	A2,
	A3,
	A4,
	A5,
	A6
};

struct cell {
	bool applies; /* else the draft has "N/A", or "-" without an action */
	enum etr_state next;
	enum etr_action action;
};

/* clang-format off */
#define TO(state, action) {true, ETR_##state, action}
#define NOTHING {false}

/* 7.2.1. A reliable state's own events are in the next table. */
static const struct cell between_transports[ETR_EVENTS][3] = {
	/*                     No state          Periodic          Reliable */
	[ETR_CREATION]     = { TO(PERIODIC, A1), NOTHING,          NOTHING          },
	[ETR_DELETION]     = { NOTHING,          TO(NO_STATE, A3), NOTHING          },
	[ETR_CHANGE]       = { NOTHING,          TO(PERIODIC, A1), NOTHING          },
	[ETR_SESSION_UP]   = { NOTHING,          TO(STABLE, A4),   NOTHING          },
	[ETR_SESSION_DOWN] = { NOTHING,          NOTHING,          TO(PERIODIC, A5) },
	[ETR_TIMER]        = { NOTHING,          TO(PERIODIC, A1), NOTHING          },
};

/* 7.2.2 */
static const struct cell within_session[ETR_EVENTS][4] = {
	/*                         No state          Stable              AckWait             Rejected */
	[ETR_CREATION]         = { TO(ACK_WAIT, A2), NOTHING,            NOTHING,            NOTHING            },
	[ETR_DELETION]         = { NOTHING,          TO(NO_STATE, A6),   TO(NO_STATE, A6),   TO(NO_STATE, NONE) },
	[ETR_CHANGE]           = { NOTHING,          TO(ACK_WAIT, A2),   TO(ACK_WAIT, A2),   TO(ACK_WAIT, A2)   },
	[ETR_REFRESH]          = { NOTHING,          TO(ACK_WAIT, A2),   TO(ACK_WAIT, A2),   TO(ACK_WAIT, A2)   },
	[ETR_REFRESH_REJECTED] = { NOTHING,          NOTHING,            TO(ACK_WAIT, A2),   TO(ACK_WAIT, A2)   },
	[ETR_ACK]              = { NOTHING,          NOTHING,            TO(STABLE, NONE),   TO(ACK_WAIT, A2)   },
	[ETR_REJECTION]        = { NOTHING,          TO(REJECTED, NONE), TO(REJECTED, NONE), NOTHING            },
};
/* clang-format on */

static struct cell cell_of(bool session_up, enum etr_state state, enum etr_event event)
{
	if (!session_up || state == ETR_PERIODIC)
		return between_transports[event][MIN(state, ETR_STABLE)];
	return within_session[event][state == ETR_NO_STATE ? 0 : state - ETR_PERIODIC];
}

void etr_set_confirmed(struct registrar *registrar, struct etr_entry *entry, bool confirmed)
{
	registrar->confirmed += (size_t)confirmed - entry->confirmed;
	entry->confirmed = confirmed;
}

void etr_set_unsent(struct registrar *registrar, struct etr_entry *entry, bool unsent)
{
	registrar->unsent += (size_t)unsent - entry->unsent;
	entry->unsent = unsent;
}

void etr_free(struct registrar *registrar, struct etr_entry *entry)
{
	etr_set_confirmed(registrar, entry, false);
	etr_set_unsent(registrar, entry, false);
	registrar->in_state[entry->state]--;
	list_remove(&entry->link);
	locset_drop(&registrar->locsets, entry->locators);
	tree_remove(&registrar->entries, &entry->node);
	pool_give(&registrar->pool, entry);
}

void etr_enqueue(struct registrar *registrar, struct etr_entry *entry)
{
	if (!entry->due)
		list_append(&registrar->due, &entry->link);
	entry->due = true;
	if (!timer_running(&registrar->pump))
		timer_start(&registrar->pump, 0);
}

static void act(struct registrar *registrar, struct etr_entry *entry, enum etr_action action)
{
	switch (action) {
	case A1:
		entry->nonce = 0;
		etr_enqueue(registrar, entry);
		break;
	case A2:
	case A3:
	case A6:
		etr_enqueue(registrar, entry);
		break;
	case A4:
	case A5:
		entry->nonce = entry->unanswered = 0;
		entry->due = entry->unsent;
		if (!entry->due)
			list_remove(&entry->link);
		break;
	case NONE:
		if (entry->state == ETR_NO_STATE)
			etr_free(registrar, entry);
		break;
	}
}

void etr_event(struct registrar *registrar, struct etr_entry *entry, enum etr_event event)
{
	struct cell cell = cell_of(registrar->session.up, entry->state, event);

	if (!cell.applies)
		return;
	if (event != ETR_TIMER)
		etr_set_confirmed(registrar, entry, false);
	if (event == ETR_CREATION || event == ETR_DELETION || event == ETR_CHANGE) {
		etr_set_unsent(registrar, entry, true);
		entry->reported = false;
	}
	registrar->in_state[entry->state]--;
	entry->state = (uint8_t)cell.next;
	registrar->in_state[entry->state]++;
	act(registrar, entry, cell.action);
}

void etr_event_all(struct registrar *registrar, enum etr_event event)
{
	struct tree_walk walk;

	TREE_EACH (struct etr_entry, entry, &registrar->entries, NULL, walk)
		etr_event(registrar, entry, event);
}

struct etr_entry *etr_next_due(const struct registrar *registrar, struct record *record)
{
	struct etr_entry *entry;

	if (list_empty(&registrar->due))
		return NULL;
	entry = LIST_HEAD_OF(&registrar->due, struct etr_entry, link);
	record->eid = tree_prefix(&entry->node);
	record->ttl = entry->state == ETR_NO_STATE ? 0 : entry->ttl;
	record->version = entry->version;
	record->action = entry->action;
	record->authoritative = true;
	record->lcaf = false;
	locset_to_record(entry->locators, record);

	struct addr own = net_outside(registrar->net, &registrar->local);

	for (size_t i = 0; i < record->locator_count; i++)
		if (addr_equal(&record->locators[i].addr, &own))
			record->locators[i].flags |= LOCATOR_LOCAL;
	return entry;
}

bool etr_sent(struct registrar *registrar, struct etr_entry *entry)
{
	if (entry->state == ETR_NO_STATE) {
		etr_free(registrar, entry);
		return false;
	}
	list_remove(&entry->link);
	entry->due = false;
	etr_set_unsent(registrar, entry, false);
	return true;
}
