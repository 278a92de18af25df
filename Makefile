# dtr builds as any PGXS extension does. `make help` lists the other targets.
EXTENSION = dtr
DATA = $(sort $(wildcard dtr--*.sql))
REGRESS = $(sort $(basename $(notdir $(wildcard sql/*.sql))))
REGRESS_OPTS = --encoding=UTF8 --no-locale
EXTRA_CLEAN = build

SOURCES := $(sort $(shell find src -name '[!.]*.c'))
CORE_SOURCES := $(filter-out src/pg/%,$(SOURCES))
MODULE_big = dtr
OBJS = $(SOURCES:src/%.c=build/library/%.o)

# No contraction and no reassociation: results must not depend on the processor.
C_DIALECT = -std=gnu11 -ffp-contract=off -fno-math-errno
C_WARNINGS = -Wall -Wextra -Wno-unused-parameter -Wno-missing-field-initializers \
	-Wno-declaration-after-statement -Wmissing-prototypes -Werror=vla \
	-Werror=implicit-function-declaration $(if $(WERROR),-Werror)
PG_CPPFLAGS = -Isrc -isystem $(includedir_server)
PG_CFLAGS = $(C_DIALECT) $(C_WARNINGS) -O2 -fno-semantic-interposition

# The tests link to GSL; the library opens it at run time, for the reasons in src/pg/gsl_calls.c.
GSL_LIBS = -lgsl -lgslcblas -lm
SHLIB_LINK = -lm $(filter -ldl,$(LIBS))
SHLIB_EXPORTS = build/exports.txt

PG_CONFIG ?= pg_config
export PG_CONFIG
PGXS := $(wildcard $(shell $(PG_CONFIG) --pgxs 2>/dev/null))
override with_llvm = no
# PGXS would run the awk of the machine that built the server, which this one may lack.
override AWK = awk

.DEFAULT_GOAL := all
SERVER_MAJOR := $(shell $(PG_CONFIG) --version 2>/dev/null | sed 's/^[^0-9]*\([0-9]*\).*/\1/')
ifndef PGXS
OBSTACLE = $(PG_CONFIG) does not lead to PostgreSQL's development files: install them, or set PG_CONFIG=
else ifeq ($(shell test "$(SERVER_MAJOR)" -lt 15 && echo older),older)
OBSTACLE = dtr needs PostgreSQL 15 or later, and $(PG_CONFIG) is that of $(SERVER_MAJOR): set PG_CONFIG= to a newer one
endif

ifdef OBSTACLE
all install installcheck:
	@echo "$(OBSTACLE)" >&2
	@exit 1
else
include $(PGXS)
endif

# The numerical code gains from vectorised loops, which wrapping integers would hinder.
$(CORE_SOURCES:src/%.c=build/library/%.o): CORE_CFLAGS = -O3 -fno-wrapv -fvisibility=hidden

build/library/%.o: src/%.c
	@mkdir -p $(@D)
	@echo "compile $<"
	@$(CC) $(CFLAGS) $(CORE_CFLAGS) $(CPPFLAGS) -MMD -MP -c -o $@ $<

# An empty library that is linked to GSL, to learn the names of GSL's files.
build/gsl-probe.so:
	@mkdir -p $(@D)
	@$(CC) -shared -o $@ -x c /dev/null $(LDFLAGS) -Wl,--no-as-needed $(GSL_LIBS)

gsl_file = $(shell objdump -p build/gsl-probe.so | sed -n 's/^ *NEEDED *\(lib$(1)\..*\)/\1/p')
build/library/pg/gsl_calls.o: build/gsl-probe.so
build/library/pg/gsl_calls.o: CORE_CFLAGS = -fvisibility=hidden \
	-DGSL_LIBRARY='"$(call gsl_file,gsl)"' -DGSLCBLAS_LIBRARY='"$(call gsl_file,gslcblas)"'

# A server's libraries share one namespace, so only what the server looks up is exported.
build/exports.txt: $(OBJS)
	@nm -g $(OBJS) | awk '$$NF ~ /^(gsl|cblas)_/ { defined[$$NF] += NF == 3 } END { for (name in defined) \
		if (!defined[name]) { print name " needs a stand-in in src/pg/gsl_calls.c"; failed = 1 } exit failed }' >&2
	@nm -g $(OBJS) | sed -n -e 's/.* T _*pg_finfo_\(.*\)/pg_finfo_\1\n\1/p' \
		-e 's/.* T \(Pg_magic_func\|_PG_init\|dtr_worker_main\)$$/\1/p' >$@

.SILENT: dtr$(DLSUFFIX) build/exports.list

-include $(OBJS:.o=.d)
include test/make/test.mk test/make/fuzz.mk test/make/package.mk test/make/lint.mk
