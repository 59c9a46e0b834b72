/*
 * Keeps the answers that are held from Unbound's other clients.
 *
 * Unbound caches an answer before a module sees it, and no module can delay an answer from the
 * cache. So the cached message is marked as if one of its RRsets had been evicted, and the next
 * client's query comes to the modules. Unbound's iterator must not miss that message, or it would
 * ask upstream again. So a thread borrows the message while its iterator runs: the mark is off
 * until the thread gives it back. The message itself never changes, and a flush still removes it.
 */
#pragma once

#include "resolver-module/unbound/headers.h"

#include <pthread.h>

#include "base/containers/list.h"

#define HIDDEN_BUCKETS 1024

/* All threads share this. */
struct hidden_names {
	_Atomic size_t count;
	_Atomic unsigned borrowers;
	pthread_mutex_t lock; /* taken before any lock of Unbound's caches */
	struct link lent;
	struct link buckets[HIDDEN_BUCKETS];
};

/* One thread's access to the names. */
struct borrower {
	struct hidden_names *names;
	uint64_t bit;
	bool owes;
};

/* A query without RD gets a referral in place of a hidden answer, unless it is refused anyway. */
bool hidden_changes_answers(const struct config_file *cfg);

void hidden_names_init(struct hidden_names *names);
void hidden_names_destroy(struct hidden_names *names);
struct borrower hidden_borrower(struct hidden_names *names);

/* Hides a finished query's answer. The result lives in the query's region, and may be NULL. */
struct hidden *hidden_add(struct hidden_names *names, struct module_qstate *qstate);
void hidden_remove(struct hidden_names *names, struct hidden *hidden);

/* If the answer to a new query is hidden, returns it and keeps it valid until hidden_unlock(). */
const struct reply_info *hidden_lock_answer(struct hidden_names *names,
                                            const struct module_qstate *qstate);
void hidden_unlock(struct hidden_names *names);

/* Borrows what the iterator may read or replace for a question, and for a response to it. */
void hidden_borrow(struct borrower *borrower, struct module_env *env,
                   const struct query_info *question, const struct reply_info *response);
/* The iterator has run. */
void hidden_give_back(struct borrower *borrower, struct module_env *env);
