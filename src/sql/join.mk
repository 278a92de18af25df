# Scaffolding while the parts are being written; it goes with this folder.
all: dtr--1.0.sql
dtr--1.0.sql: $(sort $(wildcard src/sql/*.sql)) src/sql
	@cat $(filter %.sql,$^) >$@

# Functions that are declared but not yet written raise an error, so that the library loads.
SHLIB_LINK += build/unwritten.o
dtr.so: build/unwritten.o
build/unwritten.o: $(OBJS)
	@$(CC) -shared -o build/trial.so $(OBJS) $(GSL_LIBS)
	@nm -D --defined-only $(bindir)/postgres | awk '{print $$3}' | sort >build/server.symbols
	@ldd -r build/trial.so | awk '/^undefined symbol/ {print $$3}' | sort -u | comm -23 - build/server.symbols >build/unwritten.txt
	@if [ -s build/unwritten.txt ]; then echo "not yet written:" $$(cat build/unwritten.txt); fi
	@(echo '#include "postgres.h"'; sed 's/.*/void &(void) { elog(ERROR, "& is not yet written"); }/' build/unwritten.txt) | $(CC) $(CPPFLAGS) -fPIC -w -x c -c -o $@ -
