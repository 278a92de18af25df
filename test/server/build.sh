#!/bin/bash
# The Makefile and the check of includes, on a source tree of one deep file.
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
unset MAKEFLAGS MAKELEVEL

cd "$SCRATCH" || exit 1
deep=src/stats/one/two
mkdir -p test $deep
cp "$PROJECT"/{Makefile,META.json,dtr.control,dtr--*.sql} . && cp -r "$PROJECT/test/make" test
echo '__attribute__((visibility("default"))) void _PG_init(void); void _PG_init(void) {}' >$deep/deep.c

tap_ok "the library builds where the server's awk is missing" quietly make AWK=no-such-awk
tap_like "$(nm -D dtr.so)" ' T _PG_init' 'with a file at any depth'
tap_like "$(make -n format)" "$deep/deep.c" 'which is laid out too'
printf '#!/bin/sh\ncase $* in --version) echo PostgreSQL 14.9 ;; *) exec %s "$@" ;; esac\n' "$PG_CONFIG" >old_config
chmod +x old_config
tap_like "$(make PG_CONFIG="$PWD/old_config" 2>&1)" '^dtr needs PostgreSQL 15 or later, .* is that of 14' 'an older server is refused'

echo '#include "postgres.h"' >$deep/README.md
tap_ok 'only C files have their includes checked' "$PROJECT/test/scripts/check-includes" src
echo '#include "pg/reading/reader.h"' >$deep/deep.h
tap_is "$("$PROJECT/test/scripts/check-includes" src)" "$deep/deep.h: includes pg/reading/reader.h, whose folder comes later" \
    'at any depth'
tap_done
