#include "cli/peer.h"

#include <signal.h>
#include <stdlib.h>

#include "base/mem.h"
#include "wire/auth.h"

struct query_peer peer_resolve(const struct peer *peer)
{
	struct query_peer resolved = {.source = peer->source, .timeout = peer->timeout};
	struct error error;

	resolved.to.port = peer->port ? (uint16_t)peer->port : LISP_CONTROL_PORT;
	if (!host_resolve(peer->host, peer->source.afi, &resolved.to.addr, &error))
		exit(fail(EXIT_RUNTIME, "%s", error.text));
	return resolved;
}

int peer_outcome(enum query_status status, const struct error *error)
{
	static const int codes[] = {[QUERY_FAILED] = EXIT_RUNTIME,
	                            [QUERY_NO_ANSWER] = EXIT_NO_ANSWER,
	                            [QUERY_REFUSED] = EXIT_REFUSED};

	return codes[status] ? fail(codes[status], "%s", error->text) : 0;
}

bool flag_choice(const char *text, const char *const *names, uint32_t *index)
{
	for (*index = 0; names[*index]; ++*index)
		if (!strcmp(text, names[*index]))
			return true;
	return false;
}

const char *flag_algorithm(const char *text, void *out)
{
	return flag_choice(text, auth_algorithm_names, out)
	               ? NULL
	               : "expected hmac-sha1, hmac-sha256 or hmac-sha256-hkdf";
}

static const char *tcp_key(struct tcp_auth *auth, const char *path)
{
	struct error error;

	if (!tcp_auth_supported(auth->kind, &error))
		exit(fail(EXIT_RUNTIME, "%s", error.text));
	return flag_key(path, &auth->keys[0].secret);
}

const char *flag_tcp_md5(const char *text, void *out)
{
	struct tcp_auth *auth = out;

	*auth = (struct tcp_auth){.kind = TCP_AUTH_MD5, .count = 1};
	return tcp_key(auth, text);
}

const char *flag_tcp_ao(const char *text, void *out)
{
	struct tcp_auth *auth = out;
	char *file;
	unsigned long id = strtoul(text, &file, 10);

	if (file == text || *file != ':' || id > UINT8_MAX)
		return "expected a key ID from 0 to 255, a colon and a file";
	*auth = (struct tcp_auth){.kind = TCP_AUTH_AO, .count = 1, .keys[0].id = (uint8_t)id};
	return tcp_key(auth, file + 1);
}

static void stop(void *loop)
{
	loop_stop(loop);
}

void runner_open(struct runner *runner, const struct peer *peer,
                 void (*receive)(void *ctx, const struct datagram *datagram), void *ctx)
{
	static const int signals[ARRAY_LEN(runner->signals)] = {SIGHUP, SIGINT, SIGTERM, SIGPIPE};
	struct error error;

	runner->loop = loop_new();
	runner->system = system_net_new(runner->loop, receive, NULL, ctx);
	runner->net = &runner->system->net;
	for (size_t i = 0; i < ARRAY_LEN(signals); i++)
		runner->signals[i] = watch_signal(runner->loop, signals[i], stop, runner->loop);
	if (!udp_bind(runner->system->udp, &peer->source, peer->source.afi ? 1 : 0, 0, NULL,
	              &error))
		exit(fail(EXIT_RUNTIME, "%s", error.text));
}

void runner_on_hangup(struct runner *runner, void (*hangup)(void *ctx), void *ctx)
{
	watch_free(runner->signals[0]);
	runner->signals[0] = watch_signal(runner->loop, SIGHUP, hangup, ctx);
}

void runner_close(struct runner *runner)
{
	for (size_t i = 0; i < ARRAY_LEN(runner->signals); i++)
		watch_free(runner->signals[i]);
	system_net_free(runner->system);
	loop_free(runner->loop);
}

struct filter *filters_from(const struct verb *verb, struct operands operands)
{
	struct filter filter, *filters = NULL;
	size_t count = 0;

	for (size_t i = 0; i < operands.count; i++) {
		const char *text = operands.at[i];
		const char *why = filter_parse((const uint8_t *)text, strlen(text), &filter);

		if (why) {
			free(filters);
			exit(fail_usage(verb, "'%s': %s", text, why));
		}
		*APPEND(filters, count) = filter;
	}
	return filters;
}
