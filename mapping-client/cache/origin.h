/* Why a mapping is in the map-cache. */
#pragma once

enum origin {
	ORIGIN_MISS,        /* a packet, or a router that we serve, needed it */
	ORIGIN_TRIGGER,     /* a trigger, by name or by address */
	ORIGIN_RETURN_PATH, /* a far site is about to talk to us */
	ORIGIN_SUBSCRIPTION,
	ORIGIN_BULK,
	ORIGIN_REFRESH, /* in use and about to expire, or solicited */
	ORIGIN_COUNT,
};

static inline const char *origin_name(enum origin origin)
{
	static const char *const names[] = {"miss",         "trigger", "return-path",
	                                    "subscription", "bulk",    "refresh"};

	return names[origin];
}
