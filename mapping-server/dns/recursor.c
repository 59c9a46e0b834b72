/* Recursive, validating look-ups, by libunbound on our event loop. */
#include "mapping-server/dns/backend.h"

#include <stdlib.h>
#include <unbound-event.h>
#include <unbound.h>
#include <unistd.h>

#include "base/mem.h"
#include "mapping-server/dns/anchor.h"
#include "wire/answer.h"
#include "wire/dns.h"

#define SYSTEM_ANCHOR "/usr/share/dns/root.key" /* kept current by dns-root-data */
#define SECURITY_BOGUS 1

/* IANA's KSK-2017 and KSK-2024, for a system without that file. */
static const char *const root_anchors[] = {
        ". DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D",
        ". DS 38696 8 2 683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16",
};

struct recursor {
	struct dns_backend backend;
	struct ub_ctx *ctx;
};

static void
recursor_answered(void *ctx, int rcode, void *message, int len, int security,
                  /* NOLINTNEXTLINE(readability-non-const-parameter): libunbound's type */
                  UNUSED char *why_bogus, UNUSED int rate_limited)
{
	struct dns_query *query = ctx;

	query->answered(query, rcode || security == SECURITY_BOGUS ? NULL : message, (size_t)len);
}

static void recursor_ask(struct dns_backend *backend, struct dns_query *query)
{
	struct recursor *recursor = CONTAINER_OF(backend, struct recursor, backend);

	if (ub_resolve_event(recursor->ctx, NAME_TEXT(&query->question->name), query->type,
	                     DNS_CLASS_IN, query, recursor_answered, NULL) != 0)
		query->answered(query, NULL, 0);
}

static void recursor_free(struct dns_backend *backend)
{
	struct recursor *recursor = CONTAINER_OF(backend, struct recursor, backend);

	ub_ctx_delete(recursor->ctx);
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

static void ignore_answer(UNUSED struct dns_query *query, UNUSED const uint8_t *message,
                          UNUSED size_t len)
{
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

/* libunbound reads each file at the first call that needs it. We want its errors now. */
static bool set_up(struct ub_ctx *ctx, const struct dns_conf *conf, struct error *error)
{
	static struct dns_query trial = {.answered = ignore_answer};
	const char *anchor = anchor_path(conf);

	if (anchor && !anchor_file_check(anchor, error))
		return false;
	ub_ctx_debugout(ctx, NULL);
	ub_ctx_set_option(ctx, "outgoing-range:", "256");
	if (*conf->root_hints)
		ub_ctx_set_option(ctx, "root-hints:", conf->root_hints);
	/* This name is answered from a built-in zone, without a packet. */
	if (add_anchors(ctx, anchor) && ub_ctx_zone_remove(ctx, "no.such.zone") == 0 &&
	    ub_resolve_event(ctx, "localhost", DNS_A, DNS_CLASS_IN, &trial, recursor_answered,
	                     NULL) == 0)
		return true;
	if (anchor && !anchors_load(anchor))
		return error_set(error, "%s: cannot read it as DS or DNSKEY records", anchor);
	if (*conf->root_hints)
		return error_set(error, "%s: cannot read it as root hints", conf->root_hints);
	return error_set(error, "cannot start libunbound");
}

struct dns_backend *dns_recursor_new(struct loop *loop, const struct dns_conf *conf,
                                     struct error *error)
{
	struct ub_ctx *ctx = ub_ctx_create_event(loop->base);

	if (!ctx) {
		error_set(error, "cannot start libunbound");
		return NULL;
	}
	if (!set_up(ctx, conf, error)) {
		ub_ctx_delete(ctx);
		return NULL;
	}
	struct recursor *recursor = NEW(struct recursor);

	*recursor = (struct recursor){{recursor_ask, recursor_free}, ctx};
	return &recursor->backend;
}
