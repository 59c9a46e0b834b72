/* What both ends of a reliable session do alike: framing, Message IDs and Error Notifications. */
#pragma once

#include "base/net/net.h"
#include "wire/reliable.h"

struct channel {
	struct stream *stream;
	uint32_t next_id;
	uint64_t *errors; /* counts Error Notifications, sent or received */
};

enum channel_event {
	CHANNEL_NOTHING, /* more bytes must come, or the message has been dealt with */
	CHANNEL_MESSAGE,
	CHANNEL_BROKEN, /* the framing is lost, and the peer has been told: close the stream */
};

/* Takes at most one message from the reader. */
enum channel_event channel_read(struct channel *channel, struct reader *r,
                                struct reliable_frame *frame, struct reliable_message *message);
/* Sends it with the next Message ID, or with the one that it has. */
void channel_send(struct channel *channel, struct reliable_message *message);
void channel_reply(struct channel *channel, const struct reliable_message *message);
/* Answers with an Error Notification, unless the offender is one (section 6). */
void channel_refuse(struct channel *channel, const struct reliable_frame *offender,
                    enum reliable_error code);

static inline bool channel_full(const struct channel *channel)
{
	return stream_backlog(channel->stream) >= STREAM_HIGH_WATER;
}

/* An enum rejection_reason in words. */
const char *rejection_text(unsigned reason);
