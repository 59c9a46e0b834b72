#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/round_trip.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *text = fuzz_string(data, size);
	struct error error;
	struct mapfile *file = mapfile_parse("file", text, &error);

	if (file)
		assert(mapfile_round_trips(file));
	else
		assert(*error.text && !strchr(error.text, '\n'));
	mapfile_free(file);
	free(text);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct prefix eid;

	sample_prefix(prng, &eid);
	if (eid.len % 2) {
		fuzz_put_text(
		        w, "Sites\ninstance,prefix,locator,priority,weight,ttl,as,name,notes\n7,");
		fuzz_put_text(
		        w, "10.3.0.0/24,192.0.2.13,1.0,8E+01,60,64 503,a.example,\"a,\nb\"\n,,\n");
		return;
	}
	fuzz_put_text(w, PREFIX_TEXT(&eid));
	fuzz_put_text(w, "\t192.0.2.13,1,80 2001:db8::13 ttl=60 as=AS64503 name=nice.example. # x\n"
	                 "10.3.0.0/24 192.0.2.13 as=64503 name=nice.example\n");
}
