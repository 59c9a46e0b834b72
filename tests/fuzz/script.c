#include "tests/fuzz/script.h"

#include "wire/ecm.h"
#include "wire/reply.h"

#define STEPS_MAX 32
#define PAUSES_MAX (200 * SECOND) /* in all: past a registration's timeout */
#define STEP_SIZE_MAX 4096
#define PAUSE_SHIFT 3
#define SETTLE (300 * MSEC) /* past the server's wait for a connection's first byte */
#define NONCE_AT 4 /* in a Map-Reply and a Map-Notify; also where a bulk reply has its ID */
#define SUBSCRIBE_NONCE_AT 8

static void hear(void *ctx, const struct datagram *datagram)
{
	struct player *player = ctx;
	const struct reader whole = reader_of(datagram->data, datagram->len);
	struct reader r = whole;
	struct map_subscribe subscribe;
	struct map_register message;
	struct map_request request;
	struct ecm ecm;

	if (ecm_parse(&r, &ecm) && map_request_parse(&ecm.message, &request)) {
		player->request_nonce = request.nonce;
		if (request.has_id)
			player->pubsub_nonce = request.nonce;
	}
	r = whole;
	if (map_register_parse(&r, &message))
		player->register_nonce = message.auth.nonce;
	r = whole;
	if (map_subscribe_parse(&r, &subscribe))
		player->subscribe_nonce = subscribe.auth.nonce;
}

/* A rejection quotes the peer's EID, also one of a kind that we cannot read. */
static bool rejects_unsupported_eid(const struct reliable_frame *frame)
{
	struct reader body = frame->body;
	bool lcaf;

	get_span(&body, 4); /* the reason, two reserved bytes and the prefix's length */
	eid_get(&body, &lcaf);
	return frame->type == RELIABLE_REJECTION && body.status == WIRE_UNSUPPORTED;
}

/* Whatever it was sent, the subject must write only whole, sound messages. */
static size_t input(void *ctx, const uint8_t *data, size_t len)
{
	struct player *player = ctx;
	struct reader r = reader_of(data, len);
	struct reliable_message message;
	struct reliable_frame frame;
	struct bulk_request request;
	struct bulk_reply reply;

	if (*data != BULK_FIRST_BYTE)
		assert(!reliable_frame_parse(&r, &frame) ||
		       !reliable_message_parse(&frame, &message) ||
		       rejects_unsupported_eid(&frame));
	else if (player->dials)
		bulk_reply_parse(&r, &reply);
	else if (bulk_request_parse(&r, &request))
		player->transaction = request.id;
	assert(reader_ok(&r) || r.status == WIRE_SHORT);
	return reader_ok(&r) ? r.at : 0;
}

static void hang_up(void *ctx, const char *why UNUSED)
{
	struct player *player = ctx;

	if (player->stream)
		stream_close(player->stream);
	player->stream = NULL;
}

static const struct stream_handler handler = {.input = input, .down = hang_up};

static void accepted(void *ctx, struct stream *stream)
{
	struct player *player = ctx;

	hang_up(player, NULL);
	player->stream = stream;
	stream->handler = &handler;
	stream->ctx = player;
}

void player_start(struct player *player, const char *own, const char *subject, bool dials)
{
	*player =
	        (struct player){sim_new(1), .to = sim_endpoint(subject, SIM_PORT), .dials = dials};
	player->host = sim_host(player->sim, own);
	player->subject = sim_host(player->sim, subject);
	player->sim->split = SIM_SPLIT_RANDOM;
	sim_receive(player->host, hear, player);
	sim_listen(player->host, accepted, player);
}

static void sign(uint8_t *bytes, size_t len)
{
	struct reader r = reader_of(bytes, len), again = r;
	struct map_subscribe subscribe;
	struct map_register message;

	if (map_register_parse(&r, &message))
		auth_sign(bytes, len, &message.auth, &sample_key);
	else if (map_subscribe_parse(&again, &subscribe))
		auth_sign(bytes, len, &subscribe.auth, &sample_key);
}

