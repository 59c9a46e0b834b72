/* ETRs and their claims in the stored state. */
#pragma once

#include "mapping-server/register/etr.h"
#include "mapping-server/store_entry.h"

struct stored_walk {
	struct tree_walk mappings;
	size_t claims_left; /* to be written, of the mapping that the walk is at */
};

/* Call it after each accepted message, and before that is answered. */
void etr_store(struct etr *etr, bool is_new);

/* The ETRs come before their claims. */
void registration_store_etrs(const struct registration *registration, struct stored_queue *queue);
/* Puts the next claim, or nothing. False at the end. */
bool registration_store_claim(const struct registration *registration, struct stored_walk *walk,
                              struct writer *entry);
void registration_restore_etr(struct registration *registration, struct site *site, uint8_t key,
                              struct reader *entry);
void registration_restore_claim(struct registration *registration, struct site *site, uint8_t key,
                                usec age, struct reader *entry);
/* After the last entry: sends the ETRs Restart notices, so that they register again. */
void registration_restored(struct registration *registration);
