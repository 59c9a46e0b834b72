/*
 * delay MICROSECONDS FD FD: a cable with a fixed one-way delay between two open TAP devices, for
 * kernels without netem. It runs until it is killed or a device goes away.
 */
#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#include "base/util.h"

/* Room for 100 ms of 160,000 frames a second. While it is full, the device's own queue fills. */
#define SLOTS 16384
#define FRAME_MAX 1536
#define BATCH 64

struct direction {
	int from, to;
	size_t first, count;
	struct frame {
		usec due;
		size_t len;
		uint8_t bytes[FRAME_MAX];
	} frames[SLOTS];
};

static usec now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * SECOND + time.tv_nsec / 1000;
}

static void take(struct direction *way, usec delay)
{
	for (int i = 0; i < BATCH && way->count < SLOTS; i++) {
		struct frame *frame = &way->frames[(way->first + way->count) % SLOTS];
		ssize_t len = read(way->from, frame->bytes, sizeof(frame->bytes));

		if (len < 0 && errno != EAGAIN)
			exit(EXIT_RUNTIME);
		if (len <= 0)
			return;
		frame->len = MIN((size_t)len, sizeof(frame->bytes));
		frame->due = now() + delay;
		way->count++;
	}
}

/* Returns the time until the next frame is due. */
static usec release(struct direction *way)
{
	for (; way->count; way->count--, way->first = (way->first + 1) % SLOTS) {
		const struct frame *frame = &way->frames[way->first];
		usec left = frame->due - now();

		if (left > 0)
			return left;
		/* EIO: the device is down, and the frame is lost as on a real cable. */
		if (write(way->to, frame->bytes, frame->len) < 0 && errno != EIO)
			exit(EXIT_RUNTIME);
	}
	way->first = 0;
	return MINUTE;
}

int main(int argc, char **argv)
{
	static struct direction ways[2];

	if (argc != 4) {
		fputs("usage: delay MICROSECONDS FD FD\n", stderr);
		return EXIT_USAGE;
	}
	usec delay = strtol(argv[1], NULL, 10);

	ways[0].from = ways[1].to = (int)strtol(argv[2], NULL, 10);
	ways[1].from = ways[0].to = (int)strtol(argv[3], NULL, 10);
	/* A cable does not wait for a busy CPU. Where this is refused, it is only less exact. */
	sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = 1});
	prctl(PR_SET_TIMERSLACK, 1);
	for (;;) {
		struct pollfd fds[2];
		usec wait = MINUTE;

		for (int i = 0; i < 2; i++) {
			usec left = release(&ways[i]);

			wait = MIN(wait, left);
			fds[i] = (struct pollfd){ways[i].from, ways[i].count < SLOTS ? POLLIN : 0};
		}
		ppoll(fds, 2, &(struct timespec){wait / SECOND, wait % SECOND * 1000}, NULL);
		for (int i = 0; i < 2; i++) {
			if (fds[i].revents & (POLLERR | POLLNVAL))
				return EXIT_RUNTIME;
			if (fds[i].revents)
				take(&ways[i], delay);
		}
	}
}