static void mend_datagram(struct player *player, struct writer *w)
{
	unsigned type = lisp_type(w->data, w->len);

	if (type == LISP_MAP_REPLY) {
		/* The last bit of its nonce makes it a push. */
		bool push = w->len > NONCE_AT + 7 && w->data[NONCE_AT + 7] & 1;

		patch_uint(w, NONCE_AT, push ? player->subscribe_nonce : player->request_nonce, 8);
		if (push)
			seal_put(w, ++player->pushes, &sample_key);
	} else if (type == LISP_MAP_NOTIFY && player->pubsub_nonce && w->len > NONCE_AT + 7) {
		/* The last byte of its nonce counts the publications. */
		patch_uint(w, NONCE_AT, player->pubsub_nonce + w->data[NONCE_AT + 7], 8);
	} else if (type == LISP_MAP_NOTIFY || type == LISP_MAP_NOTIFY_ACK) {
		patch_uint(w, NONCE_AT, player->register_nonce, 8);
	} else if (!player->dials && lisp_subtype(w->data, w->len) == LISP_SUBTYPE_SUBSCRIBE) {
		patch_uint(w, SUBSCRIBE_NONCE_AT, player->subscribe_nonce, 8);
	}
	sign(w->data, w->len);
}

static void mend_stream(const struct player *player, struct writer *w)
{
	struct reader r = reader_of(w->data, w->len), again = r;
	struct reliable_message message;
	struct reliable_frame frame;
	struct bulk_reply reply;

	if (bulk_reply_parse(&r, &reply) && !reply.id)
		patch_uint(w, NONCE_AT, player->transaction, 4);
	if (reliable_frame_parse(&again, &frame) && !reliable_message_parse(&frame, &message) &&
	    message.inner.len)
		sign(w->data + (message.inner.data - w->data), message.inner.len);
}

static void send_step(struct player *player, unsigned flags, struct writer *w)
{
	struct net *net = &player->host->net;

	if (flags & STEP_DATAGRAM) {
		if (!(flags & STEP_UNMENDED))
			mend_datagram(player, w);
		net->send(net, &player->to, NULL, w->data, w->len);
		return;
	}
	if (!(flags & STEP_UNMENDED))
		mend_stream(player, w);
	if (!player->stream && player->dials)
		player->stream = net->connect(net, &player->to, NULL, &handler, player);
	if (player->stream && w->len)
		stream_write(player->stream, w->data, w->len);
}

void player_play(struct player *player, const uint8_t *data, size_t size)
{
	struct reader r = reader_of(data, size);
	uint8_t bytes[STEP_SIZE_MAX + SEAL_SIZE];
	usec left = PAUSES_MAX;

	sim_run(player->sim, SETTLE);
	for (unsigned step = 0; step < STEPS_MAX && reader_left(&r); step++) {
		struct writer w = WRITER_OF(bytes);
		unsigned flags = get_u8(&r);
		size_t len = get_u16(&r) % STEP_SIZE_MAX;
		usec pause = flags >> PAUSE_SHIFT;

		put_rest(&w, get_reader(&r, MIN(len, reader_left(&r))));
		if (flags & STEP_HANG_UP)
			hang_up(player, NULL);
		send_step(player, flags, &w);
		usec wait = MIN(left, pause * pause * pause * 8 * MSEC);

		left -= wait;
		sim_run(player->sim, pause ? SETTLE + wait : 10 * MSEC);
	}
	sim_run(player->sim, SETTLE);
	hang_up(player, NULL);
}

void step_put(struct writer *w, unsigned flags, void (*put)(struct writer *w, struct prng *prng),
              struct prng *prng)
{
	uint8_t bytes[STEP_SIZE_MAX];
	struct writer body = WRITER_OF(bytes);

	put(&body, prng);
	put_u8(w, flags | 1 << PAUSE_SHIFT);
	put_u16(w, body.len);
	put_bytes(w, bytes, body.len);
}

void *script_conf(const struct conf_schema *schema, const char *text, void **conf)
{
	struct error error;

	if (!*conf && !(*conf = conf_parse(schema, "fuzz.conf", text, &error))) {
		fprintf(stderr, "%s\n", error.text);
		abort();
	}
	return *conf;
}
