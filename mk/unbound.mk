# The module, and an Unbound that can load it. Unbound has no module ABI, so the module is built
# against the very tree that will load it. To use your own, already configured:
#   make module UNBOUND_SRC=its/source UNBOUND_BUILD=where/configure/ran
UNBOUND_SRC ?= build/unbound-src
UNBOUND_BUILD ?= $(if $(filter build/unbound-src,$(UNBOUND_SRC)),build/unbound,$(UNBOUND_SRC))
# Once installed, it runs in the place of Debian's, so it has the same defaults and hardening.
UNBOUND_FLAGS := --with-dynlibmodule --with-libevent --enable-subnet --disable-shared --disable-flto \
	--sysconfdir=/etc --with-chroot-dir= --with-pidfile=/run/unbound.pid --enable-systemd \
	--with-libnghttp2 --enable-pie --enable-relro-now \
	CFLAGS='-g -O2 -fstack-protector-strong -D_FORTIFY_SOURCE=2'
UNBOUND_INCLUDES := -isystem $(UNBOUND_BUILD) -isystem $(UNBOUND_SRC)

# $(call unbound_step,COMMAND): in build/unbound, apart from our own flags, silent unless it fails.
unbound_step = cd build/unbound && { env -u MAKEFLAGS -u MAKELEVEL -u CFLAGS -u CPPFLAGS -u LDFLAGS \
	$(1) >build.log 2>&1 || { tail -n 30 build.log >&2; exit 1; }; }

# Each step is done once: only a missing file makes it run.
build/unbound-src/configure:
	@echo "Fetching Debian's source of Unbound"
	@scripts/debian-source unbound build/unbound-src

build/unbound/config.h: | build/unbound-src/configure
	@echo "Configuring Unbound"
	@mkdir -p $(@D)
	@$(call unbound_step,../unbound-src/configure $(UNBOUND_FLAGS))

UNBOUND_PROGRAMS := unbound unbound-checkconf unbound-control
$(UNBOUND_PROGRAMS:%=build/unbound/%) &: | build/unbound/config.h
	@echo "Building Unbound, which takes a minute or two"
	@$(call unbound_step,make -j$(JOBS) $(UNBOUND_PROGRAMS))

# Changes with the choice of tree, so that the module follows it.
build/unbound-tree: FORCE
	@mkdir -p $(@D)
	@echo "$(UNBOUND_INCLUDES)" | cmp -s - $@ || echo "$(UNBOUND_INCLUDES)" >$@

MODULE_GLUE := $(foreach flavour,obj asan,$(call objects,$(flavour),$(MODULE)/unbound))
# Distributions have put discard-timeout into older versions too, so the version does not tell.
$(MODULE_GLUE): private EXTRA = $(UNBOUND_INCLUDES) \
	$(shell grep -qs discard_timeout $(UNBOUND_SRC)/util/config_file.h && echo -DHAVE_DISCARD_TIMEOUT)
$(MODULE_GLUE): $(UNBOUND_BUILD)/config.h build/unbound-tree

# All that the module may call, beside its libraries; any other call fails the link. Code that runs
# inside Unbound must not abort, block or log by itself, so base/mem.c and base/log.c are not here.
module_objects = $(call objects,$(1),$(MODULE) lisp/trigger base/conf) $(patsubst %,build/$(1)/%.o, \
	$(addprefix base/,addr name text daemon/clock) \
	$(addprefix wire/,answer auth dns lcaf record request trigger))
UNBOUND_SYMBOLS := SERVE_EXPIRED_REPLY_TTL SERVE_ORIGINAL_TTL comm_base_internal mesh_run \
	mesh_state_delete ub_comm_base_now dname_query_hash get_cname_target query_dname_compare \
	query_info_compare query_info_hash rrset_cache_lookup slabhash_lookup \
	$(addprefix edns_,bypass_cache_stage opt_list_remove) \
	$(addprefix regional_,alloc alloc_init alloc_zero) \
	$(addprefix inplace_cb_,delete_wrapped register_wrapped) \
	$(addprefix log_,err info warn) $(addprefix ub_event_,add del free get_version new)
MODULE_DEFS := -Wl,-z,defs $(UNBOUND_SYMBOLS:%=-Wl,--ignore-unresolved-symbol=%)
MODULE_LINK := -shared $(LINK) -Wl,-Bsymbolic,--version-script=resolver-module/exports.map
# Inside its chroot, Unbound can load no shared library that it does not have already.
MODULE_LIBS := -l:libunistring.a -lcrypto -pthread

build/lib/premap.so: $(call module_objects,obj) resolver-module/exports.map
	@mkdir -p $(@D)
	@echo "LD $@"
	@$(CC) $(CFLAGS) $(LDFLAGS) $(MODULE_LINK) $(MODULE_DEFS) -o $@ $(filter-out %.map,$^) \
		$(MODULE_LIBS)

# For the lab tests, which preload the sanitizers' runtime into Unbound.
build/asan/lib/premap.so: $(call module_objects,asan)
	@mkdir -p $(@D)
	@$(CC) $(SANITIZE) $(MODULE_LINK) -o $@ $^ $(MODULE_LIBS)

.PHONY: module unbound FORCE
module: build/lib/premap.so
unbound: $(UNBOUND_PROGRAMS:%=build/unbound/%)
all: module $(if $(filter build/unbound,$(UNBOUND_BUILD)),unbound)

# Only the module has threads, so only its own code is built for ThreadSanitizer.
build/tsan/%.o: %.c
	@mkdir -p $(@D)
	@echo "CC $< (for races)"
	@$(CC) $(COMPILE) -O1 -g -fsanitize=thread $(EXTRA) -c -o $@ $<

build/unit/race_module: build/tsan/tests/unit/$(MODULE)/race_module.o $(call objects,tsan,lisp/trigger) \
		build/tsan/$(MODULE)/module_conf.o build/tsan/$(MODULE)/report.o build/obj/shared.a
	@mkdir -p $(@D)
	@$(CC) -fsanitize=thread $(LINK) -o $@ $^ -lcmocka $(LIBS)

unit: build/unit/race_module
lab-programs: build/asan/lib/premap.so
