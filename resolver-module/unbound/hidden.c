#include "resolver-module/unbound/hidden.h"

/* An RRset's ID starts with 16 bits for the number of a thread, so no ID has this bit. */
#define MARK ((rrset_id_type)1 << 63)
#define ALIASES_MAX 11 /* as many as Unbound follows by default */

/* One message of the cache. */
struct hidden {
	struct hidden *next; /* of the same query */
	struct link in_bucket, in_lent;
	struct module_qstate *owner;
	struct query_info question;
	hashvalue_type hash;
	uint64_t borrowers; /* a bit for each thread */
};

static bool allows_snoop(const struct config_str2list *rule)
{
	while (rule && strcmp(rule->str2, "allow_snoop") != 0)
		rule = rule->next;
	return rule != NULL;
}

bool hidden_changes_answers(const struct config_file *cfg)
{
	return allows_snoop(cfg->acls) || allows_snoop(cfg->interface_actions);
}

void hidden_names_init(struct hidden_names *names)
{
	pthread_mutex_init(&names->lock, NULL);
	list_init(&names->lent);
	for (size_t i = 0; i < HIDDEN_BUCKETS; i++)
		list_init(&names->buckets[i]);
}

void hidden_names_destroy(struct hidden_names *names)
{
	pthread_mutex_destroy(&names->lock);
}

/* Threads that share a bit can cause an extra upstream query, and nothing worse. */
struct borrower hidden_borrower(struct hidden_names *names)
{
	return (struct borrower){names, (uint64_t)1 << names->borrowers++ % 64};
}

static struct link *bucket_of(struct hidden_names *names, uint8_t *name)
{
	return &names->buckets[dname_query_hash(name, 0) % HIDDEN_BUCKETS];
}

static struct hidden *find(struct hidden_names *names, struct query_info *question,
                           hashvalue_type hash)
{
	struct link *bucket = bucket_of(names, question->qname);

	LIST_EACH (struct hidden, hidden, bucket, in_bucket)
		if (hidden->hash == hash && query_info_compare(&hidden->question, question) == 0)
			return hidden;
	return NULL;
}

/* False if the cache has no such message, or only an expired one. */
static bool set_mark(struct module_env *env, struct hidden *hidden, bool on)
{
	struct lruhash_entry *entry =
	        slabhash_lookup(env->msg_cache, hidden->hash, &hidden->question, true);

	if (!entry)
		return false;
	struct reply_info *rep = entry->data;
	bool valid = rep->rrset_count && rep->ttl >= *env->now;

	if (rep->rrset_count)
		rep->ref[0].id = on && valid ? rep->ref[0].id | MARK : rep->ref[0].id & ~MARK;
	lock_rw_unlock(&entry->lock);
	return valid;
}

/* False if the RRset is no CNAME. */
static bool alias_target(struct ub_packed_rrset_key *rrset, struct query_info *question)
{
	uint8_t *target = NULL;

	if (ntohs(rrset->rk.type) == LDNS_RR_TYPE_CNAME)
		get_cname_target(rrset, &target, &question->qname_len);
	question->qname = target;
	return target != NULL;
}

/* A message stays with the first query that hid it, so that later holds do not prolong that. */
static void add_message(struct hidden_names *names, struct module_qstate *qstate,
                        struct query_info question, struct hidden **list)
{
	hashvalue_type hash = query_info_hash(&question, qstate->query_flags);
	struct hidden *hidden = find(names, &question, hash);

	if (hidden) {
		/* This query may have put a new message in its place. */
		set_mark(qstate->env, hidden, !hidden->borrowers);
		return;
	}
	hidden = regional_alloc(qstate->region, sizeof(*hidden));
	if (!hidden)
		return;
	*hidden = (struct hidden){*list, .owner = qstate, .question = question, .hash = hash};
	names->count++;
	if (!set_mark(qstate->env, hidden, true)) {
		names->count--;
		return;
	}
	list_append(bucket_of(names, question.qname), &hidden->in_bucket);
	*list = hidden;
}

struct hidden *hidden_add(struct hidden_names *names, struct module_qstate *qstate)
{
	const struct reply_info *rep = qstate->return_msg->rep;
	struct query_info question = qstate->qinfo;
	/* An alias's target that was in the cache before has had its own trigger. */
	bool from_upstream = qstate->reply_origin && qstate->reply_origin->len;
	struct hidden *list = NULL;

