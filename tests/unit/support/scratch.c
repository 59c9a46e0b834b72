#include "tests/unit/support/scratch.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/util.h"

static char folder[] = "/tmp/premap-unit-XXXXXX";

static int remove_one(const char *path, UNUSED const struct stat *status, UNUSED int kind,
                      UNUSED struct FTW *walk)
{
	return remove(path);
}

static void remove_all(void)
{
	nftw(folder, remove_one, 4, FTW_DEPTH | FTW_PHYS);
}

const char *scratch_path(const char *name)
{
	static char path[PATH_MAX];
	static bool made;

	if (!made && (!mkdtemp(folder) || atexit(remove_all) != 0))
		abort();
	made = true;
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
