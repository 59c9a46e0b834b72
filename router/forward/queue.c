#include "router/forward/queue.h"

#include <stdlib.h>

struct waiting {
	struct link link;
	struct packet packet;
	uint8_t data[];
};

static void expire(void *ctx)
{
	struct queue *queue = ctx;
	usec now = clock_now(queue->timer.clock);

	LIST_EACH (struct queue_line, line, &queue->by_age, by_age) {
		usec left = line->since + queue->limits.wait - now;

		if (left > 0) {
			timer_start(&queue->timer, left);
			return;
		}
		queue->expired(queue->ctx, line);
	}
}

void queue_init(struct queue *queue, struct clock *clock,
                void (*expired)(void *ctx, struct queue_line *line), void *ctx)
{
	*queue = (struct queue){.expired = expired, .ctx = ctx};
	list_init(&queue->by_age);
	timer_init(&queue->timer, clock, expire, queue);
}

void queue_clear(struct queue *queue)
{
	LIST_EACH (struct queue_line, line, &queue->by_age, by_age)
		queue_release(queue, line, NULL, NULL);
	timer_stop(&queue->timer);
}

struct queue_line *queue_find(const struct queue *queue, const struct prefix *destination)
{
	return tree_find(&queue->lines, destination);
}

static struct queue_line *open_line(struct queue *queue, const struct prefix *destination,
                                    const struct addr *source)
{
	struct queue_line *line = NEW(struct queue_line);

	line->destination = *destination;
	line->source = *source;
	line->since = clock_now(queue->timer.clock);
	list_init(&line->packets);
	list_append(&queue->by_age, &line->by_age);
	tree_insert(&queue->lines, &line->node, destination);
	queue->bytes += sizeof(*line);
	timer_hasten(&queue->timer, queue->limits.wait);
	return line;
}

bool queue_add(struct queue *queue, const struct prefix *destination, const struct packet *packet)
{
	struct queue_line *line = queue_find(queue, destination);
	size_t size = sizeof(struct waiting) + packet->ip.len;

	if ((line ? line->count : 0) >= queue->limits.packets ||
	    queue->bytes + size + (line ? 0 : sizeof(*line)) > queue->limits.bytes)
		return false;
	if (!line)
		line = open_line(queue, destination, &packet->ip.source);
	struct waiting *waiting = must_alloc(size);

	waiting->packet = *packet;
	waiting->packet.data = memcpy(waiting->data, packet->data, packet->ip.len);
	list_append(&line->packets, &waiting->link);
	line->count++;
	queue->packets++;
	queue->bytes += size;
	return true;
}

void queue_release(struct queue *queue, struct queue_line *line,
                   void (*send)(void *ctx, const struct prefix *destination, struct packet *packet),
                   void *ctx)
{
	tree_remove(&queue->lines, &line->node);
	list_remove(&line->by_age);
	LIST_EACH (struct waiting, waiting, &line->packets, link) {
		queue->bytes -= sizeof(*waiting) + waiting->packet.ip.len;
		if (send)
			send(ctx, &line->destination, &waiting->packet);
		free(waiting);
	}
	queue->packets -= line->count;
	queue->bytes -= sizeof(*line);
	free(line);
}
