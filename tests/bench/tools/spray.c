/* spray FIRST PREFIXES PACKETS: small datagrams to port 9 of a host in each /28 from FIRST on. */
#include "tests/bench/tools/tool.h"

#define PAYLOAD 18   /* makes the smallest Ethernet frame */
#define STRIDE 38197 /* a prime, so that neighbours in a table are not used in turn */

int main(int argc, char **argv)
{
	static struct batch batch;

	if (argc != 4)
		errx(EXIT_USAGE, "usage: spray FIRST PREFIXES PACKETS");
	struct endpoint first = tool_endpoint(argv[1]);
	uint32_t prefixes = tool_number(argv[2]), packets = tool_number(argv[3]), base;
	int fd = tool_socket(&(struct endpoint){{AFI_IPV4}});

	memcpy(&base, first.addr.bytes, sizeof(base));
	batch_reset(&batch, BATCH);
	for (uint64_t sent = 0; sent < packets; sent += BATCH) {
		for (int i = 0; i < BATCH; i++) {
			uint32_t host =
			        ntohl(base) + 16 * (uint32_t)((sent + i) * STRIDE % prefixes) + 1;

			batch.peers[i] = (struct sockaddr_in){AF_INET, htons(9), {htonl(host)}};
			batch.vectors[i].iov_len = PAYLOAD;
		}
		if (sendmmsg(fd, batch.messages, BATCH, 0) < 0)
			err(EXIT_RUNTIME, "cannot send");
	}
	return 0;
}
