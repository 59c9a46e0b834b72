# The lab's window on our codecs, which unlike its other tools needs our code.
build/lab/codec: build/asan/tests/lab/tools/codec.o build/asan/tests/unit/support/sample.o \
		build/asan/shared.a
	@mkdir -p $(@D)
	@$(CC) $(SANITIZE) $(LINK) -o $@ $^ $(LIBS)
