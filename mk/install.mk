# make install [PREFIX=/usr/local] [DESTDIR=...]; docs/install.md lists what goes where.
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),,$(PREFIX))/etc
MODULEDIR = $(PREFIX)/lib/premap
SHAREDIR = $(PREFIX)/share

# $(call put,MODE,FILES,FOLDER), and $(call put_filled,TEMPLATE,FILE)
put = install -D -m $(1) -t "$(DESTDIR)$(3)" $(2)
put_filled = sed -e 's|@PREFIX@|$(PREFIX)|g; s|@LIBDIR@|$(LIBDIR)|g; s|@VERSION@|$(VERSION)|g' \
	-e 's|@INCLUDEDIR@|$(PREFIX)/include|g; s|@SYSCONFDIR@|$(SYSCONFDIR)|g' $(1) | \
	install -D -m 644 /dev/fd/0 "$(DESTDIR)$(2)"

.PHONY: install install-programs install-library install-module install-unbound deb test-packages
install: install-programs install-library install-module
	@$(if $(filter build/unbound,$(UNBOUND_BUILD)),$(MAKE) install-unbound)
	@echo "Installed under $(DESTDIR)$(PREFIX). docs/install.md says how to start."

install-programs: programs
	@$(call put,755,build/bin/premap,$(PREFIX)/bin)
	@$(call put,755,build/bin/premap-itr build/bin/premap-ms,$(PREFIX)/sbin)
	@$(call put,644,man/*.1,$(SHAREDIR)/man/man1)
	@$(call put,644,man/*.5,$(SHAREDIR)/man/man5)
	@$(call put,644,man/*.8,$(SHAREDIR)/man/man8)
	@$(call put,644,CHANGELOG.md docs/*.md docs/*.svg,$(SHAREDIR)/doc/premap)
	@$(call put,644,system/alerts.yml,$(SHAREDIR)/premap)
	@$(call put_filled,system/completion.bash,$(SHAREDIR)/bash-completion/completions/premap)
	@for daemon in premap-itr premap-ms; do \
		ln -sf premap "$(DESTDIR)$(SHAREDIR)/bash-completion/completions/$$daemon" && \
		$(call put_filled,system/$$daemon.service,$(UNITDIR)/$$daemon.service) || exit; \
	done
	@$(call put_filled,system/premap-tap.service,$(UNITDIR)/premap-tap.service)
	@$(call put_filled,system/sysusers.conf,$(PREFIX)/lib/sysusers.d/premap.conf)
	@$(call put_filled,system/tmpfiles.conf,$(PREFIX)/lib/tmpfiles.d/premap.conf)
	@for file in premap-itr.conf premap-ms.conf premap-tap.conf mappings.txt; do \
		[ -e "$(DESTDIR)$(SYSCONFDIR)/premap/$$file" ] || \
			$(call put,644,conf/$$file,$(SYSCONFDIR)/premap) || exit; \
	done

install-library: build/lib/libpremap.so
	@$(call put,644,build/lib/libpremap.so.$(VERSION),$(LIBDIR))
	@cp -P build/lib/libpremap.so.0 build/lib/libpremap.so "$(DESTDIR)$(LIBDIR)"
	@$(call put,644,mapping-client/lib/premap.h,$(PREFIX)/include)
	@$(call put,644,examples/lookup.c,$(SHAREDIR)/doc/premap/examples)
	@$(call put_filled,mapping-client/lib/premap.pc.in,$(LIBDIR)/pkgconfig/premap.pc)

install-module: module
	@$(call put,644,build/lib/premap.so,$(MODULEDIR))
	@$(MAKE) install-snippet

# It names subnetcache only if that Unbound has it, and turns off only a chroot that is its default.
unbound_defines = $(shell grep -Es '^.define $(1)' $(UNBOUND_BUILD)/config.h)
.PHONY: install-snippet
install-snippet:
	@$(call put_filled,$(if $(call unbound_defines,CLIENT_SUBNET),,-e 's/ subnetcache//') \
		$(if $(call unbound_defines,CHROOT_DIR "[^"]),,-e /chroot/d) \
		system/unbound.conf,$(SHAREDIR)/premap/unbound.conf)

# Outside PATH, so that it hides no other Unbound.
install-unbound: unbound
	@$(call put,755,$(UNBOUND_PROGRAMS:%=build/unbound/%),$(MODULEDIR))

deb:
	@scripts/deps build deb
	@scripts/unbound-deb build/deb
	@scripts/premap-deb build/deb
	@ls build/deb/*.deb

# Too slow for `make test`. Nothing is installed on this system.
test-packages: deb
	@scripts/deps test test-packages
	@$(PYTHON) -m pytest tests/package
