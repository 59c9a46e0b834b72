/* The module's threads under ThreadSanitizer, which fails the program at a race. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/net/socket.h"
#include "resolver-module/module_conf.h"
#include "resolver-module/report.h"

#define THREADS 4
#define ROUNDS 20000
#define HOLD_EVERY 16

static struct trigger_senders *senders;
static _Atomic usec ticks;

/* A thread, and a listener that answers it, now and then falls silent, and often restarts. */
struct worker {
	struct trigger_sender_io io;
	pthread_t thread;
	struct trigger_status status;
	struct answer answer;
};

static size_t io_send(struct trigger_sender_io *io, UNUSED uint32_t groups, UNUSED unsigned link,
                      const uint8_t *data, size_t len, usec now)
{
	struct worker *worker = CONTAINER_OF(io, struct worker, io);
	uint32_t second = (uint32_t)(now / SECOND);
	struct trigger trigger;

	trigger_parse(data, len, &trigger, &worker->answer);
	if (trigger.token && second % 16 < 12)
		worker->status =
		        (struct trigger_status){true, trigger.token, second / 8, second / 3};
	return 1;
}

static long io_receive(struct trigger_sender_io *io, uint8_t *data, size_t size,
                       UNUSED struct addr *from)
{
	struct worker *worker = CONTAINER_OF(io, struct worker, io);
	struct writer w = writer_of(data, size);

	if (!worker->status.token)
		return -1;
	trigger_status_put(&w, &worker->status);
	worker->status.token = 0;
	return (long)w.len;
}

static void collect(UNUSED const struct lookup *lookup, struct answer *answer)
{
	answer->ttl = 3600;
	answer->addrs[answer->count++] = (struct addr){AFI_IPV4, {10, 2, 0, 1}};
}

static void on_ready(UNUSED struct hold *hold)
{
}

static void *work(void *ctx)
{
	struct trigger_sender *sender = trigger_sender_new(senders, ctx);

	for (uint64_t i = 0; i < ROUNDS; i++) {
		struct lookup lookup = {(const uint8_t *)"\3www\7example", 13, DNS_A,
		                        .digest = i % 100, .collect = collect};
		struct hold hold = {on_ready};
		/* Relaxed, so that the clock does not order the threads for us. */
		usec now = atomic_fetch_add_explicit(&ticks, MSEC, memory_order_relaxed);

		trigger_sender_query(sender, &lookup, now);
		if (i % HOLD_EVERY == 0 && trigger_sender_hold(sender, &lookup, &hold, now))
			trigger_sender_end_hold(sender, &hold);
		trigger_sender_answer(sender, &lookup, now);
	}
	return NULL;
}

static void say(UNUSED const char *text)
{
}

static void threads_share_the_tables_and_the_counters_add_up(UNUSED void **state)
{
	static struct worker workers[THREADS];
	struct error error;
	/* The module's own thread has real sockets, so its checks go to one of ours. */
	int sink = socket_open(AFI_IPV4, SOCK_DGRAM);
	char text[64];

	assert_true(socket_bind(sink, &(struct endpoint){{AFI_IPV4, {127, 0, 0, 1}}}, 0));
	snprintf(text, sizeof(text), "rate = 200 group = {127.0.0.1} port = %u",
	         socket_local(sink).port);
	struct module_conf *conf = conf_parse(&module_conf_schema, "test", text, &error);

	strcpy(conf->metrics_file, "/tmp/premap-metrics-XXXXXX");
	close(mkstemp(conf->metrics_file));
	/* Well ahead of the real clock, which the module's own thread reads. At a whole hour, the
	 * listener has just begun to answer. */
	ticks = (clock_now(&(struct clock){0}) / (60 * MINUTE) + 2) * 60 * MINUTE;
	senders = trigger_senders_new(&conf->sender);
	for (size_t i = 0; i < THREADS; i++) {
		workers[i].io = (struct trigger_sender_io){io_send, io_receive};
		assert_int_equal(pthread_create(&workers[i].thread, NULL, work, &workers[i].io), 0);
	}
	for (size_t i = 0; i < THREADS; i++) {
		report_stop(report_start(senders, conf->metrics_file,
		                         (struct roster_voice){say, say, "group"}));
		pthread_join(workers[i].thread, NULL);
	}
	uint64_t ready = trigger_senders_count(senders, COUNT_holds_ready);
	uint64_t expired = trigger_senders_count(senders, COUNT_holds_expired);

	struct stat written;

	assert_true(stat(conf->metrics_file, &written) == 0 && written.st_size > 0);
	unlink(conf->metrics_file);
	assert_true(ready > 0 && expired > 0);
	assert_int_equal(trigger_senders_count(senders, COUNT_triggers_sent) +
	                         trigger_senders_count(senders, COUNT_triggers_suppressed) +
	                         trigger_senders_count(senders, COUNT_triggers_limited),
	                 (uint64_t)THREADS * ROUNDS * 2 + ready + expired);
	close(sink);
	trigger_senders_free(senders);
	conf_free(&module_conf_schema, conf);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(threads_share_the_tables_and_the_counters_add_up),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
