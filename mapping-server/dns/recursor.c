/* Recursive, validating look-ups, by libunbound on our event loop. */
#include "mapping-server/dns/backend.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unbound-event.h>
#include <unbound.h>
#include <unistd.h>

#include "base/containers/list.h"
#include "base/log.h"
#include "base/mem.h"
#include "mapping-server/dns/anchor.h"
#include "wire/answer.h"
#include "wire/dns.h"

#define SYSTEM_ANCHOR "/usr/share/dns/root.key" /* kept current by dns-root-data */
#define SECURITY_BOGUS 1
#define FILE_SIZE_MAX (1 << 20)
#define PORTS_MAX 4096

/* IANA's KSK-2017 and KSK-2024, for a system without that file. */
static const char *const root_anchors[] = {
        ". DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D",
        ". DS 38696 8 2 683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16",
};

struct recursor {
	struct dns_backend backend;
	struct loop *loop;
	struct dns_conf conf; /* for its paths */
	struct ub_ctx *ctx;
	struct link pending;
	size_t abandoned;
	struct timer renewal;
};

/* A query that libunbound is working on. It cannot be made to stop, only to be deleted whole. */
struct pending {
	struct link link;
	struct recursor *recursor;
	struct dns_query *query; /* NULL once it is abandoned */
};

/* How many queries libunbound may have on the wire. Each takes a socket, and the rest queue. */
static size_t port_count(void)
{
	return (size_t)MIN(sysconf(_SC_OPEN_MAX) / 4, PORTS_MAX);
}

static void
recursor_answered(void *ctx, int rcode, void *message, int len, int security,
                  /* NOLINTNEXTLINE(readability-non-const-parameter): libunbound's type */
                  UNUSED char *why_bogus, UNUSED int rate_limited)
{
	struct pending *pending = ctx;

	if (!pending)
		return;
	if (pending->query)
		pending->query->answered(pending->query,
		                         rcode || security == SECURITY_BOGUS ? NULL : message,
		                         (size_t)len);
	else
		pending->recursor->abandoned--;
	list_remove(&pending->link);
	free(pending);
}

static void recursor_ask(struct dns_backend *backend, struct dns_query *query)
{
	struct recursor *recursor = CONTAINER_OF(backend, struct recursor, backend);
	struct pending *pending = NEW(struct pending);

	*pending = (struct pending){.recursor = recursor, .query = query};
	list_append(&recursor->pending, &pending->link);
	query->pending = pending;
	if (ub_resolve_event(recursor->ctx, NAME_TEXT(&query->question->name), query->type,
	                     DNS_CLASS_IN, pending, recursor_answered, NULL) != 0)
		recursor_answered(pending, 0, NULL, 0, 0, NULL, 0);
}

/* libunbound tries a silent zone for half a minute or more, and holds a port for each query. */
static void recursor_cancel(struct dns_backend *backend, struct dns_query *query)
{
	struct recursor *recursor = CONTAINER_OF(backend, struct recursor, backend);
	struct pending *pending = query->pending;

	pending->query = NULL;
	if (++recursor->abandoned >= port_count() / 2)
		timer_hasten(&recursor->renewal, 0);
}

static void recursor_free(struct dns_backend *backend)
{
	struct recursor *recursor = CONTAINER_OF(backend, struct recursor, backend);

	/* This calls back for each pending query. */
	ub_ctx_delete(recursor->ctx);
	timer_stop(&recursor->renewal);
	free(recursor);
}

/* NULL stands for the built-in keys. */
static const char *anchor_path(const struct dns_conf *conf)
{
	if (*conf->trust_anchor)
		return conf->trust_anchor;
	return access(SYSTEM_ANCHOR, R_OK) == 0 ? SYSTEM_ANCHOR : NULL;
}

static bool add_anchors(struct ub_ctx *ctx, const char *path)
{
	if (path)
		return ub_ctx_add_ta_file(ctx, path) == 0;
	for (size_t i = 0; i < ARRAY_LEN(root_anchors); i++)
		if (ub_ctx_add_ta(ctx, root_anchors[i]) != 0)
			return false;
	return true;
}

