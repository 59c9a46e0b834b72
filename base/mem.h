/*
 * Allocation for the daemons and the CLI. Their tables are bounded, so they stop when memory
 * runs out. The Unbound module must not stop, so it does not link these.
 */
#pragma once

#include "base/util.h"

/* Returns a library's allocation, or stops the program if it is NULL. */
void *must_have(void *memory);
void *must_alloc(size_t size); /* zeroed */
void *must_resize(void *items, size_t count, size_t size);
#define NEW(type) ((type *)must_alloc(sizeof(type)))

/* Makes room for one more item in an array that only this function has grown. */
void *must_grow(void *items, size_t count, size_t size);
#define APPEND(items, count) \
	((items) = must_grow(items, count, sizeof(*(items))), &(items)[(count)++])

/* Objects of one size without malloc's overhead of 16 bytes. A zeroed pool is empty. */
struct pool {
	void *free, *slabs;
};

void *pool_take(struct pool *pool, size_t size); /* zeroed */
void pool_give(struct pool *pool, void *object);
/* Returns the memory; every object must have been given back. */
void pool_release(struct pool *pool);
