/*
 * Stored state: a named file in `state-dir` that holds a sequence of entries. It is written in
 * slices between other work, and replaces the old one whole, so a crash or a full disk leaves that.
 *
 *	"premap\r\n" | version (16 bits) | time of writing (64, microseconds since 1970)
 *	each entry:  length (16, not 0) | bytes
 *	0 (16) | SHA-256 of all before it
 */
#pragma once

#include "base/daemon/clock.h"
#include "base/daemon/journal.h"

#define STATE_ENTRY_MAX JOURNAL_ENTRY_MAX

/* Of the file that is being loaded. */
struct state_header {
	unsigned version;
	usec written; /* since 1970 */
	usec age;     /* since then; 0 if the clock has been set back */
};

struct state_format {
	const char *name; /* of the file */
	unsigned version; /* what is written, and the newest that is read; from 1 */
	/* A write begins. It can be given up at any point, and then begins anew. */
	void (*begin)(void *ctx);
	/*
	 * Puts one entry, or nothing, or returns false at the end. The daemon runs on between two
	 * calls. An entry that does not fit is left out.
	 */
	bool (*next)(void *ctx, struct writer *entry);
	/* Takes one entry of a file whose checksum holds. It must still check what it reads. */
	void (*take)(void *ctx, const struct state_header *header, struct reader *entry);
};

struct state_file;

/* It does nothing until it has a folder. `format` is not copied. */
struct state_file *state_new(struct clock *clock, const struct state_format *format, void *ctx);
/* Writes nothing more, just as a crash. Safe on NULL. */
void state_free(struct state_file *file);
/* At the start and at each reload. "" is none. A new folder after the first call gets a write. */
void state_configure(struct state_file *file, const char *folder);

/*
 * Passes each entry to take(), and fills `header` unless that is NULL. False without a usable file;
 * a damaged or newer one is logged, and renamed to NAME.bad.
 */
bool state_load(struct state_file *file, struct state_header *header);
/* The same for a file's bytes. Returns NULL, or why nothing was taken. */
const char *state_parse(struct state_file *file, const uint8_t *data, size_t len,
                        struct state_header *header);

/* A write begins within that span, but writing takes at most a tenth of the time. Safe on NULL. */
void state_changed(struct state_file *file, usec within);
/* It has a folder. False for NULL. */
bool state_is_kept(const struct state_file *file);
/*
 * For what even a crash must not lose: adds the entry to NAME.log at once, without waiting for the
 * disk. The next whole write must hold it too. state_load() passes such entries on last, even if
 * it returns false, with only `version` set in their header. Some may be older than the file.
 */
void state_append(struct state_file *file, const struct writer *entry);
/* Writes it now, and waits for the disk: for a daemon that stops. False if that failed. */
bool state_flush(struct state_file *file);

/* Makes the folder and those above it, as far as they are missing. True if it made the folder. */
bool state_make_folder(const char *folder);
/*
 * Picks a daemon's folder from systemd's list, "/var/lib/a:/var/lib/b": the one called `name`, or
 * else `name` inside the first, since two daemons may be given the same. "" if the list is NULL,
 * empty or too long.
 */
void state_choose_folder(const char *list, const char *name, char *folder, size_t size);
