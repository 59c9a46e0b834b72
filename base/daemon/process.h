/* A daemon's user account, its capabilities, and its notices to systemd. */
#pragma once

#include <sys/types.h>

#include "base/text.h"

struct account {
	uid_t uid;
	gid_t gid;
	char name[256]; /* empty: do not change user */
};

bool account_find(const char *name, struct account *account, struct error *error);
/* Makes the folder that is to hold `path` if it is missing, for that account. */
void account_make_folder(const struct account *account, const char *path);
bool account_give(const struct account *account, const char *path, struct error *error);

/*
 * Becomes the account, and gives up every capability for good, except CAP_NET_ADMIN if asked.
 * A process that stays root keeps the right to read any file, for its reloads.
 */
bool process_confine(const struct account *account, bool net_admin, struct error *error);
void process_raise_file_limit(void);
/* Tells systemd, if it asked to be told: "READY=1", "RELOADING=1" or "STOPPING=1". */
void process_notify(const char *state);
