/*
 * triggers LOCAL GROUP RATE COUNT: sends DNS answers for ever new prefixes, evenly paced, and is
 * the listener's Map-Resolver. For each Map-Request it prints the microseconds from just before
 * the trigger was sent until the kernel had the request here.
 */
#include <stdio.h>
#include <sys/prctl.h>

#include "base/mem.h"
#include "tests/bench/tools/tool.h"
#include "wire/ecm.h"
#include "wire/reply.h"
#include "wire/request.h"
#include "wire/trigger.h"

struct run {
	int fd;
	struct endpoint local, group;
	uint32_t count;
	struct timing {
		usec sent, heard;
	} * timings;
};

static void send_to(const struct run *run, const struct endpoint *to, const struct writer *w)
{
	struct sockaddr_storage address;

	if (sendto(run->fd, w->data, w->len, 0, (struct sockaddr *)&address,
	           endpoint_to_sockaddr(to, &address)) < 0)
		err(EXIT_RUNTIME, "%s", ENDPOINT_TEXT(to));
}

static void send_trigger(struct run *run, uint32_t index)
{
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = {bytes, sizeof(bytes)};
	struct addr host = table_host(index);
	struct trigger trigger = {TRIGGER_RESPONSE, .qtype = 1, .addrs = &host, .addr_count = 1,
	                          .ttl = 300};
	char name[32];

	snprintf(name, sizeof(name), "host%u.example", index);
	name_parse(name, &trigger.name);
	trigger_put(&w, &trigger, index);
	run->timings[index].sent = tool_now();
	send_to(run, &run->group, &w);
}

static void answer(struct run *run, struct reader *r, usec heard)
{
	struct ecm ecm;
	struct map_request request;
	struct question question;
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = {bytes, sizeof(bytes)};

	if (!ecm_parse(r, &ecm) || !map_request_parse(&ecm.message, &request) ||
	    !questions_next(&request.questions, &question))
		return;
	struct record record = {prefix_cut(&question.eid, 28), TTL_DEFAULT, .locator_count = 1,
	                        .locators = {locator_of(&run->local.addr)}};
	struct reader address = reader_of(question.eid.addr.bytes, 4);
	uint32_t index = (get_u32(&address) - (10U << 24)) / 16;

	if (index < run->count && !run->timings[index].heard)
		run->timings[index].heard = heard;
	map_reply_begin(&w, request.nonce, false);
	map_reply_add(&w, &record);
	send_to(run, &(struct endpoint){request.rlocs[0], ecm.from.port}, &w);
}

static void serve(struct run *run)
{
	for (;;) {
		uint8_t data[2048];
		_Alignas(struct cmsghdr) char control[64];
		struct msghdr message = {.msg_iov = &(struct iovec){data, sizeof(data)},
		                         .msg_iovlen = 1,
		                         .msg_control = control,
		                         .msg_controllen = sizeof(control)};
		ssize_t len = recvmsg(run->fd, &message, MSG_DONTWAIT);
		struct timeval stamp;

		if (len < 0)
			return;
		memcpy(&stamp, CMSG_DATA((struct cmsghdr *)control), sizeof(stamp));
		answer(run, &(struct reader){data, len}, stamp.tv_sec * SECOND + stamp.tv_usec);
	}
}

static void sleep_until(usec time)
{
	clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME,
	                &(struct timespec){time / SECOND, time % SECOND * 1000}, NULL);
}

int main(int argc, char **argv)
{
	if (argc != 5)
		errx(EXIT_USAGE, "usage: triggers LOCAL GROUP RATE COUNT");
	struct run run = {.local = tool_endpoint(argv[1]),
	                  .group = tool_endpoint(argv[2]),
	                  .count = tool_number(argv[4])};
	uint32_t rate = tool_number(argv[3]);

	run.timings = must_alloc(run.count * sizeof(*run.timings));
	run.fd = tool_socket(&run.local);
	setsockopt(run.fd, SOL_SOCKET, SO_TIMESTAMP, &(int){1}, sizeof(int));
	prctl(PR_SET_TIMERSLACK, 1);
	usec start = tool_now() + 50 * MSEC;

	for (uint32_t i = 0; i < run.count; i++) {
		sleep_until(start + i * SECOND / rate);
		send_trigger(&run, i);
		serve(&run);
	}
	sleep_until(tool_now() + 200 * MSEC);
	serve(&run);
	for (uint32_t i = 0; i < run.count; i++)
		if (run.timings[i].heard)
			printf("%ld\n", (long)(run.timings[i].heard - run.timings[i].sent));
	free(run.timings);
	return 0;
}
