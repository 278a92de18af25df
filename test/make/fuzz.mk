# libFuzzer on each test/fuzz/NAME_fuzz.c, with the seeds in test/fuzz/NAME/ and the words in test/fuzz/NAME.dict.
FUZZ_SECONDS = 60
FUZZ_CFLAGS = $(C_DIALECT) $(SANITIZE) -O1 -g -Isrc -Itest/unit
FUZZ_NAMES = $(patsubst test/fuzz/%_fuzz.c,%,$(wildcard $(patsubst %,test/fuzz/%_fuzz.c,$(or $(ONLY:_fuzz=),*))))
FUZZ_PROGRAMS = $(FUZZ_NAMES:%=build/fuzz/test/fuzz/%_fuzz)
FUZZ_SUPPORT := $(patsubst %.c,build/fuzz/%.o,$(CORE_SOURCES) test/unit/heap_host.c)
REPLAY_PROGRAMS = $(FUZZ_NAMES:%=build/unit/test/fuzz/%_fuzz)

build/unit/test/fuzz/%.o: UNIT_CFLAGS += -Wno-missing-prototypes

build/fuzz/%.o: %.c
	@mkdir -p $(@D)
	@echo "compile $< for fuzzing"
	@clang $(FUZZ_CFLAGS) -fsanitize=fuzzer-no-link -MMD -MP -c -o $@ $<

build/fuzz/core.a: $(FUZZ_SUPPORT)
	@rm -f $@
	@ar rcs $@ $^

$(FUZZ_PROGRAMS): %: %.o build/fuzz/core.a
	@clang $(SANITIZE) -fsanitize=fuzzer -o $@ $^ $(GSL_LIBS)

$(REPLAY_PROGRAMS): %: %.o build/unit/test/fuzz/replay.o build/unit/core.a
	@$(CC) $(SANITIZE) -Wl,--gc-sections -o $@ $^ $(GSL_LIBS)

-include $(FUZZ_SUPPORT:.o=.d) $(FUZZ_PROGRAMS:=.d) $(REPLAY_PROGRAMS:=.d)

.PHONY: fuzz fuzz-programs test-replay
fuzz-programs: $(FUZZ_PROGRAMS)
test-programs: $(REPLAY_PROGRAMS)

test-replay: $(REPLAY_PROGRAMS) ## the inputs kept in test/fuzz/NAME/, through their harness [ONLY=NAME]
	@test/scripts/run-tests replay

fuzz: ## libFuzzer on test/fuzz/NAME_fuzz.c [ONLY=NAME] [FUZZ_SECONDS=60]
	@test/scripts/need-packages build fuzz
	@+$(PARALLEL_MAKE) fuzz-programs
	@test/scripts/run-fuzzers $(FUZZ_SECONDS) $(FUZZ_NAMES)
