#include "tests/unit/support/world/trace.h"

#include <stdarg.h>
#include <stdio.h>

#include "tests/unit/support/world/message.h"
#include "tests/unit/support/world/story.h"

static bool begin_line(const struct world *world, const char *who)
{
	if (!(world->flags & RUN_VERBOSE))
		return false;
	printf("%8.3f %-6s ", in_seconds(world_now(world) - SIM_START), who);
	return true;
}

void trace_line(const struct world *world, const char *who, const char *format, ...)
{
	va_list args;

	if (!begin_line(world, who))
		return;
	va_start(args, format);
	vprintf(format, args);
	va_end(args);
	putchar('\n');
}

void trace_event(const struct world *world, const struct event *event, bool begins)
{
	if (!begin_line(world, "======"))
		return;
	story_event(event);
	puts(begins ? "" : ": over");
}

void trace_configuration(const struct node *node, const char *text)
{
	if (!begin_line(node->world, node_name(node->id)))
		return;
	fputs(node->conf ? "reloads: " : "starts: ", stdout);
	for (; *text; text++)
		if (*text != '\t')
			putchar(*text == '\n' ? ' ' : *text);
	putchar('\n');
}

void trace_flow(const struct world *world, const struct flow *flow, const struct node *where,
                const char *what)
{
	if (begin_line(world, node_name(where->id)))
		printf("flow %s > %s: %s\n", PREFIX_TEXT(&flow->from->eid),
		       PREFIX_TEXT(&flow->to->eid), what);
}

/* As "> B1": a router's second uplink is marked with an apostrophe. */
static bool begin_message(struct world *world, const struct addr *from, const struct addr *to)
{
	unsigned from_uplink = 0, to_uplink = 0;

	if (!(world->flags & RUN_VERBOSE))
		return false;
	const struct node *sender = world_node_at(world, from, &from_uplink);
	const struct node *receiver = world_node_at(world, to, &to_uplink);
	char who[16];

	snprintf(who, sizeof(who), "%s%s", sender ? node_name(sender->id) : "?",
	         from_uplink ? "'" : "");
	begin_line(world, who);
	printf("> %s%s ", receiver ? node_name(receiver->id) : ADDR_TEXT(to), to_uplink ? "'" : "");
	return true;
}

void trace_datagram(struct world *world, const struct sim_packet *packet, bool lost)
{
	if (!begin_message(world, &packet->from.addr, &packet->to.addr))
		return;
	message_print(packet->data, packet->len);
	puts(lost ? " (lost)" : "");
}

void trace_stream(void *world, const struct addr *from, const struct addr *to, const uint8_t *data,
                  size_t len)
{
	if (!begin_message(world, from, to))
		return;
	fputs("TCP", stdout);
	message_print_stream(data, len);
	putchar('\n');
}
