#include "base/net/tcp_auth.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <unistd.h>

#include "base/net/tcp_ao_abi.h"
#include "base/random.h"

#define AO_MAC_LEN 12 /* RFC 5926, 3.2; it leaves room for the other options of a SYN */

/* The keys that one socket has for some peers. */
struct keyring {
	int fd;
	enum tcp_socket_state state;
	struct sockaddr_storage peers;
	uint8_t prefix_len;
};

static const struct tcp_auth no_auth;

static bool key_equal(const struct tcp_key *a, const struct tcp_key *b)
{
	return a->id == b->id && a->algorithm == b->algorithm &&
	       secret_equal(&a->secret, &b->secret);
}

bool tcp_auth_equal(const struct tcp_auth *a, const struct tcp_auth *b)
{
	if (a->kind != b->kind || a->count != b->count)
		return false;
	for (size_t i = 0; i < a->count; i++)
		if (!key_equal(&a->keys[i], &b->keys[i]))
			return false;
	return true;
}

static const struct tcp_key *key_find(const struct tcp_auth *auth, uint8_t id)
{
	for (size_t i = 0; i < auth->count; i++)
		if (auth->keys[i].id == id)
			return &auth->keys[i];
	return NULL;
}

static bool key_held(const struct tcp_auth *auth, const struct tcp_key *key)
{
	const struct tcp_key *held = key_find(auth, key->id);

	return held && key_equal(held, key);
}

/* Wipes the option, which may hold a key. */
static bool option_set(const struct keyring *ring, int name, void *option, socklen_t size)
{
	int result = setsockopt(ring->fd, IPPROTO_TCP, name, option, size);

	explicit_bzero(option, size);
	return result == 0;
}

static bool key_copy(uint8_t *to, size_t size, const struct secret *secret)
{
	if (secret->len > size) {
		errno = E2BIG;
		return false;
	}
	memcpy(to, secret->bytes, secret->len);
	return true;
}

/* An empty secret removes the key. */
static bool md5_set(const struct keyring *ring, const struct secret *secret)
{
	struct tcp_md5sig option = {.tcpm_addr = ring->peers,
	                            .tcpm_flags = TCP_MD5SIG_FLAG_PREFIX,
	                            .tcpm_prefixlen = ring->prefix_len,
	                            .tcpm_keylen = (uint16_t)secret->len};

	return key_copy(option.tcpm_key, sizeof(option.tcpm_key), secret) &&
	       option_set(ring, TCP_MD5SIG_EXT, &option, sizeof(option));
}

static bool ao_add(const struct keyring *ring, const struct tcp_key *key)
{
	static const char *const algorithms[] = {[TCP_AO_HMAC_SHA1] = "hmac(sha1)",
	                                         [TCP_AO_CMAC_AES128] = "cmac(aes128)",
	                                         [TCP_AO_HMAC_SHA256] = "hmac(sha256)"};
	struct ao_add_key option = {.peers = ring->peers,
	                            .prefix_len = ring->prefix_len,
	                            .send_id = key->id,
	                            .receive_id = key->id,
	                            .mac_len = AO_MAC_LEN,
	                            .key_len = (uint8_t)key->secret.len};

	snprintf(option.algorithm, sizeof(option.algorithm), "%s", algorithms[key->algorithm]);
	return key_copy(option.key, sizeof(option.key), &key->secret) &&
	       option_set(ring, AO_OPTION_ADD_KEY, &option, sizeof(option));
}

/* The kernel keeps a key that a connection is using, unless it is given a successor. */
static bool ao_delete(const struct keyring *ring, uint8_t id, const struct tcp_key *successor)
{
	struct ao_delete_key option = {.peers = ring->peers,
	                               .set_current = successor != NULL,
	                               .set_rnext = successor != NULL,
	                               .prefix_len = ring->prefix_len,
	                               .send_id = id,
	                               .receive_id = id,
	                               .current_id = successor ? successor->id : 0,
	                               .rnext_id = successor ? successor->id : 0};

	return option_set(ring, AO_OPTION_DELETE_KEY, &option, sizeof(option));
}

/*
 * Asks the peer to send with that key, which it does once it has it (RFC 5925, 6.1). We send with
 * the key that the peer asks for, unless `send_too` is set. A listener has no such choice.
 */
static bool ao_prefer(const struct keyring *ring, uint8_t id, bool send_too)
{
	struct ao_info option = {
	        .set_current = send_too, .set_rnext = true, .current_id = id, .rnext_id = id};

	return ring->state == TCP_SOCKET_LISTENING ||
	       option_set(ring, AO_OPTION_INFO, &option, sizeof(option));
}

