# `make test-tcp-ao`: the real programs on a kernel that has TCP-AO, under qemu. Few kernels have
# it, so the first run builds one; that is why `make test` leaves this out.
build/kernel/bzImage: tests/tcp-ao/kernel.config
	@echo "Building a small Linux with TCP-AO; this takes some minutes."
	@JOBS=$(JOBS) tests/tcp-ao/build-kernel $(@D)

.PHONY: test-tcp-ao
test-tcp-ao:
	@scripts/deps build tcp-ao
	@$(MAKE) programs build/kernel/bzImage
	@tests/tcp-ao/run build/kernel/bzImage $(PROGRAMS:%=build/bin/%)
