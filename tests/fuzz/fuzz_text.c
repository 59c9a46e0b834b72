#include "base/text.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct error error;
	char *text = text_decode("file", data, size, &error);
	struct endpoint endpoint;
	struct prefix prefix, again;
	struct name name;

	if (!text)
		return 0;
	assert(!strchr(text, '\r'));
	endpoint_parse(text, &endpoint);
	if (!prefix_parse(text, &prefix))
		assert(!prefix_parse(PREFIX_TEXT(&prefix), &again) &&
		       prefix_equal(&prefix, &again));
	if (!name_parse(text, &name))
		assert(name_wire_length(name.wire, name.len) == name.len);
	free(text);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	static const char *const marks[] = {"", "\xef\xbb\xbf", "\xff\xfe", "\xfe\xff"};
	unsigned encoding = prng_below(prng, ARRAY_LEN(marks));
	struct prefix prefix;

	sample_prefix(prng, &prefix);
	struct addr_text text = prefix_text(&prefix);

	fuzz_put_text(w, marks[encoding]);
	for (const char *c = text.s; *c; c++)
		put_uint(w, (unsigned)*c << (encoding == 2 ? 8 : 0), encoding < 2 ? 1 : 2);
}
