/*
 * For state.c: entries appended to a file between two whole writes. Each has a checksum of its own,
 * so one that is cut short costs only itself.
 *
 *	length (16 bits) | version (16) | bytes | the first 8 bytes of the SHA-256 of those
 */
#pragma once

#include "base/cursor.h"

#define JOURNAL_MAX (64 << 20) /* bytes */
#define JOURNAL_ENTRY_MAX 8192

/* A zeroed one is closed. */
struct journal {
	bool open;
	int fd;
	size_t size;
};

/* Opens the file if need be. False with errno set. */
bool journal_append(struct journal *journal, const char *path, unsigned version,
                    const struct writer *entry);
void journal_close(struct journal *journal);
/* Passes on each entry up to the first damaged one, and cuts the file off there. */
void journal_replay(const char *path,
                    void (*take)(void *ctx, unsigned version, struct reader *entry), void *ctx);
