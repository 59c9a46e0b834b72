#include "lisp/channel.h"

#include "base/log.h"

void channel_reply(struct channel *channel, const struct reliable_message *message)
{
	uint8_t bytes[2 * LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	reliable_message_put(&w, message);
	if (!w.full)
		stream_write(channel->stream, bytes, w.len);
}

void channel_send(struct channel *channel, struct reliable_message *message)
{
	message->id = channel->next_id++;
	channel_reply(channel, message);
}

void channel_refuse(struct channel *channel, const struct reliable_frame *offender,
                    enum reliable_error code)
{
	struct reliable_message error = {
	        .type = RELIABLE_ERROR, .code = (uint8_t)code, .offender = *offender};

	/* A peer that sends nonsense and reads nothing must not grow our backlog. */
	if (offender->type == RELIABLE_ERROR ||
	    stream_backlog(channel->stream) >= 2 * STREAM_HIGH_WATER)
		return;
	channel_send(channel, &error);
	++*channel->errors;
	log_limited(
	        LEVEL_WARNING, "%s sent %s message of type %u", ADDR_TEXT(&channel->stream->peer),
	        code == RELIABLE_UNKNOWN_TYPE ? "an unexpected" : "a malformed", offender->type);
}

enum channel_event channel_read(struct channel *channel, struct reader *r,
                                struct reliable_frame *frame, struct reliable_message *message)
{
	struct reader ahead = *r;
	unsigned code;

	*frame = (struct reliable_frame){0};
	if (!reliable_frame_parse(&ahead, frame)) {
		if (ahead.status == WIRE_SHORT)
			return CHANNEL_NOTHING;
		channel_refuse(channel, frame, RELIABLE_BAD_FORMAT);
		return CHANNEL_BROKEN;
	}
	*r = ahead;
	code = reliable_message_parse(frame, message);
	if (code) {
		channel_refuse(channel, frame, code);
		return CHANNEL_NOTHING;
	}
	if (message->type != RELIABLE_ERROR)
		return CHANNEL_MESSAGE;
	++*channel->errors;
	log_limited(LEVEL_WARNING, "%s reports error %u in our message of type %u",
	            ADDR_TEXT(&channel->stream->peer), message->code, message->offender.type);
	return CHANNEL_NOTHING;
}

const char *rejection_text(unsigned reason)
{
	switch (reason) {
	case REJECTION_NOT_SITE_PREFIX:
		return "not a prefix of the site";
	case REJECTION_AUTHENTICATION:
		return "authentication failed";
	case REJECTION_LOCATORS:
		return "locators not allowed";
	default:
		return "no reason given";
	}
}
