# libpremap: mapping-client/lib/premap.h, and only the code that it reaches.
all: build/lib/libpremap.so

# With -flto the code is made here, and --gc-sections can drop a function only from its own section.
build/lib/libpremap.so.$(VERSION): build/obj/mapping-client/lib/premap.o build/obj/shared.a \
		mapping-client/lib/premap.map
	@mkdir -p $(@D)
	@echo "LD $@"
	@$(CC) $(CFLAGS) $(LDFLAGS) $(LINK) -ffunction-sections -shared -Wl,-soname,libpremap.so.0,-z,defs \
		-Wl,--version-script,$(filter %.map,$^) -o $@ $(filter-out %.map,$^) -lcrypto -lidn2

build/lib/libpremap.so.0: build/lib/libpremap.so.$(VERSION)
	@ln -sf $(<F) $@

build/lib/libpremap.so: build/lib/libpremap.so.0
	@ln -sf $(<F) $@

# These include the header as its users do.
tidy/examples/lookup.c tidy/tests/lab/library_probe.c: TIDY_FLAGS = -Imapping-client/lib
