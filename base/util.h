/* Small things that every part uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ARRAY_LEN(a) (sizeof(a) / sizeof((a)[0]))
/* The length of a fixed hash table. The simulation and the fuzzers build with smaller ones. */
#ifndef HASHED_SHRINK
#define HASHED_SHRINK 1
#endif
#define HASHED(len) ((len) / HASHED_SHRINK)
#define CONTAINER_OF(ptr, type, member) ((type *)(void *)((char *)(ptr)-offsetof(type, member)))
#define PRINTF_LIKE(format_at, args_at) __attribute__((format(printf, format_at, args_at)))
#define UNUSED __attribute__((unused))
#ifndef MIN
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#endif

/* A time or a duration in microseconds. */
typedef int64_t usec;
#define MSEC ((usec)1000)
#define SECOND (1000 * MSEC)
#define MINUTE (60 * SECOND)

/* Exit codes, the same in every program. */
enum {
	EXIT_RUNTIME = 1,   /* the system or a peer failed us */
	EXIT_USAGE = 2,     /* bad command line */
	EXIT_CONFIG = 3,    /* bad configuration, mapping or key file */
	EXIT_NO_ANSWER = 4, /* nobody answered */
	EXIT_REFUSED = 5,   /* the peer refused all or part of it */
};
