#include "base/mem.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* No pooling under AddressSanitizer, which can check only what malloc() gave. */
#ifdef __SANITIZE_ADDRESS__
#define POOLING false
#else
#define POOLING true
#endif
#define SLAB_SIZE 16384

void *must_have(void *memory)
{
	if (!memory) {
		fputs("premap: out of memory\n", stderr);
		abort();
	}
	return memory;
}

void *must_alloc(size_t size)
{
	return must_have(calloc(1, MAX(size, 1)));
}

void *must_resize(void *items, size_t count, size_t size)
{
	return must_have(reallocarray(items, MAX(count, 1), size));
}

void *must_grow(void *items, size_t count, size_t size)
{
	bool full = (count & (count - 1)) == 0;

	return full ? must_resize(items, count * 2, size) : items;
}

void *pool_take(struct pool *pool, size_t size)
{
	if (!POOLING)
		return must_alloc(size);
	if (!pool->free) {
		void **slab = must_alloc(SLAB_SIZE);

		*slab = pool->slabs;
		pool->slabs = slab;
		for (size_t n = (SLAB_SIZE - sizeof(*slab)) / size; n > 1; n--)
			pool_give(pool, (char *)(slab + 1) + (n - 1) * size);
		return slab + 1;
	}
	void **object = pool->free;

	pool->free = *object;
	return memset(object, 0, size);
}

void pool_give(struct pool *pool, void *object)
{
	if (!POOLING) {
		free(object);
		return;
	}
	*(void **)object = pool->free;
	pool->free = object;
}

void pool_release(struct pool *pool)
{
	while (pool->slabs) {
		void **slab = pool->slabs;

		pool->slabs = *slab;
		free(slab);
	}
	pool->free = NULL;
}
