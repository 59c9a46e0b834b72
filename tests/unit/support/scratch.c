#include "tests/unit/support/scratch.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/util.h"

static char folder[PATH_MAX / 2];

static int remove_one(const char *path, UNUSED const struct stat *status, UNUSED int kind,
                      UNUSED struct FTW *walk)
{
	return remove(path);
}

static void remove_all(void)
{
	nftw(folder, remove_one, 4, FTW_DEPTH | FTW_PHYS);
}

static void make_folder(void)
{
	const char *parent = getenv("TMPDIR");

	snprintf(folder, sizeof(folder), "%s/premap-unit-XXXXXX", parent ? parent : "/tmp");
	if (!mkdtemp(folder) || atexit(remove_all) != 0)
		abort();
}

const char *scratch_path(const char *name)
{
	static char path[PATH_MAX];

	if (!*folder)
		make_folder();
	snprintf(path, sizeof(path), "%s/%s", folder, name);
	return path;
}

const char *scratch_write(const char *name, const void *bytes, size_t len)
{
	const char *path = scratch_path(name);
	FILE *file = fopen(path, "w");

	if (!file || fwrite(bytes, 1, len, file) != len || fclose(file) != 0)
		abort();
	return path;
}
