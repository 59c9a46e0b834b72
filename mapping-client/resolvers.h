/* Which Map-Resolver to ask, and which of them answer. */
#pragma once

#include "mapping-client/observer.h"

#define REDIRECTS_MAX 2 /* of one Map-Resolver: for some destinations, and for the rest */

/* Each Map-Resolver has left its last request unanswered. */
bool client_is_unanswered(const struct client *client);
/* The same, and none of that can be one lost datagram. */
bool client_is_cut_off(const struct client *client);
bool client_can_ask_names(const struct client *client);
/* The smoothed time from a request to its reply. */
usec client_round_trip(const struct client *client);
/* That server has left a message unanswered: checks it each second until it answers. */
void client_check_server(struct client *client, const struct endpoint *server);
/* The servers to which that Map-Resolver has redirected us. Returns how many. */
size_t client_redirects(const struct client *client, size_t index,
                        struct addr targets[REDIRECTS_MAX]);
/* A row of `show peers`, or NULL past the last Map-Resolver. */
json_t *client_describe_resolver(const struct client *client, size_t index);

/* The rest is for the mapping client alone. */

struct request;

/* Sets the request's turn. NULL if nobody can be asked. */
struct resolver *resolver_choose(struct client *client, struct request *request);
/* One that answers, and has not been sent the request. Sets its turn. */
struct resolver *resolver_choose_another(struct client *client, struct request *request);
/* Some Map-Resolver has answered since then. */
bool resolvers_heard_since(const struct client *client, usec when);
/* What a check of that server has shown. */
void resolvers_checked(struct client *client, const struct addr *server, bool answers);
void resolver_heard(struct client *client, const struct request *request, const struct addr *from);
void resolver_timed_out(struct client *client, const struct request *request);
