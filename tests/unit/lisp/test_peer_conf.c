/* The map-resolver and map-server sections. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "lisp/peer_conf.h"

struct peers {
	CONF_LIST(struct resolver_conf) resolvers;
	CONF_LIST(struct server_conf) servers;
};

static bool check(struct conf_file *file, void *conf)
{
	struct peers *peers = conf;

	CONF_EACH (struct resolver_conf, resolver, peers->resolvers)
		if (!resolver_conf_check(file, resolver))
			return false;
	CONF_EACH (struct server_conf, server, peers->servers)
		if (!server_conf_check(file, server))
			return false;
	return true;
}

static const struct conf_key keys[] = {
        {"map-resolver", offsetof(struct peers, resolvers), .list = RESOLVERS_MAX,
         .keys = resolver_conf_keys, .size = sizeof(struct resolver_conf)},
        {"map-server", offsetof(struct peers, servers), .list = SERVERS_MAX,
         .keys = server_conf_keys, .size = sizeof(struct server_conf)},
        {0},
};
static const struct conf_schema schema = {keys, sizeof(struct peers), check};

static void check_defaults(const struct conf_key *key, const char *loaded, const char *made)
{
	for (; key->name; key++)
		if (key->preset)
			assert_memory_equal(loaded + key->offset, made + key->offset,
			                    key->type->size);
}

static void the_defaults_are_the_same_without_a_file(void **state UNUSED)
{
	struct error error;
	struct peers *peers = conf_parse(&schema, "f",
	                                 "map-resolver \"mr.example\" {}\n"
	                                 "map-server \"2001:db8::1\" { key = \"k\" }",
	                                 &error);
	struct resolver_conf resolver = resolver_conf_default("mr.example");
	struct server_conf server = server_conf_default("2001:db8::1");

	assert_non_null(peers);
	check_defaults(resolver_conf_keys, peers->resolvers.at->host, resolver.host);
	check_defaults(server_conf_keys, peers->servers.at->host, server.host);
	assert_int_equal(peers->servers.at->port, 4342);
	conf_free(&schema, peers);
}

static void an_error_gives_the_line_and_the_cause(void **state UNUSED)
{
	static const char *const rows[][2] = {
	        {"\nmap-server \"192.0.2.1\" {}", "needs a key"},
	        {"\nmap-resolver \"192.0.2.256\" {}", "neither an address nor a host name"},
	        {"\nmap-resolver \"a b\" {}", "neither an address nor a host name"},
	        {"\nmap-resolver \"0.0.0.0\" {}", "not a unicast address"},
	        {"map-resolver \"mr\" {\nsubscribe = {\"AS1\"}}", "subscribe needs a key"},
	        {"map-resolver \"mr\" {\npubsub = true}", "pubsub needs a key"},
	        {"map-resolver \"mr\" { key = \"k\"\nsubscribe = {\"0\"}}", "null filter"},
	        {"map-resolver \"mr\" {\nbulk = {\"10.0.0.1/8\"}}", "host bits"},
	        {"map-resolver \"mr\" { bulk-enable = false\nbulk = {\"AS1\"}}", "bulk-enable"},
	};
	struct error error;

	for (size_t i = 0; i < ARRAY_LEN(rows); i++) {
		assert_null(conf_parse(&schema, "f", rows[i][0], &error));
		if (strncmp(error.text, "f:2: ", 5) != 0 || !strstr(error.text, rows[i][1]))
			fail_msg("%s", error.text);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(the_defaults_are_the_same_without_a_file),
	        cmocka_unit_test(an_error_gives_the_line_and_the_cause),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
