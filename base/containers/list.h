/* Intrusive circular lists. A zeroed link is on no list; a head needs list_init(). */
#pragma once

#include "base/util.h"

struct link {
	struct link *next, *prev;
};

static inline void list_init(struct link *head)
{
	head->next = head->prev = head;
}

static inline bool list_empty(const struct link *head)
{
	return head->next == head;
}

static inline bool list_linked(const struct link *link)
{
	return link->next != NULL;
}

static inline void list_remove(struct link *link)
{
	if (!list_linked(link))
		return;
	link->next->prev = link->prev;
	link->prev->next = link->next;
	link->next = link->prev = NULL;
}

/* Puts link last, taking it off any list that it was on. */
static inline void list_append(struct link *head, struct link *link)
{
	list_remove(link);
	link->prev = head->prev;
	link->next = head;
	head->prev->next = link;
	head->prev = link;
}

#define LIST_HEAD_OF(head, type, member) CONTAINER_OF((head)->next, type, member)

/* The item that holds `link`; NULL for the head, which is part of no item. */
static inline void *list_item(const struct link *head, struct link *link, size_t offset)
{
	return link == head ? NULL : (char *)link - offset;
}

/* The body may remove the current item, and no other. */
#define LIST_EACH(type, item, head, member)                                                    \
	for (type *item = list_item(head, (head)->next, offsetof(type, member)), *item##_next; \
	     item &&                                                                           \
	     (item##_next = list_item(head, item->member.next, offsetof(type, member)), true); \
	     item = item##_next)
