# `make circles` fails if modules use each other in a circle, or a folder uses one above it.
.PHONY: circles
circles: $(call objects,asan,$(SHARED) $(CLI) $(ITR) $(SERVER) $(MODULE))
	@scripts/circles build/asan
test: circles
