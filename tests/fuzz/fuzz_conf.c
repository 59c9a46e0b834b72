#include "itr-listener/config.h"
#include "mapping-server/config.h"
#include "resolver-module/module_conf.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/round_trip.h"

static const struct conf_schema *const schemas[] = {&module_conf_schema, &itr_schema,
                                                    &ms_conf_schema};

/* The linker puts these in place of text_load() and secret_load(), so no input can open a file. */
char *load_no_text(const char *path, size_t max_size,
                   struct error *error) __asm__("__wrap_text_load");
bool load_no_secret(const char *path, struct secret *secret,
                    struct error *error) __asm__("__wrap_secret_load");

char *load_no_text(const char *path UNUSED, size_t max_size UNUSED, struct error *error UNUSED)
{
	return strdup("10.3.0.0/24 192.0.2.13 as=1 name=a.b\n");
}

bool load_no_secret(const char *path UNUSED, struct secret *secret, struct error *error UNUSED)
{
	*secret = sample_key;
	return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *text = fuzz_string(data, size);
	struct error error;

	for (size_t i = 0; i < ARRAY_LEN(schemas); i++) {
		void *conf = conf_parse(schemas[i], "fuzz.conf", text, &error);

		if (!conf) {
			assert(*error.text && !strchr(error.text, '\n'));
			continue;
		}
		assert(conf_round_trips(schemas[i], "fuzz.conf", conf));
		conf_free(schemas[i], conf);
	}
	free(text);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	static const char *const texts[] = {
	        "group = {\"ff15::4342\"} # x\nsend = {query, name-request}\nskip = {'a.b.'}\n"
	        "hold-ms = 5 /* y */ key = \"${k}\\n\"\n",
	        "router = builtin\nrlocs = {\"192.0.2.11,1,50\"}\neids = {\"[7]10.1.0.0/24\"}\n"
	        "triggers { enable = true }\nbuiltin { mtu = 1400 }\n"
	        "map-resolver \"mr\" { key = k subscribe = {\"AS1\"} bulk = {\"a.b\"} }\n"
	        "map-server \"192.0.2.1\" { key = k tcp-auth = md5 tcp-key \"1\" { key = t } }\n",
	        "listen = {\"192.0.2.1\"}\ndns-servers = {\"[::1]:53\"}\nbulk { enable = no }\n"
	        "site \"a\" { key = k prefixes = {\"10.2.0.0/16\"} as = AS1 names = {a.b} }\n"
	        "site \"b\" { key = l prefixes = {\"10.3.0.0/16\"} rlocs = {\"192.0.2.0/24\"} }\n",
	};

	fuzz_put_text(w, texts[prng_below(prng, ARRAY_LEN(texts))]);
}
