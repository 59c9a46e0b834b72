#include "resolver-module/program.h"

#include <dlfcn.h>
#include <link.h>
#include <stdio.h>
#include <string.h>

struct search {
	const char *bytes;
	size_t len;
	const char *found;
};

static int search_constants(struct dl_phdr_info *object, UNUSED size_t size, void *ctx)
{
	struct search *search = ctx;

	for (size_t i = 0; i < object->dlpi_phnum && !search->found; i++) {
		const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
		/* NOLINTNEXTLINE(performance-no-int-to-ptr): the loader gives a number */
		const void *start = (const void *)(object->dlpi_addr + segment->p_vaddr);

		if (segment->p_type == PT_LOAD && (segment->p_flags & (PF_R | PF_W)) == PF_R)
			search->found =
			        memmem(start, segment->p_filesz, search->bytes, search->len);
	}
	return 1; /* the program comes first, and libraries are of no interest */
}

static const char *find(const char *bytes, size_t len)
{
	struct search search = {bytes, len};

	dl_iterate_phdr(search_constants, &search);
	return search.found;
}

const char *program_version(const char *prefix)
{
	const char *found = NULL;
	char text[64];

	for (int digit = 1; digit <= 9 && !found; digit++) {
		snprintf(text, sizeof(text), "%s%d.", prefix, digit);
		found = find(text, strlen(text));
	}
	return found;
}

bool program_has_text(const char *text)
{
	return find(text, strlen(text) + 1) != NULL;
}

bool program_has_symbol(const char *name)
{
	return dlsym(RTLD_DEFAULT, name) != NULL;
}
