/* Taking a server's Restart notice (wire/notice.h). */
#pragma once

#include "base/net/net.h"
#include "wire/notice.h"

/* A zeroed one has seen no notice. */
struct restart_guard {
	uint64_t stamp;
	usec taken_at;
};

/*
 * True for an authentic and new notice, at most twice a second; `started` is then when the server
 * started, on our clock. An old stamp passes after a minute, since its clock may have been set back.
 */
static inline bool restart_take(struct restart_guard *guard, const struct datagram *datagram,
                                const struct secret *key, usec now, usec *started)
{
	struct site_notice notice;

	if (now - guard->taken_at < SECOND / 2 || !site_notice_parse(datagram->data, datagram->len, &notice) ||
	    notice.kind != NOTICE_RESTART || !site_notice_verify(datagram->data, datagram->len, key, &notice) ||
	    (notice.stamp <= guard->stamp && now - guard->taken_at < MINUTE))
		return false;
	*guard = (struct restart_guard){notice.stamp, now};
	*started = notice.uptime_ms == UINT32_MAX ? 0 : now - notice.uptime_ms * MSEC;
	return true;
}