/*
 * Tells whether the trust anchors are at fault, by loading them alone: which call fails for which
 * file differs between versions of libunbound.
 */
static bool anchors_load(const char *path)
{
	struct ub_ctx *ctx = must_have(ub_ctx_create());

	ub_ctx_debugout(ctx, NULL);
	bool loaded = add_anchors(ctx, path) && ub_ctx_zone_remove(ctx, "no.such.zone") == 0;

	ub_ctx_delete(ctx);
	return loaded;
}

/* libunbound and ldns read to a file's end, however long that takes. */
static bool is_small_file(const char *path, struct error *error)
{
	struct stat status;

	if (stat(path, &status) != 0)
		return error_set(error, "%s: %s", path, strerror(errno));
	return (S_ISREG(status.st_mode) && status.st_size <= FILE_SIZE_MAX) ||
	       error_set(error, "%s: not a regular file of at most 1 MiB", path);
}

/* libunbound reads each file at the first call that needs it. We want its errors now. */
static bool set_up(struct ub_ctx *ctx, const struct dns_conf *conf, struct error *error)
{
	const char *anchor = anchor_path(conf);
	char ports[24];

	if (anchor && !(is_small_file(anchor, error) && anchor_file_check(anchor, error)))
		return false;
	if (*conf->root_hints && !is_small_file(conf->root_hints, error))
		return false;
	ub_ctx_debugout(ctx, NULL);
	snprintf(ports, sizeof(ports), "%zu", port_count());
	ub_ctx_set_option(ctx, "outgoing-range:", ports);
	if (*conf->root_hints)
		ub_ctx_set_option(ctx, "root-hints:", conf->root_hints);
	/* This name is answered from a built-in zone, without a packet. */
	if (add_anchors(ctx, anchor) && ub_ctx_zone_remove(ctx, "no.such.zone") == 0 &&
	    ub_resolve_event(ctx, "localhost", DNS_A, DNS_CLASS_IN, NULL, recursor_answered,
	                     NULL) == 0)
		return true;
	if (anchor && !anchors_load(anchor))
		return error_set(error, "%s: cannot read it as DS or DNSKEY records", anchor);
	if (*conf->root_hints)
		return error_set(error, "%s: cannot read it as root hints", conf->root_hints);
	return error_set(error, "cannot start libunbound");
}

static struct ub_ctx *context_new(struct loop *loop, const struct dns_conf *conf,
                                  struct error *error)
{
	struct ub_ctx *ctx = ub_ctx_create_event(loop->base);

	if (!ctx) {
		error_set(error, "cannot start libunbound");
		return NULL;
	}
	if (set_up(ctx, conf, error))
		return ctx;
	ub_ctx_delete(ctx);
	return NULL;
}

/* Frees the ports of the abandoned queries, at the cost of libunbound's cache. */
static void renew(void *ctx)
{
	struct recursor *recursor = ctx;
	struct error error;
	struct ub_ctx *old = recursor->ctx,
	              *fresh = context_new(recursor->loop, &recursor->conf, &error);
	struct link wanted;

	if (!fresh) {
		log_limited(LEVEL_WARNING, "cannot drop unanswered DNS queries: %s", error.text);
		return;
	}
	list_init(&wanted);
	LIST_EACH (struct pending, pending, &recursor->pending, link)
		if (pending->query)
			list_append(&wanted, &pending->link);
	recursor->ctx = fresh;
	LIST_EACH (struct pending, pending, &wanted, link) {
		recursor_ask(&recursor->backend, pending->query);
		pending->query = NULL;
		recursor->abandoned++;
	}
	ub_ctx_delete(old);
}

struct dns_backend *dns_recursor_new(struct loop *loop, const struct dns_conf *conf,
                                     struct error *error)
{
	struct ub_ctx *ctx = context_new(loop, conf, error);

	if (!ctx)
		return NULL;
	struct recursor *recursor = NEW(struct recursor);

	*recursor =
	        (struct recursor){{recursor_ask, recursor_cancel, recursor_free}, loop, *conf, ctx};
	list_init(&recursor->pending);
	timer_init(&recursor->renewal, &loop->clock, renew, recursor);
	return &recursor->backend;
}
