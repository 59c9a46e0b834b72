#include "base/daemon/state.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "base/mem.h"

#define MAGIC "premap\r\n"
#define MAGIC_SIZE 8
#define DIGEST_SIZE 32
#define SLICE_BYTES 65536
#define SLICE_ENTRIES 1024
#define DISK_POLL (10 * MSEC)
#define RETRY_WAIT (10 * SECOND)
#define REST_FACTOR 9

struct path {
	char s[PATH_MAX];
};

struct state_file {
	struct clock *clock;
	const struct state_format *format;
	void *ctx;
	char *folder; /* NULL before the first state_configure() */
	struct timer due, step;
	usec began, rest_until;
	struct journal journal;

	/* Of the write under way. */
	int fd;
	EVP_MD_CTX *digest;
	bool committing; /* `thread` waits for the disk, so that the daemon does not */
	pthread_t thread;
	atomic_bool committed;
	int error;
};

static struct path path_of(const struct state_file *file, const char *suffix)
{
	struct path path;

	snprintf(path.s, sizeof(path.s), "%s/%s%s", file->folder, file->format->name, suffix);
	return path;
}

bool state_is_kept(const struct state_file *file)
{
	return file && file->folder && *file->folder;
}

bool state_make_folder(const char *folder)
{
	struct path path;

	snprintf(path.s, sizeof(path.s), "%s", folder);
	for (char *at = path.s; *at && (at = strchr(at + 1, '/')) && at[strspn(at, "/")];) {
		*at = '\0';
		mkdir(path.s, 0755);
		*at = '/';
	}
	return mkdir(path.s, 0700) == 0;
}

static void write_out(struct state_file *file, const uint8_t *data, size_t len)
{
	while (len && !file->error) {
		ssize_t done = write(file->fd, data, len);

		if (done < 0) {
			file->error = errno == EINTR ? 0 : errno;
			continue;
		}
		data += done;
		len -= (size_t)done;
	}
}

static void write_summed(struct state_file *file, const struct writer *w)
{
	if (!file->error && !EVP_DigestUpdate(file->digest, w->data, w->len))
		file->error = EIO;
	write_out(file, w->data, w->len);
}

void state_append(struct state_file *file, const struct writer *entry)
{
	if (!state_is_kept(file) || entry->full)
		return;
	struct path path = path_of(file, ".log");

	if (!journal_append(&file->journal, path.s, file->format->version, entry))
		log_limited(LEVEL_WARNING, "cannot write %s: %s", path.s, strerror(errno));
}

/* Renames the journal, which is deleted only once a whole write has succeeded. */
static void set_journal_aside(struct state_file *file)
{
	struct path old = path_of(file, ".log.old");

	journal_close(&file->journal);
	if (access(old.s, F_OK) != 0)
		rename(path_of(file, ".log").s, old.s);
}

