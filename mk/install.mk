# make install [PREFIX=/usr/local] [DESTDIR=...]; docs/install.md lists what goes where.
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),,$(PREFIX))/etc
MODULEDIR = $(PREFIX)/lib/premap
SHAREDIR = $(PREFIX)/share
DROP_IN = $(UNITDIR)/unbound.service.d/10-premap.conf
OWN_UNBOUND = $(filter build/unbound,$(UNBOUND_BUILD))

# $(call put,MODE,FILES,FOLDER), and $(call put_filled,TEMPLATE,FILE[,MODE])
put = install -D -m $(1) -t "$(DESTDIR)$(3)" $(2)
put_filled = sed -e 's|@PREFIX@|$(PREFIX)|g; s|@LIBDIR@|$(LIBDIR)|g; s|@VERSION@|$(VERSION)|g' \
	-e 's|@INCLUDEDIR@|$(PREFIX)/include|g; s|@SYSCONFDIR@|$(SYSCONFDIR)|g' $(1) | \
	install -D -m $(or $(3),644) /dev/fd/0 "$(DESTDIR)$(2)"

.PHONY: install install-programs install-library install-module install-switch install-unbound
.PHONY: install-service uninstall deb test-packages
install: install-programs install-library install-module
	@echo "Installed under $(DESTDIR)$(PREFIX). docs/install.md says how to start."

install-programs: programs
	@$(call put,755,build/bin/premap,$(PREFIX)/bin)
	@$(call put,755,build/bin/premap-itr build/bin/premap-ms,$(PREFIX)/sbin)
	@$(call put,644,man/*.1,$(SHAREDIR)/man/man1)
	@$(call put,644,man/*.5,$(SHAREDIR)/man/man5)
	@$(call put,644,man/premap-itr.8 man/premap-ms.8,$(SHAREDIR)/man/man8)
	@$(call put,644,CHANGELOG.md docs/*.md docs/*.svg,$(SHAREDIR)/doc/premap)
	@$(call put,644,system/alerts.yml,$(SHAREDIR)/premap)
	@$(call put_filled,system/completion.bash,$(SHAREDIR)/bash-completion/completions/premap)
	@for daemon in premap-itr premap-ms; do \
		ln -sf premap "$(DESTDIR)$(SHAREDIR)/bash-completion/completions/$$daemon" && \
		$(call put_filled,system/$$daemon.service,$(UNITDIR)/$$daemon.service) || exit; \
	done
	@$(call put_filled,system/premap-guard.service,$(UNITDIR)/premap-guard.service)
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
	@$(MAKE) install-switch $(if $(OWN_UNBOUND),install-unbound) \
		$(if $(OWN_UNBOUND)$(UNBOUND_PACKAGE),install-service)

# What turns the module on and off. UNBOUND_PACKAGE is the version of a rebuilt package.
UNBOUND_SOURCE = $(if $(OWN_UNBOUND),$(shell dpkg-parsechangelog -l $(UNBOUND_SRC)/debian/changelog -S Version))
install-switch:
	@$(call put_filled,-e 's|@UNBOUND_PACKAGE@|$(UNBOUND_PACKAGE)|; s|@UNBOUND_SOURCE@|$(UNBOUND_SOURCE)|' \
		system/premap-unbound,$(PREFIX)/sbin/premap-unbound,755)
	@$(call put,644,man/premap-unbound.8,$(SHAREDIR)/man/man8)
	@$(call put_filled,system/unbound.conf,$(SHAREDIR)/premap/unbound.conf)

# Only Debian's Unbound is known to have a service that this fits.
install-service:
	@$(call put_filled,system/premap-unbound.service,$(UNITDIR)/premap-unbound.service)
	@$(call put_filled,system/unbound-service.conf $(if $(OWN_UNBOUND),system/unbound-service-own.conf),$(DROP_IN))

# Outside PATH, so that it hides no other Unbound.
install-unbound: unbound
	@$(call put,755,$(UNBOUND_PROGRAMS:%=build/unbound/%),$(MODULEDIR))

# Configuration and stored state stay.
INSTALLED = $(PREFIX)/bin/premap $(addprefix $(PREFIX)/sbin/premap-,itr ms unbound) $(MODULEDIR) \
	$(addprefix $(LIBDIR)/,libpremap.so* pkgconfig/premap.pc) $(PREFIX)/include/premap.h \
	$(addprefix $(UNITDIR)/,$(notdir $(wildcard system/*.service))) $(DROP_IN) \
	$(addprefix $(PREFIX)/lib/,sysusers.d/premap.conf tmpfiles.d/premap.conf) \
	$(addprefix $(SHAREDIR)/,premap doc/premap man/man1/premap.1 man/man5/premap.conf.5 \
		$(addprefix man/man8/,$(notdir $(wildcard man/*.8))) $(PROGRAMS:%=bash-completion/completions/%))
uninstall:
	@$(if $(word 2,$(PREFIX))$(word 2,$(LIBDIR))$(word 2,$(UNITDIR)),$(error a path has a blank in it))
ifeq ($(DESTDIR),)
	@scripts/uninstall "$(PREFIX)" "$(UNITDIR)" $(INSTALLED)
else
	@cd "$(DESTDIR)" && rm -rf $(INSTALLED:%=./%)
endif

deb:
	@scripts/deps build deb
	@scripts/unbound-deb build/deb
	@scripts/premap-deb build/deb
	@ls build/deb/*.deb

# Too slow for `make test`. Nothing is installed on this system.
test-packages: deb
	@scripts/deps test test-packages
	@$(PYTHON) -m pytest tests/package
