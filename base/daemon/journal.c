#include "base/daemon/journal.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <unistd.h>

#include "base/log.h"

#define HEADER_SIZE 4
#define CHECK_SIZE 8
#define RECORD_MAX (HEADER_SIZE + JOURNAL_ENTRY_MAX + CHECK_SIZE)
#define OPEN_FLAGS (O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC)

bool journal_append(struct journal *journal, const char *path, unsigned version,
                    const struct writer *entry)
{
	uint8_t bytes[RECORD_MAX], digest[SHA256_DIGEST_LENGTH];
	struct writer w = WRITER_OF(bytes);

	if (!journal->open) {
		int fd = open(path, O_WRONLY | O_CREAT | O_APPEND | OPEN_FLAGS, 0600);

		if (fd < 0)
			return false;
		*journal = (struct journal){true, fd, (size_t)lseek(fd, 0, SEEK_END)};
	}
	put_u16(&w, entry->len);
	put_u16(&w, version);
	put_bytes(&w, entry->data, entry->len);
	put_bytes(&w, SHA256(bytes, w.len, digest), CHECK_SIZE);
	errno = ENOSPC;
	if (journal->size >= JOURNAL_MAX)
		return false;
	ssize_t done = write(journal->fd, bytes, w.len);

	if (done == (ssize_t)w.len)
		journal->size += w.len;
	else if (done > 0 && ftruncate(journal->fd, (off_t)journal->size) != 0)
		journal->size = JOURNAL_MAX; /* nothing could be read past half an entry */
	return done == (ssize_t)w.len;
}

void journal_close(struct journal *journal)
{
	if (journal->open)
		close(journal->fd);
	journal->open = false;
}

static bool read_record(FILE *in, uint8_t *bytes, unsigned *version, struct reader *entry)
{
	struct reader header = reader_of(bytes, fread(bytes, 1, HEADER_SIZE, in));
	uint8_t digest[SHA256_DIGEST_LENGTH];
	size_t len = get_u16(&header);

	*version = get_u16(&header);
	*entry = reader_of(bytes + HEADER_SIZE, len);
	return reader_ok(&header) && len <= JOURNAL_ENTRY_MAX &&
	       fread(bytes + HEADER_SIZE, len + CHECK_SIZE, 1, in) == 1 &&
	       memcmp(SHA256(bytes, HEADER_SIZE + len, digest), bytes + HEADER_SIZE + len,
	              CHECK_SIZE) == 0;
}

void journal_replay(const char *path,
                    void (*take)(void *ctx, unsigned version, struct reader *entry), void *ctx)
{
	int fd = open(path, O_RDWR | OPEN_FLAGS);
	FILE *in = fd < 0 ? NULL : fdopen(fd, "r");
	uint8_t bytes[RECORD_MAX];
	struct reader entry;
	unsigned version;
	off_t good = 0;

	if (!in) {
		if (fd >= 0)
			close(fd);
		return;
	}
	for (; read_record(in, bytes, &version, &entry); good = ftello(in))
		take(ctx, version, &entry);
	if (lseek(fd, 0, SEEK_END) > good && ftruncate(fd, good) == 0)
		log_line(LEVEL_WARNING, "%s is damaged: its end is cut off", path);
	fclose(in);
}
