/* One thread's sockets, one for each address family, opened when they are first needed. */
#pragma once

#include "lisp/trigger/sender.h"

#define OUTLET_SOCKETS 2

struct outlet {
	struct sender_io io;
	const struct module_conf *conf;
	void (*warn)(const char *text); /* called at most once a minute */
	usec warned_at;
	struct outlet_socket {
		int fd;         /* -1 until it is open; then it stays the same */
		unsigned index; /* of the interface; 0 if there is none */
		bool failed;
		usec prepared_at;
	} sockets[OUTLET_SOCKETS];
};

void outlet_init(struct outlet *outlet, const struct module_conf *conf,
                 void (*warn)(const char *text));
void outlet_close(struct outlet *outlet);
