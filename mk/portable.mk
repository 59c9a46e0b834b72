# `make test-portable` builds the programs and runs the unit tests for three other kinds of machine,
# on an x86-64 host. `MACHINES=musl` takes one. Too slow for `make test`. The optional
# libraries are left out, as on a small router.
MACHINES ?= i386 s390x musl
PORTABLE_CFLAGS ?= -O1 -Werror
PORTABLE_PACKAGES = libcmocka-dev \
	libevent-dev libldns-dev libunbound-dev libc-ares-dev libssl-dev libmnl-dev libjansson-dev \
	libpcap-dev libunistring-dev libidn2-dev libcsv-dev libcap-dev libnftnl-dev

.PHONY: test-portable
test-portable:
	@scripts/deps build test-portable
	@failed=; for machine in $(MACHINES); do \
		$(MAKE) -k MACHINE=$$machine BPF=no NFQUEUE=no unit-portable || \
			failed="$$failed $$machine"; done; \
		[ -z "$$failed" ] || { echo "failed on:$$failed" >&2; exit 1; }
	@echo "The unit tests passed on: $(MACHINES)."

ifdef MACHINE
THERE := build/portable/$(MACHINE)
ROOT := $(CURDIR)/$(THERE)/root

ifeq ($(MACHINE),musl)
# Debian has no libraries built for musl. Ours is; theirs are the host's, on musl's loader.
THERE_CC := musl-gcc -isystem $(ROOT)/usr/include -isystem $(ROOT)/usr/include/x86_64-linux-gnu
THERE_LINK := $(THERE)/tests/portable/glibc_names.o -rdynamic -Wl,--allow-shlib-undefined \
	-L$(ROOT)/lib -Wl,--disable-new-dtags,-rpath,$(ROOT)/lib:/usr/lib/x86_64-linux-gnu

# Only the headers and libraries that we name, so that none of glibc's can stand in for musl's.
# Some of them ask for glibc's loader, and get an empty library by its name.
$(THERE)/root:
	@mkdir -p $@.new/lib
	@dpkg -L linux-libc-dev $(PORTABLE_PACKAGES) libpcap0.8-dev >$@.new/files
	@grep '^/usr/include/.*\.h$$' $@.new/files | xargs cp --parents -t $@.new
	@grep '^/usr/lib/[^/]*/lib[^/]*\.so$$' $@.new/files | xargs ln -sf -t $@.new/lib
	@musl-gcc -shared -xc /dev/null -o $@.new/lib/ld-linux-x86-64.so.2
	@mv $@.new $@
else
# i386 has 32 bits. s390x is big-endian, and its char is unsigned.
THERE_CC := $(MACHINE:i386=i686)-linux-gnu-gcc -Wno-psabi --sysroot=$(ROOT)
THERE_RUN := qemu-$(MACHINE) \
	$(ROOT)/lib/$(MACHINE)-linux-gnu/ld*.so.? \
	--library-path $(ROOT)/usr/lib/$(MACHINE)-linux-gnu:$(ROOT)/lib/$(MACHINE)-linux-gnu

$(THERE)/root:
	@echo "Fetching Debian's libraries for $(MACHINE)"
	@scripts/debian-libraries $(MACHINE) $@ $(PORTABLE_PACKAGES)
endif

$(THERE)/%.o: %.c | $(THERE)/root
	@mkdir -p $(@D)
	@echo "CC $< ($(MACHINE))"
	@$(THERE_CC) $(COMPILE) $(PORTABLE_CFLAGS) -c -o $@ $<

there = $(call objects,portable/$(MACHINE),$(1))
THERE_TESTS := $(patsubst %.c,$(THERE)/%,$(wildcard tests/unit/*/test_*.c))
THERE_PROGRAMS := $(PROGRAMS:%=$(THERE)/%)

$(THERE)/shared.a: $(call there,$(SHARED))
$(THERE)/parts.a: $(call parts,portable/$(MACHINE))
$(THERE)/premap: $(call there,$(CLI))
$(THERE)/premap-itr: $(call there,$(ITR))
$(THERE)/premap-ms: $(call there,$(SERVER))
$(THERE_TESTS): %: %.o $(THERE)/parts.a
$(THERE_TESTS) $(THERE_PROGRAMS): $(THERE)/shared.a | $(filter %.o,$(THERE_LINK))
	@$(THERE_CC) $(LINK) -o $@ $(filter %.o,$^) $(filter %/parts.a,$^) $< $(THERE_LINK) -lcmocka \
		$(LIBS)

.PHONY: unit-portable
unit-portable: $(THERE_PROGRAMS) $(THERE_TESTS:%=%.run)
%.run: % FORCE
	@$(THERE_RUN) $<

-include $(wildcard $(patsubst %.o,%.d,$(call there,$(SHARED) $(CLI) $(ITR) $(SERVER) $(MODULE) tests/unit)))
endif
