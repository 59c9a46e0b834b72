/* premap-ms's stored state. The input gets a right checksum, so that its entries are read. */
#include <openssl/sha.h>

#include "mapping-server/parts.h"
#include "tests/fuzz/script.h"

static const char text[] = "site lyon { key = sesame  prefixes = {10.0.0.0/8, 2001:db8::/32}\n"
                           "  rlocs = {0.0.0.0/0} increasing-nonces = true }\n";

static struct server *start(struct sim *sim)
{
	static void *conf;
	struct server *server = server_new(&sim_host(sim, SCRIPT_SERVER)->net, NULL, NULL);

	server_configure(server, script_conf(&ms_conf_schema, text, &conf));
	return server;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct sim *sim = sim_new(1);
	struct server *server = start(sim);
	uint8_t *file = must_alloc(size + SHA256_DIGEST_LENGTH);
	struct state_header header;
	struct tree_walk walk;

	SHA256(memcpy(file, data, size), size, file + size);
	state_parse(server->env.state, data, size, &header);
	state_parse(server->env.state, file, size + SHA256_DIGEST_LENGTH, &header);
	registration_restored(server->registration);
	TREE_EACH (const struct mapping, mapping, &server->table.tree, NULL, walk)
		assert(sites_by_eid(&server->sites, &walk.at) == mapping->claims->owner->site);
	sim_run(sim, 2 * SECOND);
	free(file);
	server_free(server);
	sim_free(sim);
	return 0;
}

static void put_entry(struct writer *w, struct prng *prng, enum stored_kind kind, struct site *site)
{
	struct endpoint router = sim_endpoint(SCRIPT_ROUTER, SIM_PORT);
	struct record record = {sim_prefix("10.2.0.0/24"), 60, .locator_count = 1,
	                        .locators = {locator_of(&router.addr)}};
	size_t start_at = w->len;

	put_u16(w, 0);
	stored_begin(w, kind, site, site->keys.at->tag);
	if (kind == STORED_SUBSCRIBER)
		put_u32(w, prng_below(prng, 3));
	if (kind >= STORED_SUBSCRIBER)
		put_u64(w, prng_below(prng, 100));
	put_u8(w, 3);
	if (kind < STORED_SUBSCRIBER)
		put_bytes(w, &(struct xtr_id){{1}}, sizeof(struct xtr_id));
	stored_put_path(w, &router, &(struct addr){0});
	if (kind == STORED_ETR) {
		put_u64(w, prng_below(prng, 100));
		put_u16(w, AUTH_HMAC_SHA256);
	} else if (kind == STORED_CLAIM) {
		put_u32(w, prng_below(prng, 4));
		put_u8(w, prng_below(prng, 4));
		record_put(w, &record);
	}
	patch_uint(w, start_at, w->len - start_at - 2, 2);
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct sim *sim = sim_new(1);
	struct server *server = start(sim);

	fuzz_put_text(w, "premap\r\n");
	put_u16(w, 1);
	put_u64(w, (uint64_t)SIM_START);
	for (enum stored_kind kind = STORED_ETR; kind <= STORED_NONCE_FLOOR; kind++)
		put_entry(w, prng, kind, server->sites.at[0]);
	put_u16(w, 0);
	server_free(server);
	sim_free(sim);
}
