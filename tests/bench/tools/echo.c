/* echo ADDRESS: sends each datagram back, in batches. No server on these sockets can be faster. */
#include <stdio.h>

#include "tests/bench/tools/tool.h"

int main(int argc, char **argv)
{
	static struct batch batch;

	if (argc != 2)
		errx(EXIT_USAGE, "usage: echo ADDRESS");
	struct endpoint local = tool_endpoint(argv[1]);
	int fd = tool_socket(&local);

	fputs("ready\n", stderr);
	for (int count = BATCH;;) {
		batch_reset(&batch, count);
		count = recvmmsg(fd, batch.messages, BATCH, MSG_WAITFORONE, NULL);
		for (int i = 0; i < count; i++)
			batch.vectors[i].iov_len = batch.messages[i].msg_len;
		if (count > 0)
			sendmmsg(fd, batch.messages, count, 0);
	}
}
