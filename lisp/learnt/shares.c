/* Shares the memory fairly: when it is full, only owners with the average or more lose names. */
#include <stdlib.h>

#include "base/mem.h"
#include "lisp/learnt/private.h"

static uint64_t owner_hash(const char *text)
{
	return hash_bytes(map_seed(), text, strlen(text));
}

struct owner_share *share_find(const struct learnt *learnt, const char *owner)
{
	MAP_EACH (struct owner_share, share, &learnt->owners, owner_hash(owner), node) {
		if (!strcmp(share->text, owner))
			return share;
	}
	return NULL;
}

static struct owner_share *share_new(struct learnt *learnt, const char *owner)
{
	size_t size = strlen(owner) + 1;
	struct owner_share *share = must_alloc(sizeof(*share) + size);

	memcpy(share->text, owner, size);
	list_init(&share->queues[ON_TRIAL].interests);
	list_init(&share->queues[SETTLED].interests);
	map_insert(&learnt->owners, &share->node, owner_hash(owner));
	return share;
}

void share_join(struct learnt *learnt, struct interest *interest, const char *owner)
{
	struct owner_share *share = share_find(learnt, owner);
	enum standing standing = interest->standing;

	if (!share)
		share = share_new(learnt, owner);
	interest->owner = share;
	list_append(&share->queues[standing].interests, &interest->of_owner);
	learnt->pools[standing].count++;
	if (share->queues[standing].count++)
		return;
	list_append(&learnt->pools[standing].owners, &share->queues[standing].link);
	learnt->pools[standing].owner_count++;
}

void share_leave(struct learnt *learnt, struct interest *interest)
{
	struct owner_share *share = interest->owner;
	enum standing standing = interest->standing;

	list_remove(&interest->of_owner);
	learnt->pools[standing].count--;
	if (--share->queues[standing].count)
		return;
	list_remove(&share->queues[standing].link);
	learnt->pools[standing].owner_count--;
	if (share->queues[ON_TRIAL].count || share->queues[SETTLED].count)
		return;
	map_remove(&learnt->owners, &share->node);
	free(share);
}

size_t share_room(const struct learnt *learnt, enum standing standing)
{
	size_t on_trial = learnt->most / 4;

	return standing == ON_TRIAL ? on_trial : learnt->most - on_trial;
}

static bool has_average(const struct learnt *learnt, const struct owner_share *share,
                        enum standing standing)
{
	return (uint64_t)share->queues[standing].count * learnt->pools[standing].owner_count >=
	       learnt->pools[standing].count;
}

/*
 * Goes round the owners until one has at least the average number of names. That one stays at the
 * head of the list, so the next search is short.
 */
struct interest *share_victim(struct learnt *learnt, enum standing standing,
                              const struct owner_share *first)
{
	struct link *owners = &learnt->pools[standing].owners;
	const struct owner_share *share = first;

	while (!share || !has_average(learnt, share, standing)) {
		if (share && owners->next == &share->queues[standing].link)
			list_append(owners, owners->next);
		share = standing == SETTLED
		                ? LIST_HEAD_OF(owners, struct owner_share, queues[SETTLED].link)
		                : LIST_HEAD_OF(owners, struct owner_share, queues[ON_TRIAL].link);
	}
	return LIST_HEAD_OF(&share->queues[standing].interests, struct interest, of_owner);
}
