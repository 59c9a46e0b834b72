/* How a batch is sent when the kernel refuses it. The two calls that send are replaced here. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <errno.h>

#include "router/host/sender.h"

static int refusal;
static unsigned wholes, singles;

ssize_t sendmsg(UNUSED int fd, UNUSED const struct msghdr *message, UNUSED int flags)
{
	wholes++;
	errno = refusal;
	return refusal ? -1 : 1;
}

/* Takes only a few at a time, as it may. */
#ifdef __GLIBC__
typedef int send_flags;
#else
typedef unsigned send_flags;
#endif

int sendmmsg(UNUSED int fd, UNUSED struct mmsghdr *vmessages, unsigned vlen,
             UNUSED send_flags flags)
{
	singles += MIN(vlen, 3);
	return (int)MIN(vlen, 3);
}

static void expect(struct tunnel_sender *sender, bool whole, unsigned want_wholes,
                   unsigned want_singles)
{
	static const struct addr loopback = {AFI_IPV4, {127, 0, 0, 1}};
	static struct batch batch = {.count = 10, .size = 1000};

	wholes = singles = 0;
	assert_int_equal(
	        tunnel_sender_send(sender, &(struct envelope){&loopback, &loopback, .whole = whole},
	                           &batch),
	        0);
	assert_int_equal(wholes, want_wholes);
	assert_int_equal(singles, want_singles);
}

static void test_a_refused_batch_goes_singly_for_a_while(UNUSED void **state)
{
	static const int refusals[] = {EIO, EINVAL};
	static struct clock fake = {.fake_now = 60 * MINUTE};
	static struct paths paths = {.clock = &fake};
	struct error error;

	paths.egress = egress_new();
	struct tunnel_sender *sender = tunnel_sender_open(&paths, &error);

	assert_non_null(sender);
	expect(sender, false, 0, 10);
	for (size_t i = 0; i < ARRAY_LEN(refusals); i++) {
		refusal = refusals[i];
		expect(sender, true, 1, 10);
		refusal = 0;
		expect(sender, true, 0, 10);
		clock_advance(&fake, SECOND);
		expect(sender, true, 1, 0);
	}
	tunnel_sender_close(sender);
	egress_free(paths.egress);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(test_a_refused_batch_goes_singly_for_a_while),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
