/* The BPF programs and their maps. Only object.c knows libbpf, and a build may lack that. */
#pragma once

#include "base/addr.h"
#include "base/text.h"
#include "router/kernel/tables.h"

enum table {
	TABLE_SETTINGS,
	TABLE_COUNTERS,
	TABLE_PLACES,
	TABLE_ROUTES,
	TABLE_SLOTS,
	TABLE_SETS,
	TABLE_PEERS,
	TABLE_HOOKED,
	TABLE_SOCKETS,
	TABLE_COUNT
};

enum bpf_role {
	ROLE_ENCAPSULATE,
	ROLE_DECAPSULATE,
	ROLE_ARRIVE_ETHERNET,
	ROLE_LEAVE_ETHERNET,
	ROLE_ARRIVE_BARE,
	ROLE_LEAVE_BARE,
	ROLE_STEER,
	ROLE_COUNT
};

struct object {
	int tables[TABLE_COUNT], programs[ROLE_COUNT]; /* descriptors */
	struct kernel_slot *slots;                     /* shared with the kernel */
	size_t processors;
	struct bpf_object *loaded;
	struct bpf_link *steering;
};

/* Needs CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN; all that follows needs only the last. */
bool object_load(struct object *object, struct error *error);
/* What is attached to a device lives on. Safe on a zeroed one. */
void object_close(struct object *object);
/* Opens the tables of another process's program; the caller closes them. Needs CAP_SYS_ADMIN. */
bool object_tables_of(uint32_t program_id, int tables[TABLE_COUNT]);

bool table_put(int table, const void *key, const void *value);
bool table_get(int table, const void *key, void *value);
void table_delete(int table, const void *key);
/* A NULL key gives the first. */
bool table_next(int table, const void *key, void *next);

static inline struct kernel_addr kernel_addr_of(const struct addr *addr)
{
	struct kernel_addr result = {addr->afi};

	memcpy(result.words, addr->bytes, sizeof(result.words));
	return result;
}

static inline struct kernel_prefix kernel_prefix_of(const struct prefix *prefix)
{
	return (struct kernel_prefix){KERNEL_FIXED_BITS + prefix->len, prefix->iid,
	                              kernel_addr_of(&prefix->addr)};
}
