#include "mapping-client/lib/premap.h"

#include <stdlib.h>

#include "base/version.h"
#include "lisp/peer_conf.h"
#include "mapping-client/lib/query.h"

/* The record that the caller sees, and all that it points to. */
struct view {
	struct premap_record record;
	const struct premap_locator *pointers[LOCATORS_MAX];
	struct premap_locator locators[LOCATORS_MAX];
	struct addr_text eid, addresses[LOCATORS_MAX];
};

struct premap {
	struct query_peer peer;
	struct error error;
	struct view view;
	struct query_bulk *bulk; /* if NULL, records come from the answer */
	struct query_answer answer;
};

const char *premap_version(void)
{
	return PREMAP_VERSION;
}

struct premap *premap_new(void)
{
	struct premap *handle = calloc(1, sizeof(*handle));

	if (handle)
		handle->peer.timeout = 3 * SECOND;
	return handle;
}

void premap_free(struct premap *handle)
{
	if (handle)
		query_bulk_free(handle->bulk);
	free(handle);
}

const char *premap_error(const struct premap *handle)
{
	return handle->error.text;
}

static enum premap_status invalid(struct premap *handle, const char *text, const char *why)
{
	if (text)
		error_set(&handle->error, "'%s': %s", text, why);
	else
		error_set(&handle->error, "%s", why);
	return PREMAP_INVALID;
}

static enum premap_status public_status(enum query_status status)
{
	static const enum premap_status statuses[] = {
	        [QUERY_OK] = PREMAP_OK,           [QUERY_END] = PREMAP_END,
	        [QUERY_FAILED] = PREMAP_FAILED,   [QUERY_NO_ANSWER] = PREMAP_NO_ANSWER,
	        [QUERY_REFUSED] = PREMAP_REFUSED,
	};

	return statuses[status];
}

enum premap_status premap_set_resolver(struct premap *handle, const char *host, uint16_t port)
{
	struct endpoint to = {.port = port ? port : LISP_CONTROL_PORT};

	if (!host)
		return invalid(handle, NULL, "the host is NULL");
	if (!host_resolve(host, handle->peer.source.afi, &to.addr, &handle->error))
		return PREMAP_FAILED;
	handle->peer.to = to;
	return PREMAP_OK;
}

enum premap_status premap_set_source(struct premap *handle, const char *address)
{
	struct addr source = {0};
	const char *why = address ? addr_parse(address, &source) : NULL;

	if (why)
		return invalid(handle, address, why);
	handle->peer.source = source;
	return PREMAP_OK;
}

enum premap_status premap_set_timeout(struct premap *handle, unsigned milliseconds)
{
	if (!milliseconds)
		return invalid(handle, NULL, "the time-out is 0");
	handle->peer.timeout = milliseconds * MSEC;
	return PREMAP_OK;
}

static enum premap_status prepare(struct premap *handle)
{
	const struct query_peer *peer = &handle->peer;

	query_bulk_free(handle->bulk);
	handle->bulk = NULL;
	handle->answer.records = (struct records){0};
	if (!peer->to.addr.afi)
		return invalid(handle, NULL, "no Map-Resolver is set");
	if (peer->source.afi && peer->source.afi != peer->to.addr.afi)
		return invalid(handle, NULL, "the source is not in the Map-Resolver's family");
	return PREMAP_OK;
}

enum premap_status premap_lookup(struct premap *handle, const char *subject)
{
	struct question question;

	if (prepare(handle))
		return PREMAP_INVALID;

	const char *why = subject ? question_parse(subject, &question) : "the subject is NULL";

	if (why)
		return invalid(handle, subject, why);
	return public_status(query_lookup(&handle->peer, &question,
	                                  &(struct prefix){.iid = question.eid.iid},
	                                  &handle->answer, &handle->error));
}

static enum premap_status parse_filters(struct premap *handle, const char *const *texts,
                                        size_t count, struct filter *filters)
{
	for (size_t i = 0; i < count; i++) {
		const char *text = texts ? texts[i] : NULL;
		const char *why =
		        text ? filter_parse((const uint8_t *)text, strlen(text), &filters[i])
		             : "a filter is NULL";

		if (why)
			return invalid(handle, text, why);
	}
	return PREMAP_OK;
}

enum premap_status premap_bulk(struct premap *handle, const char *const *filters, size_t count)
{
	if (prepare(handle))
		return PREMAP_INVALID;
	if (count > FILTERS_MAX)
		return invalid(handle, NULL, "there are more than 255 filters");

	struct filter *parsed = calloc(count + 1, sizeof(*parsed));
	enum premap_status status =
	        parsed ? parse_filters(handle, filters, count, parsed) : PREMAP_OK;

	if (parsed && status == PREMAP_OK)
		handle->bulk = query_bulk_new(&handle->peer, NULL, parsed, count);
	free(parsed);
	if (handle->bulk || status != PREMAP_OK)
		return status;
	error_set(&handle->error, "out of memory");
	return PREMAP_FAILED;
}

static const struct premap_record *view_of(struct view *view, const struct record *record)
{
	for (size_t i = 0; i < record->locator_count; i++) {
		const struct locator *locator = &record->locators[i];

		view->addresses[i] = addr_text(&locator->addr);
		view->locators[i] = (struct premap_locator){
		        view->addresses[i].s, locator->priority, locator->weight,
		        (locator->flags & LOCATOR_REACHABLE) != 0};
		view->pointers[i] = &view->locators[i];
	}
	view->eid = prefix_text(&record->eid);
	view->record =
	        (struct premap_record){view->eid.s,           record->eid.iid,
	                               record->ttl,           (enum premap_action)record->action,
	                               record->locator_count, view->pointers};
	return &view->record;
}

enum premap_status premap_next(struct premap *handle, const struct premap_record **record)
{
	enum query_status status;
	struct record next;

	if (handle->bulk)
		status = query_bulk_next(handle->bulk, &next, &handle->error);
	else
		status = records_next(&handle->answer.records, &next) ? QUERY_OK : QUERY_END;
	*record = status == QUERY_OK ? view_of(&handle->view, &next) : NULL;
	return public_status(status);
}