	pthread_mutex_lock(&names->lock);
	add_message(names, qstate, question, &list);
	for (size_t i = 0; from_upstream && i < rep->an_numrrsets; i++)
		if (alias_target(rep->rrsets[i], &question))
			add_message(names, qstate, question, &list);
	pthread_mutex_unlock(&names->lock);
	return list;
}

void hidden_remove(struct hidden_names *names, struct hidden *hidden)
{
	pthread_mutex_lock(&names->lock);
	for (; hidden; hidden = hidden->next) {
		set_mark(hidden->owner->env, hidden, false);
		list_remove(&hidden->in_bucket);
		list_remove(&hidden->in_lent);
		names->count--;
	}
	pthread_mutex_unlock(&names->lock);
}

const struct reply_info *hidden_lock_answer(struct hidden_names *names,
                                            const struct module_qstate *qstate)
{
	if (!names->count)
		return NULL;
	struct query_info question = qstate->qinfo;
	hashvalue_type hash = query_info_hash(&question, qstate->query_flags);

	pthread_mutex_lock(&names->lock);
	const struct hidden *hidden = find(names, &question, hash);

	if (hidden)
		return hidden->owner->return_msg->rep;
	pthread_mutex_unlock(&names->lock);
	return NULL;
}

void hidden_unlock(struct hidden_names *names)
{
	pthread_mutex_unlock(&names->lock);
}

static void borrow_message(struct borrower *borrower, struct module_env *env, uint8_t *name,
                           uint16_t type)
{
	struct link *bucket = bucket_of(borrower->names, name);

	LIST_EACH (struct hidden, hidden, bucket, in_bucket) {
		if (hidden->question.qtype != type ||
		    query_dname_compare(hidden->question.qname, name) != 0)
			continue;
		set_mark(env, hidden, false);
		hidden->borrowers |= borrower->bit;
		list_append(&borrower->names->lent, &hidden->in_lent);
		borrower->owes = true;
	}
}

/* With qname-minimisation, the iterator first asks for type A of the name and of its parents. */
static void borrow_name(struct borrower *borrower, struct module_env *env,
                        const struct query_info *question)
{
	borrow_message(borrower, env, question->qname, question->qtype);
	if (env->cfg->qname_minimisation)
		for (uint8_t *name = question->qname; *name; name += 1 + *name)
			borrow_message(borrower, env, name, LDNS_RR_TYPE_A);
}

/* Moves the question on to the target of a cached CNAME, whose name it copies to `buffer`. */
static bool follow_cached_alias(struct module_env *env, struct query_info *question,
                                uint8_t buffer[LDNS_MAX_DOMAINLEN + 1])
{
	struct ub_packed_rrset_key *rrset =
	        rrset_cache_lookup(env->rrset_cache, question->qname, question->qname_len,
	                           LDNS_RR_TYPE_CNAME, question->qclass, 0, *env->now, false);

	if (!rrset)
		return false;
	bool found = alias_target(rrset, question);

	if (found)
		question->qname = memcpy(buffer, question->qname, question->qname_len);
	lock_rw_unlock(&rrset->entry.lock);
	return found;
}

static void borrow_chain(struct borrower *borrower, struct module_env *env,
                         struct query_info question)
{
	uint8_t buffer[LDNS_MAX_DOMAINLEN + 1];
	size_t aliases = 0;

	do
		borrow_name(borrower, env, &question);
	while (aliases++ < ALIASES_MAX && follow_cached_alias(env, &question, buffer));
}

void hidden_borrow(struct borrower *borrower, struct module_env *env,
                   const struct query_info *question, const struct reply_info *response)
{
	struct query_info target = *question;

	if (!borrower->names->count)
		return;
	pthread_mutex_lock(&borrower->names->lock);
	borrow_chain(borrower, env, *question);
	for (size_t i = 0; response && i < MIN(response->an_numrrsets, ALIASES_MAX); i++)
		if (alias_target(response->rrsets[i], &target))
			borrow_chain(borrower, env, target);
	pthread_mutex_unlock(&borrower->names->lock);
}

void hidden_give_back(struct borrower *borrower, struct module_env *env)
{
	if (!borrower->owes)
		return;
	borrower->owes = false;
	pthread_mutex_lock(&borrower->names->lock);
	LIST_EACH (struct hidden, hidden, &borrower->names->lent, in_lent) {
		hidden->borrowers &= ~borrower->bit;
		if (hidden->borrowers)
			continue;
		set_mark(env, hidden, true);
		list_remove(&hidden->in_lent);
	}
	pthread_mutex_unlock(&borrower->names->lock);
}
