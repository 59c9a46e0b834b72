#include "router/kernel/object.h"

#include <errno.h>
#include <linux/bpf.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool table_call(int command, int table, const void *key, const void *value)
{
	union bpf_attr request;

	memset(&request, 0, sizeof(request));
	request.map_fd = (uint32_t)table;
	request.key = (uintptr_t)key;
	request.value = (uintptr_t)value;
	return syscall(SYS_bpf, command, &request, sizeof(request)) == 0;
}

bool table_put(int table, const void *key, const void *value)
{
	return table_call(BPF_MAP_UPDATE_ELEM, table, key, value);
}

bool table_get(int table, const void *key, void *value)
{
	return table_call(BPF_MAP_LOOKUP_ELEM, table, key, value);
}

void table_delete(int table, const void *key)
{
	table_call(BPF_MAP_DELETE_ELEM, table, key, NULL);
}

bool table_next(int table, const void *key, void *next)
{
	return table_call(BPF_MAP_GET_NEXT_KEY, table, key, next);
}

#ifdef BPF_OBJECT

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "base/log.h"

#define SLOTS_SIZE (KERNEL_ENTRIES_MAX * sizeof(struct kernel_slot))

__asm__(".pushsection .rodata\n.balign 8\n"
        "forward_start: .incbin \"" BPF_OBJECT "\"\n"
        "forward_end:\n.popsection");
extern const char forward_start[] __attribute__((visibility("hidden")));
extern const char forward_end[] __attribute__((visibility("hidden")));

static const char *const table_names[TABLE_COUNT] = {
        "settings", "counters", "places", "routes", "slots", "sets", "peers", "hooked", "sockets"};
static const char *const program_names[ROLE_COUNT] = {
        "encapsulate", "decapsulate", "arrive_ethernet", "leave_ethernet", "arrive_bare",
        "leave_bare",  "steer"};

/* The verifier's verdict is at the end of a long text. */
PRINTF_LIKE(2, 0) static int tell(enum libbpf_print_level level, const char *format, va_list args)
{
	char *text;
	int len = level == LIBBPF_WARN ? vasprintf(&text, format, args) : -1;

	if (len >= 0) {
		log_line(LEVEL_DEBUG, "%s", text + MAX(len - 400, 0));
		free(text);
	}
	return 0;
}

static bool start_steering(struct object *object)
{
	int namespace = open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC);

	if (namespace < 0)
		return false;
	object->steering = bpf_program__attach_netns(
	        bpf_object__find_program_by_name(object->loaded, program_names[ROLE_STEER]),
	        namespace);
	close(namespace);
	return object->steering != NULL;
}

bool object_load(struct object *object, struct error *error)
{
	libbpf_set_print(tell);
	object->loaded = bpf_object__open_mem(forward_start, forward_end - forward_start, NULL);
	if (!object->loaded || bpf_object__load(object->loaded) != 0)
		return errno == EPERM
		               ? error_set(error, "loading BPF needs CAP_BPF and CAP_PERFMON")
		               : error_set(error, "the kernel refuses the BPF programs: %s",
		                           strerror(errno));
	for (size_t i = 0; i < TABLE_COUNT; i++)
		object->tables[i] = bpf_object__find_map_fd_by_name(object->loaded, table_names[i]);
	for (size_t i = 0; i < ROLE_COUNT; i++)
		object->programs[i] = bpf_program__fd(
		        bpf_object__find_program_by_name(object->loaded, program_names[i]));
	int processors = libbpf_num_possible_cpus();
	void *slots = mmap(NULL, SLOTS_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED,
	                   object->tables[TABLE_SLOTS], 0);

	object->slots = slots == MAP_FAILED ? NULL : slots;
	object->processors = (size_t)processors;
	return (object->slots && processors > 0 && start_steering(object)) ||
	       error_set(error, "cannot set up the BPF programs: %s", strerror(errno));
}

void object_close(struct object *object)
{
	if (object->slots)
		munmap(object->slots, SLOTS_SIZE);
	bpf_link__destroy(object->steering);
	bpf_object__close(object->loaded);
	*object = (struct object){0};
}

static void open_table(uint32_t id, int tables[TABLE_COUNT])
{
	struct bpf_map_info info = {0};
	uint32_t size = sizeof(info);
	int fd = bpf_map_get_fd_by_id(id);

	if (fd < 0)
		return;
	bpf_obj_get_info_by_fd(fd, &info, &size);
	for (size_t i = 0; i < TABLE_COUNT; i++) {
		/* Whatever the version, the settings must fit where they are read to. */
		if (strcmp(info.name, table_names[i]) == 0 && tables[i] < 0 &&
		    (i != TABLE_SETTINGS || info.value_size == sizeof(struct kernel_settings))) {
			tables[i] = fd;
			return;
		}
	}
	close(fd);
}

bool object_tables_of(uint32_t program_id, int tables[TABLE_COUNT])
{
	uint32_t ids[2 * TABLE_COUNT]; /* some are the programs' own */
	struct bpf_prog_info info = {.nr_map_ids = ARRAY_LEN(ids), .map_ids = (uintptr_t)ids};
	uint32_t size = sizeof(info);
	int fd = bpf_prog_get_fd_by_id(program_id);
	bool known = fd >= 0 && bpf_obj_get_info_by_fd(fd, &info, &size) == 0;

	memset(tables, -1, TABLE_COUNT * sizeof(*tables));
	for (size_t i = 0; known && i < MIN(info.nr_map_ids, ARRAY_LEN(ids)); i++)
		open_table(ids[i], tables);
	if (fd >= 0)
		close(fd);
	return known;
}

#else

bool object_load(UNUSED struct object *object, struct error *error)
{
	return error_set(error, "this premap-itr was built without clang or libbpf");
}

void object_close(UNUSED struct object *object)
{
}

bool object_tables_of(UNUSED uint32_t program_id, UNUSED int tables[TABLE_COUNT])
{
	return false;
}

#endif
