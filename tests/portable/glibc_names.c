/*
 * What Debian's libraries want from glibc and musl lacks, so that the unit tests can load them.
 * Our own code cannot lean on these: musl's headers declare none of them.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "base/util.h"

/* Defines the function under a name of ours, and exports it under glibc's. */
#define GLIBC(type, name, ...)                                                             \
	__attribute__((visibility("default"))) type as_##name(__VA_ARGS__) __asm__(#name); \
	type as_##name(__VA_ARGS__)

#define FORWARD_FORMAT(call)    \
	va_list args;           \
	va_start(args, format); \
	int result = call;      \
	va_end(args);           \
	return result

/* No unit test reaches these. */
#define ABSENT(name)                                      \
	GLIBC(void, name, void)                           \
	{                                                 \
		fputs(#name " is not in musl\n", stderr); \
		abort();                                  \
	}

/* The checked forms of _FORTIFY_SOURCE, without their checks. */
#pragma GCC diagnostic ignored "-Wformat-nonliteral"

GLIBC(void *, __memcpy_chk, void *to, const void *from, size_t len)
{
	return memcpy(to, from, len);
}

GLIBC(void *, __memmove_chk, void *to, const void *from, size_t len)
{
	return memmove(to, from, len);
}

GLIBC(void *, __memset_chk, void *to, int byte, size_t len)
{
	return memset(to, byte, len);
}

GLIBC(void, __explicit_bzero_chk, void *to, size_t len)
{
	explicit_bzero(to, len);
}

GLIBC(char *, __strncpy_chk, char *to, const char *from, size_t len)
{
	return strncpy(to, from, len);
}

GLIBC(long, __fdelt_chk, long fd)
{
	return fd / (long)(8 * sizeof(long));
}

GLIBC(void, __longjmp_chk, jmp_buf to, int value)
{
	longjmp(to, value);
}

GLIBC(size_t, __fread_chk, void *to, UNUSED size_t room, size_t size, size_t count, FILE *in)
{
	return fread(to, size, count, in);
}

GLIBC(int, __vfprintf_chk, FILE *out, UNUSED int flag, const char *format, va_list args)
{
	return vfprintf(out, format, args);
}

GLIBC(int, __vsnprintf_chk, char *to, size_t size, UNUSED int flag, UNUSED size_t room,
      const char *format, va_list args)
{
	return vsnprintf(to, size, format, args);
}

GLIBC(int, __printf_chk, UNUSED int flag, const char *format, ...)
{
	FORWARD_FORMAT(vprintf(format, args));
}

GLIBC(int, __fprintf_chk, FILE *out, UNUSED int flag, const char *format, ...)
{
	FORWARD_FORMAT(vfprintf(out, format, args));
}

GLIBC(int, __sprintf_chk, char *to, UNUSED int flag, UNUSED size_t room, const char *format, ...)
{
	FORWARD_FORMAT(vsprintf(to, format, args));
}

GLIBC(int, __snprintf_chk, char *to, size_t size, UNUSED int flag, UNUSED size_t room,
      const char *format, ...)
{
	FORWARD_FORMAT(vsnprintf(to, size, format, args));
}

GLIBC(void, arc4random_buf, void *to, size_t len)
{
	if (getrandom(to, len, 0) != (ssize_t)len)
		abort();
}

GLIBC(unsigned, arc4random, void)
{
	unsigned number;

	as_arc4random_buf(&number, sizeof(number));
	return number;
}

/* Zero is always a safe answer: the process may have threads. */
__attribute__((visibility("default"))) char single_threaded __asm__("__libc_single_threaded");

ABSENT(__asprintf_chk)
ABSENT(__strcat_chk)
ABSENT(__strncat_chk)
ABSENT(__syslog_chk)
ABSENT(__vsprintf_chk)
ABSENT(_obstack_newchunk)
ABSENT(getcontext)
ABSENT(getnetbyname_r)
ABSENT(getprotobyname_r)
ABSENT(makecontext)
ABSENT(obstack_vprintf)
ABSENT(pthread_rwlockattr_setkind_np)
ABSENT(setcontext)
