/* Taking a server's Restart notice (wire/notice.h). */
#pragma once

#include "base/net/net.h"
#include "wire/notice.h"

/* A zeroed one has seen no notice. */
struct restart_guard {
	uint64_t highest, highest_old; /* of the stamps taken, and of those that were too low */
	usec taken_at;
};

/*
 * True for an authentic and new notice, at most twice a second unless the server has started
 * again; `started` is then when it started, on our clock. A server's clock may have been set back,
 * so lower stamps pass too: one a minute, and only while they rise. No notice can thus be replayed
 * more than once.
 */
static inline bool restart_take(struct restart_guard *guard, const struct datagram *datagram,
                                const struct secret *key, usec now, usec *started)
{
	struct site_notice notice;

	if (!site_notice_parse(datagram->data, datagram->len, &notice) ||
	    notice.kind != NOTICE_RESTART ||
	    now - guard->taken_at < MIN(SECOND / 2, notice.uptime_ms * MSEC + SECOND / 10) ||
	    !site_notice_verify(datagram->data, datagram->len, key, &notice))
		return false;
	if (notice.stamp > guard->highest)
		guard->highest = notice.stamp;
	else if (notice.stamp < guard->highest && notice.stamp > guard->highest_old &&
	         now - guard->taken_at >= MINUTE)
		guard->highest_old = notice.stamp;
	else
		return false;
	guard->taken_at = now;
	*started = notice.uptime_ms == UINT32_MAX ? 0 : now - notice.uptime_ms * MSEC;
	return true;
}
