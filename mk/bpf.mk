# Forwarding in the kernel. It is left out where clang or libbpf is missing, or with `make BPF=no`.
BPF_CC ?= clang
BPF_FOLDER := router/kernel
ifndef BPF
BPF := $(shell pkg-config --atleast-version=1 libbpf 2>/dev/null && \
	$(BPF_CC) --print-targets 2>/dev/null | grep -qw bpf && echo yes || echo no)
endif
BPF_LOADERS := $(foreach flavour,obj asan,build/$(flavour)/$(BPF_FOLDER)/object.o)
BPF_FLAGS = -target bpf -mcpu=v3 -ffreestanding -I. -idirafter /usr/include/$(shell $(CC) -print-multiarch)

# Its name changes with the choice, so that the loader is compiled again.
build/bpf/chosen-$(BPF):
	@mkdir -p $(@D)
	@rm -f build/bpf/chosen-*
	@touch $@
$(BPF_LOADERS): build/bpf/chosen-$(BPF)

ifeq ($(BPF),yes)
LIBS += -lbpf

build/bpf/forward.o: $(wildcard $(BPF_FOLDER)/bpf/*) $(BPF_FOLDER)/tables.h wire/flow.h
	@mkdir -p $(@D)
	@echo "CC $(BPF_FOLDER)/bpf/forward.c (BPF)"
	@$(BPF_CC) $(BPF_FLAGS) -std=gnu11 -O2 -g -fdebug-compilation-dir=. -Wall $(WERROR) \
		-c -o $@ $(BPF_FOLDER)/bpf/forward.c

$(BPF_LOADERS): build/bpf/forward.o
# Link-time optimisation would part the embedded object from its labels.
$(BPF_LOADERS): private EXTRA += -DBPF_OBJECT='"build/bpf/forward.o"' -fno-lto
tidy/$(BPF_FOLDER)/object.c: TIDY_FLAGS = -DBPF_OBJECT='"build/bpf/forward.o"'
endif
tidy/$(BPF_FOLDER)/bpf/forward.c: TIDY_FLAGS = $(BPF_FLAGS)
