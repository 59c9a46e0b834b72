# make         build everything under build/; installs nothing
# make deps    install the Debian packages that are missing
# make demo    two LISP sites in network namespaces, measured
# make test    unit tests, then lab tests
# make lint    formatters, linters and type checks
.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.SECONDARY:
MAKEFLAGS += --no-builtin-rules --no-print-directory

VERSION := $(shell sed -n 's/.*PREMAP_VERSION "\(.*\)"/\1/p' base/version.h)
PYTHON := /usr/bin/python3
JOBS := $(shell nproc)

CFLAGS ?= -O2 -g -flto=auto -D_FORTIFY_SOURCE=2 -fstack-protector-strong
# A newer compiler's warning must not stop a user's build. Exported, for the makes that we start.
export WERROR ?= $(if $(filter true,$(CI))$(filter test lint,$(MAKECMDGOALS)),-Werror)
WERROR := $(WERROR)
WARNINGS := -Wall -Wextra -Wshadow -Wformat=2 -Wundef -Wvla -Wwrite-strings -Wpointer-arith \
	-Wstrict-prototypes -Wmissing-prototypes -Wno-missing-field-initializers $(WERROR)
# On 32 bits, stat() and readdir() would fail on a file system with large inode numbers.
LANGUAGE := -std=gnu11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I.
COMPILE := $(LANGUAGE) $(WARNINGS) -MMD -MP -fPIC -fvisibility=hidden -ffunction-sections \
	-fdata-sections
LINK := -Wl,--as-needed,--gc-sections,-z,relro,-z,now
LIBS := -levent_core -levent_extra -lldns -lunbound -lcares -lcrypto -lmnl -lnftnl -ljansson \
	-lpcap -lunistring -lidn2 -lcsv -lcap -lm -pthread
SANITIZE := -O1 -g -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover=all

# The source folders. Each stands for its subfolders too.
SHARED := mapping-client lisp wire base
CLI := cli
ITR := itr-listener router
SERVER := mapping-server
MODULE := resolver-module

# $(call objects,FLAVOUR,FOLDERS): their objects under build/FLAVOUR.
sources = $(filter-out %/bpf/forward.c,$(wildcard $(foreach depth,* */* */*/*,$(addsuffix /$(depth).c,$(1)))))
objects = $(patsubst %.c,build/$(1)/%.o,$(call sources,$(2)))
# $(call parts,FLAVOUR): what a test may link beside SHARED.
parts = $(filter-out %/main.o build/$(1)/$(MODULE)/unbound/%, \
	$(call objects,$(1),tests/unit/support $(SERVER) $(ITR) $(MODULE) $(CLI)/tap))
PROGRAMS := premap premap-itr premap-ms

build/obj/%.o: %.c
	@mkdir -p $(@D)
	@echo "CC $<"
	@$(CC) $(COMPILE) $(CPPFLAGS) $(CFLAGS) $(EXTRA) -c -o $@ $<

build/asan/%.o: %.c
	@mkdir -p $(@D)
	@echo "CC $< (sanitized)"
	@$(CC) $(COMPILE) $(SANITIZE) $(EXTRA) -c -o $@ $<

build/obj/shared.a: $(call objects,obj,$(SHARED))
build/asan/shared.a: $(call objects,asan,$(SHARED))
build/%.a:
	@rm -f $@
	@$(AR) rcsP $@ $^

build/bin/premap: $(call objects,obj,$(CLI)) build/obj/shared.a
build/bin/premap-itr: $(call objects,obj,$(ITR)) build/obj/shared.a
build/bin/premap-ms: $(call objects,obj,$(SERVER)) build/obj/shared.a
$(PROGRAMS:%=build/bin/%):
	@mkdir -p $(@D)
	@echo "LD $@"
	@$(CC) $(CFLAGS) $(LDFLAGS) $(LINK) -o $@ $^ $(LIBS)

# The same programs under ASan and UBSan, for the lab tests.
build/asan/bin/premap: $(call objects,asan,$(CLI)) build/asan/shared.a
build/asan/bin/premap-itr: $(call objects,asan,$(ITR)) build/asan/shared.a
build/asan/bin/premap-ms: $(call objects,asan,$(SERVER)) build/asan/shared.a
$(PROGRAMS:%=build/asan/bin/%):
	@mkdir -p $(@D)
	@$(CC) $(SANITIZE) $(LINK) -o $@ $^ $(LIBS)

.PHONY: all programs clean
all: programs
programs: $(PROGRAMS:%=build/bin/%)

clean:
	rm -rf build

include $(sort $(wildcard mk/*.mk))
-include $(wildcard $(foreach depth,*/* */*/* */*/*/* */*/*/*/*,$(foreach flavour,obj asan tsan fuzz,build/$(flavour)/$(depth).d)))
