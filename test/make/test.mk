# Tests. ONLY=name picks one file of a suite.
SANITIZE = -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
UNIT_CFLAGS = $(C_DIALECT) $(C_WARNINGS) $(SANITIZE) -O1 -g -ffunction-sections -fdata-sections -Isrc -Itest/unit
UNIT_TESTS = $(patsubst %.c,build/unit/%,$(wildcard $(patsubst %,test/unit/%_test.c,$(or $(ONLY:_test=),*))))
UNIT_SUPPORT := $(patsubst %.c,build/unit/%.o,$(CORE_SOURCES) $(filter-out %_test.c,$(wildcard test/unit/*.c)))
SERVER_SUITES = regress tap server docs
PARALLEL_MAKE = $(MAKE) --no-print-directory $(if $(findstring -j,$(MAKEFLAGS)),,-j$(shell getconf _NPROCESSORS_ONLN))
export ONLY

build/unit/%.o: %.c
	@mkdir -p $(@D)
	@echo "compile $< with sanitizers"
	@$(CC) $(UNIT_CFLAGS) -MMD -MP -c -o $@ $<

build/unit/core.a: $(UNIT_SUPPORT)
	@rm -f $@
	@ar rcs $@ $^

$(UNIT_TESTS): %: %.o build/unit/core.a
	@$(CC) $(SANITIZE) -Wl,--gc-sections -o $@ $^ $(GSL_LIBS)

-include $(UNIT_SUPPORT:.o=.d) $(UNIT_TESTS:=.d)

.PHONY: test test-programs test-unit $(SERVER_SUITES:%=test-%) test-postgres demo validate bench

test: ## every suite but test-package, ending with "N passed, N failed"
	@test/scripts/need-packages build test
	@+$(PARALLEL_MAKE) all test-programs
	@test/scripts/run-tests unit replay $(SERVER_SUITES)

test-programs: $(UNIT_TESTS)

test-unit: $(UNIT_TESTS) ## C tests under ASan and UBSan: test/unit/NAME_test.c [ONLY=NAME]
	@test/scripts/run-tests unit

test-regress: ## pg_regress: sql/NAME.sql against expected/NAME.out [ONLY=NAME]
test-tap: ## pgTAP: test/tap/NAME.sql [ONLY=NAME]
test-server: ## tests with clusters of their own: test/server/NAME.sh [ONLY=NAME]
test-docs: ## the SQL examples of README.md and doc/NAME.md [ONLY=NAME]
$(SERVER_SUITES:%=test-%): test-%: all
	@test/scripts/run-tests $*

POSTGRES = 16 17 18
test-postgres: ## the server's suites on other servers, from conda-forge or by pg_config [POSTGRES="16 17 18"] [ONLY=NAME]
	@test/scripts/need-packages build test
	@status=0; for server in $(POSTGRES); do test/scripts/run-on-server $$server $(SERVER_SUITES) || status=1; done; \
		exit $$status

demo: ## the paper's analysis and a comparison of two drugs, beside the simulated truth, with their reports
	@test/scripts/need-packages build
	@+$(PARALLEL_MAKE) all
	@test/scripts/with-cluster psql -X -q -v ON_ERROR_STOP=1 -v report=build/report.html -f test/demo/compare.sql \
		-v drugs_report=build/drugs.html -f test/demo/drugs.sql
	@echo "The reports are report.html and drugs.html, in $(CURDIR)/build"

validate: ## compare with R and with simulated truth: test/validate/NAME.R [ONLY=NAME]
bench: ## measure speed and memory beside R: test/bench/NAME.R [ONLY=NAME]
validate bench:
	@test/scripts/need-packages build r
	@+$(PARALLEL_MAKE) all
	@test/scripts/run-r test/$@
