/* Logging to standard error. Control characters in a line are replaced. */
#pragma once

#include "base/containers/limit.h"
#include "base/text.h"

enum log_level {
	LEVEL_ERROR,
	LEVEL_WARNING,
	LEVEL_INFO,
	LEVEL_DEBUG,
	LEVEL_SILENT = -1,
};

/* More verbose lines are dropped. Nothing is logged until a program calls this. */
void log_setup(const char *program, enum log_level level);
void log_line(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

struct log_site {
	struct bucket bucket;
	unsigned long skipped;
};

bool log_site_allows(struct log_site *site);

/* For a line that a packet can cause: 10 at once, then one in 10 s, for each call site. */
#define log_limited(level, ...)                             \
	do {                                                \
		static _Thread_local struct log_site site_; \
		if (log_site_allows(&site_))                \
			log_line(level, __VA_ARGS__);       \
	} while (0)
