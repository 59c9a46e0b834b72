# `premap tap --queue` needs libnetfilter_queue. NFQUEUE=no builds without it, as its absence does.
NFQUEUE ?= $(shell pkg-config --exists libnetfilter_queue 2>/dev/null && echo yes)
ifeq ($(NFQUEUE),yes)
LIBS += -lnetfilter_queue
else
build/%/cli/tap/nfqueue.o: private COMPILE += -DWITHOUT_NFQUEUE
endif

# Changes with that choice, so that the program follows it.
build/nfqueue-choice: FORCE
	@mkdir -p $(@D)
	@echo "$(NFQUEUE)" | cmp -s - $@ || echo "$(NFQUEUE)" >$@

$(foreach flavour,obj asan fuzz,build/$(flavour)/cli/tap/nfqueue.o): build/nfqueue-choice