static void begin_write(struct state_file *file)
{
	struct path fresh = path_of(file, ".new");
	uint8_t bytes[MAGIC_SIZE + 10];
	struct writer w = WRITER_OF(bytes);

	file->began = clock_now(file->clock);
	if (unlink(fresh.s) != 0 && access(file->folder, F_OK) != 0)
		state_make_folder(file->folder);
	file->fd = open(fresh.s, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	file->error = file->fd < 0 ? errno : 0;
	if (!EVP_DigestInit_ex(file->digest, EVP_sha256(), NULL))
		file->error = EIO;
	put_bytes(&w, MAGIC, MAGIC_SIZE);
	put_u16(&w, file->format->version);
	put_u64(&w, (uint64_t)clock_wall(file->clock));
	write_summed(file, &w);
	set_journal_aside(file);
	file->format->begin(file->ctx);
}

/* False when the file is complete, or has failed. */
static bool write_slice(struct state_file *file)
{
	uint8_t bytes[SLICE_BYTES + STATE_ENTRY_MAX + 4], digest[DIGEST_SIZE];
	struct writer w = WRITER_OF(bytes);
	bool more = true;

	for (int i = 0; more && i < SLICE_ENTRIES && w.len < SLICE_BYTES; i++) {
		struct writer entry = writer_of(bytes + w.len + 2, STATE_ENTRY_MAX);

		more = file->format->next(file->ctx, &entry);
		if (more && entry.len && !entry.full) {
			put_u16(&w, entry.len);
			put_span(&w, entry.len);
		}
	}
	if (!more)
		put_u16(&w, 0);
	write_summed(file, &w);
	if (!more && !file->error) {
		file->error = EVP_DigestFinal_ex(file->digest, digest, NULL) ? 0 : EIO;
		write_out(file, digest, sizeof(digest));
	}
	return more && !file->error;
}

/* On a fake clock the write does not wait for the disk, since no time would pass meanwhile. */
static bool reach_disk(const struct state_file *file, int fd)
{
	return file->clock->fake_now || fsync(fd) == 0;
}

/* The rename has to be on the disk before the journal goes. */
static void drop_old_journal(const struct state_file *file)
{
	int folder = open(file->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (folder >= 0) {
		reach_disk(file, folder);
		close(folder);
	}
	unlink(path_of(file, ".log.old").s);
}

static void *commit(void *ctx)
{
	struct state_file *file = ctx;

	if (!file->error && (!reach_disk(file, file->fd) ||
	                     rename(path_of(file, ".new").s, path_of(file, "").s) != 0))
		file->error = errno;
	if (!file->error)
		drop_old_journal(file);
	file->committed = true;
	return NULL;
}

/* Ends the write under way, wherever it is. */
static void close_write(struct state_file *file)
{
	if (file->committing)
		pthread_join(file->thread, NULL);
	timer_stop(&file->step);
	if (file->fd >= 0) {
		close(file->fd);
		if (!file->committed || file->error)
			unlink(path_of(file, ".new").s);
	}
	file->fd = -1;
	file->committing = false;
	file->committed = false;
}

static bool end_write(struct state_file *file)
{
	usec now = clock_now(file->clock);

	close_write(file);
	file->rest_until = now + (file->error ? RETRY_WAIT : (now - file->began) * REST_FACTOR);
	if (!file->error)
		return true;
	log_limited(LEVEL_WARNING, "cannot write %s: %s", path_of(file, "").s,
	            strerror(file->error));
	state_changed(file, 0);
	return false;
}

static void on_step(void *ctx)
{
	struct state_file *file = ctx;

	if (!file->committing) {
		if (write_slice(file)) {
			timer_start(&file->step, 0);
			return;
		}
		file->committing = !file->clock->fake_now &&
		                   pthread_create(&file->thread, NULL, commit, file) == 0;
		if (!file->committing)
			commit(file);
	}
	if (file->committed)
		end_write(file);
	else
		timer_start(&file->step, DISK_POLL);
}

static void on_due(void *ctx)
{
	struct state_file *file = ctx;
	usec rest = file->rest_until - clock_now(file->clock);

	if (timer_running(&file->step) || rest > 0) {
		timer_start(&file->due, MAX(rest, DISK_POLL));
		return;
	}
	begin_write(file);
	on_step(file);
}

void state_changed(struct state_file *file, usec within)
{
	if (state_is_kept(file))
		timer_hasten(&file->due, within);
}

bool state_flush(struct state_file *file)
{
	if (!state_is_kept(file))
		return true;
	close_write(file);
	timer_stop(&file->due);
	begin_write(file);
	while (write_slice(file))
		;
	commit(file);
	return end_write(file);
}

static bool digest_holds(const uint8_t *data, size_t len)
{
	uint8_t digest[DIGEST_SIZE];

	return len >= DIGEST_SIZE &&
	       EVP_Digest(data, len - DIGEST_SIZE, digest, NULL, EVP_sha256(), NULL) &&
	       memcmp(digest, data + len - DIGEST_SIZE, DIGEST_SIZE) == 0;
}

static bool next_entry(struct reader *r, struct reader *entry)
{
	*entry = get_reader(r, get_u16(r));
	return entry->len;
}

static bool is_framed(struct reader r)
{
	for (struct reader entry; next_entry(&r, &entry);)
		;
	return reader_left(&r) == DIGEST_SIZE;
}

const char *state_parse(struct state_file *file, const uint8_t *data, size_t len,
                        struct state_header *header)
{
	struct reader r = reader_of(data, len), entry;
	const uint8_t *magic = get_span(&r, MAGIC_SIZE);

	header->version = get_u16(&r);
	header->written = (usec)(get_u64(&r) & INT64_MAX);
	header->age = MAX(clock_wall(file->clock) - header->written, 0);
	if (!magic || memcmp(magic, MAGIC, MAGIC_SIZE) != 0)
		return "it is not one of our state files";
	if (header->version > file->format->version)
		return "a newer version wrote it";
	if (!header->version || !is_framed(r) || !digest_holds(data, len))
		return "it is damaged";
	while (next_entry(&r, &entry))
		file->format->take(file->ctx, header, &entry);
	return NULL;
}

static const char *read_file(struct state_file *file, int fd, struct state_header *header)
{
	struct stat status;

	if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode) || !status.st_size)
		return "it is empty, or not a file";
	size_t len = (size_t)status.st_size;
	void *data = mmap(NULL, len, PROT_READ, MAP_PRIVATE, fd, 0);

	if (data == MAP_FAILED)
		return strerror(errno);
	const char *why = state_parse(file, data, len, header);

	munmap(data, len);
	return why;
}

