#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/daemon/clock.h"

static const char *program_name;
static enum log_level threshold = LEVEL_SILENT;

void log_setup(const char *program, enum log_level level)
{
	program_name = program;
	threshold = level;
}

void log_line(enum log_level level, const char *format, ...)
{
	static const char *const labels[] = {"error: ", "warning: ", "", "debug: "};
	char line[1500];
	va_list args;

	if (level > threshold)
		return;
	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	text_sanitize(line);
	fprintf(stderr, "%s: %s%s\n", program_name, labels[level], line);
}

bool log_site_allows(struct log_site *site)
{
	if (!bucket_take_every(&site->bucket, clock_now(&(struct clock){0}), 1, 10 * SECOND, 10)) {
		site->skipped++;
		return false;
	}
	if (site->skipped)
		log_line(LEVEL_INFO, "%lu lines like the next were not logged", site->skipped);
	site->skipped = 0;
	return true;
}
