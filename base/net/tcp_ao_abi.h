/* Linux's interface to TCP-AO, since 6.7. The C library's headers may be older than the kernel. */
#pragma once

#include <sys/socket.h>

#include "base/util.h"

enum {
	AO_OPTION_ADD_KEY = 38,
	AO_OPTION_DELETE_KEY = 39,
	AO_OPTION_INFO = 40,
};

struct ao_add_key {
	struct sockaddr_storage peers;
	char algorithm[64];
	int32_t ifindex;
	uint32_t set_current : 1, set_rnext : 1, unused : 30;
	uint16_t padding;
	uint8_t prefix_len, send_id, receive_id, mac_len, flags, key_len;
	uint8_t key[80];
} __attribute__((aligned(8)));

struct ao_delete_key {
	struct sockaddr_storage peers;
	int32_t ifindex;
	uint32_t set_current : 1, set_rnext : 1, unused : 30;
	uint16_t padding;
	uint8_t prefix_len, send_id, receive_id, current_id, rnext_id, flags;
} __attribute__((aligned(8)));

struct ao_info {
	uint32_t set_current : 1, set_rnext : 1, unused : 30;
	uint16_t padding;
	uint8_t current_id, rnext_id;
	uint64_t counters[5];
} __attribute__((aligned(8)));

_Static_assert(sizeof(struct ao_add_key) == 288, "struct tcp_ao_add");
_Static_assert(sizeof(struct ao_delete_key) == 144, "struct tcp_ao_del");
_Static_assert(sizeof(struct ao_info) == 48, "struct tcp_ao_info_opt");
