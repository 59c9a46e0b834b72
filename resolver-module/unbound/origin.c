#include "resolver-module/unbound/origin.h"

#include "base/containers/hash.h"

static uint64_t hash_question(const struct query_info *qinfo)
{
	return hash_bytes(qinfo->qtype, qinfo->qname, qinfo->qname_len);
}

void origin_remember(struct origin *last, const struct lookup *question,
                     const struct query_info *qinfo)
{
	last->question = *question;
	last->question.name = memcpy(last->name, question->name, question->name_len);
	last->refreshed = hash_question(qinfo);
}

/* Unbound starts a refresh directly after the answer that calls for it, in the same thread. */
void origin_of_refresh(struct lookup *question, const struct origin *last,
                       struct module_qstate *qstate)
{
	if (qstate->mesh_info->cb_list || qstate->mesh_info->super_set.count ||
	    !last->question.name || last->refreshed != hash_question(&qstate->qinfo))
		return;
	*question = last->question;
	question->name = regional_alloc_init(qstate->region, last->name, question->name_len);
}

/* The addresses of other modules' sub-queries become part of the client's own answer. */
const struct module_qstate *origin_of_synthesis(const struct module_qstate *qstate)
{
	const rbtree_type *supers = &qstate->mesh_info->super_set;

	if (!supers->count || qstate->qinfo.qtype != LDNS_RR_TYPE_A ||
	    !(qstate->query_flags & BIT_RD))
		return NULL;
	const struct module_qstate *super = &((const struct mesh_state_ref *)supers->root)->s->s;

	return super->qinfo.qtype == LDNS_RR_TYPE_AAAA ? super : NULL;
}
