/* One thread's sockets, one for each address family, opened when they are first needed. */
#pragma once

#include "lisp/trigger/sender.h"

#define TRIGGER_SOCKETS 2

struct trigger_sockets {
	struct trigger_sender_io io;
	const struct trigger_conf *conf;
	void (*warn)(const char *text); /* at most once a minute; NULL leaves it to the watch */
	usec warned_at;
	int routes; /* a socket of route.h, or -1 */
	struct trigger_socket {
		int fd;         /* -1 until it is open; then it stays the same */
		unsigned index; /* of the interface that its multicast leaves on; 0 if there is none
		                 */
		bool failed;
		usec prepared_at;
	} at[TRIGGER_SOCKETS];
};

void trigger_sockets_init(struct trigger_sockets *sockets, const struct trigger_conf *conf,
                          void (*warn)(const char *text));
/* Opens them now, for a caller that would rather stop than try again with each trigger. */
bool trigger_sockets_open(struct trigger_sockets *sockets, struct error *error);
void trigger_sockets_close(struct trigger_sockets *sockets);