static bool load_whole(struct state_file *file, struct state_header *header)
{
	struct path path = path_of(file, ""), bad = path_of(file, ".bad");
	int fd = open(path.s, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	struct state_header unwanted;

	if (fd < 0) {
		if (errno != ENOENT)
			log_line(LEVEL_WARNING, "cannot read %s: %s", path.s, strerror(errno));
		return false;
	}
	const char *why = read_file(file, fd, header ? header : &unwanted);

	close(fd);
	if (why && rename(path.s, bad.s) == 0)
		log_line(LEVEL_WARNING, "%s is set aside as %s: %s", path.s, bad.s, why);
	else if (why)
		log_line(LEVEL_WARNING, "%s is ignored: %s", path.s, why);
	return !why;
}

static void take_appended(void *ctx, unsigned version, struct reader *entry)
{
	struct state_file *file = ctx;

	if (version && version <= file->format->version)
		file->format->take(file->ctx, &(struct state_header){version}, entry);
}

bool state_load(struct state_file *file, struct state_header *header)
{
	if (!state_is_kept(file))
		return false;
	bool loaded = load_whole(file, header);

	journal_replay(path_of(file, ".log.old").s, take_appended, file);
	journal_replay(path_of(file, ".log").s, take_appended, file);
	return loaded;
}

void state_configure(struct state_file *file, const char *folder)
{
	bool first = !file->folder;

	if (!first && strcmp(file->folder, folder) == 0)
		return;
	close_write(file);
	timer_stop(&file->due);
	journal_close(&file->journal);
	free(file->folder);
	file->folder = must_have(strdup(folder));
	file->rest_until = 0;
	if (*folder)
		state_make_folder(folder);
	if (!first)
		state_changed(file, 0);
}

struct state_file *state_new(struct clock *clock, const struct state_format *format, void *ctx)
{
	struct state_file *file = NEW(struct state_file);

	*file = (struct state_file){clock, format, ctx, .fd = -1,
	                            .digest = must_have(EVP_MD_CTX_new())};
	timer_init(&file->due, clock, on_due, file);
	timer_init(&file->step, clock, on_step, file);
	return file;
}

void state_free(struct state_file *file)
{
	if (!file)
		return;
	close_write(file);
	timer_stop(&file->due);
	journal_close(&file->journal);
	EVP_MD_CTX_free(file->digest);
	free(file->folder);
	free(file);
}

void state_choose_folder(const char *list, const char *name, char *folder, size_t size)
{
	size_t name_len = strlen(name);

	*folder = '\0';
	for (const char *at = list, *end; at && *at; at = end + (*end == ':')) {
		end = strchrnul(at, ':');
		size_t len = (size_t)(end - at);

		if (*at != '/' || len + name_len + 2 > size)
			continue;
		if (len > name_len && at[len - name_len - 1] == '/' &&
		    memcmp(end - name_len, name, name_len) == 0) {
			snprintf(folder, size, "%.*s", (int)len, at);
			return;
		}
		if (!*folder)
			snprintf(folder, size, "%.*s/%s", (int)len, at, name);
	}
}