static bool ao_retire(const struct keyring *ring, uint8_t id, const struct tcp_auth *auth)
{
	return ao_delete(ring, id, NULL) ||
	       (errno == EBUSY && auth->count && ao_delete(ring, id, &auth->keys[0]));
}

/* Adds before it deletes, so that a connection always has a key in common with its peer. */
static bool ao_change(const struct keyring *ring, const struct tcp_auth *old,
                      const struct tcp_auth *auth)
{
	for (const struct tcp_key *key = auth->keys; key < auth->keys + auth->count; key++) {
		if (key_held(old, key))
			continue;
		if ((key_find(old, key->id) && !ao_delete(ring, key->id, NULL)) ||
		    !ao_add(ring, key))
			return false;
	}
	if (auth->count && !ao_prefer(ring, auth->keys[0].id, ring->state == TCP_SOCKET_NEW))
		return false;
	for (const struct tcp_key *key = old->keys; key < old->keys + old->count; key++)
		if (!key_find(auth, key->id) && !ao_retire(ring, key->id, auth))
			return false;
	return true;
}

/* To replace a key we delete it and add the new one. In between, a listener with no key for a peer
 * would accept it unauthenticated, so a random key is installed for that moment. */
static bool ao_change_guarded(const struct keyring *ring, const struct tcp_auth *old,
                              const struct tcp_auth *auth)
{
	uint64_t noise[] = {random_u64(), random_u64()};
	struct tcp_key guard = {.algorithm = old->keys[0].algorithm, .secret.len = sizeof(noise)};

	memcpy(guard.secret.bytes, noise, sizeof(noise));
	while (key_find(old, guard.id) || key_find(auth, guard.id))
		guard.id++;
	return ao_add(ring, &guard) && ao_change(ring, old, auth) &&
	       ao_delete(ring, guard.id, NULL);
}

static bool keys_change(const struct keyring *ring, const struct tcp_auth *old,
                        const struct tcp_auth *auth)
{
	if (old->kind != auth->kind) {
		if (old->kind == TCP_AUTH_MD5 && !md5_set(ring, &no_auth.keys[0].secret))
			return false;
		if (old->kind == TCP_AUTH_AO && !ao_change(ring, old, &no_auth))
			return false;
		old = &no_auth;
	}
	if (auth->kind == TCP_AUTH_MD5)
		return md5_set(ring, &auth->keys[0].secret);
	if (auth->kind == TCP_AUTH_NONE)
		return true;
	if (old->count && ring->state == TCP_SOCKET_LISTENING)
		return ao_change_guarded(ring, old, auth);
	return ao_change(ring, old, auth);
}

static const char *kind_name(enum tcp_auth_kind kind)
{
	return kind == TCP_AUTH_AO ? "TCP-AO" : "TCP-MD5";
}

bool tcp_auth_apply(int fd, enum tcp_socket_state state, const struct prefix *peers,
                    const struct tcp_auth *old, const struct tcp_auth *auth, struct error *error)
{
	struct keyring ring = {.fd = fd, .state = state, .prefix_len = peers->len};

	old = old ? old : &no_auth;
	auth = auth ? auth : &no_auth;
	if (tcp_auth_equal(old, auth))
		return true;
	if (state == TCP_SOCKET_CONNECTED && old->kind != auth->kind)
		return error_set(error,
		                 "a live connection cannot change its kind of authentication");
	endpoint_to_sockaddr(&(struct endpoint){.addr = peers->addr}, &ring.peers);
	if (keys_change(&ring, old, auth))
		return true;
	const char *why = errno == ENOMEM ? "the socket has no room for more keys; raise the "
	                                    "sysctl net.core.optmem_max"
	                                  : strerror(errno);

	return error_set(error, "cannot set the %s keys for %s: %s",
	                 kind_name(auth->kind ? auth->kind : old->kind), PREFIX_TEXT(peers), why);
}

bool tcp_auth_supported(enum tcp_auth_kind kind, struct error *error)
{
	struct keyring ring = {.peers.ss_family = AF_INET};
	struct tcp_auth trial = {.kind = kind, .count = 1, .keys[0].secret.len = 16};

	if (kind == TCP_AUTH_NONE)
		return true;
	ring.fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (ring.fd < 0)
		return error_set(error, "cannot open a TCP socket: %s", strerror(errno));
	bool supported = keys_change(&ring, &no_auth, &trial);
	int why = errno;

	close(ring.fd);
	if (supported)
		return true;
	if (why != ENOPROTOOPT)
		return error_set(error, "this kernel refuses %s: %s", kind_name(kind),
		                 strerror(why));
	return error_set(error, "this kernel lacks %s; it needs %s", kind_name(kind),
	                 kind == TCP_AUTH_AO ? "Linux 6.7 or later with CONFIG_TCP_AO"
	                                     : "CONFIG_TCP_MD5SIG");
}
