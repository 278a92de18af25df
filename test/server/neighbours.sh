#!/bin/bash
# dtr leaves other extensions their GSL error handler and their BLAS, and starts no threads.
set -u
# shellcheck source=test/scripts/cluster.sh
source "$(dirname "$0")/../scripts/cluster.sh"
cluster_start
database_create neighbours
chmod 755 "$SCRATCH"

# extension NAME LIBRARIES...: builds the function NAME() from the C on standard input.
extension() {
    printf '%s\n' '#include "postgres.h"' '#include "fmgr.h"' 'PG_MODULE_MAGIC;' "PG_FUNCTION_INFO_V1($1);" "$(cat)" |
        "${CC:-cc}" -shared -fPIC -I "$("$PG_CONFIG" --includedir-server)" -o "$SCRATCH/$1.so" -x c - "${@:2}"
    chmod 755 "$SCRATCH/$1.so"
    sql "CREATE FUNCTION $1() RETURNS integer AS '$SCRATCH/$1.so' LANGUAGE c"
}

extension errors_handled -lgsl -lgslcblas <<'END'
#include <gsl/gsl_errno.h>
static int errors;
static void count_error(const char *reason, const char *file, int line, int status) { errors++; }
void _PG_init(void) { gsl_set_error_handler(count_error); }
Datum errors_handled(PG_FUNCTION_ARGS) { gsl_error("", "", 0, GSL_EDOM); PG_RETURN_INT32(errors); }
END
extension global_symbols <<'END'
#include <dlfcn.h>
Datum global_symbols(PG_FUNCTION_ARGS)
{
    void *all = dlopen(NULL, RTLD_NOW);
    PG_RETURN_INT32(!!dlsym(all, "cblas_dgemm") + !!dlsym(all, "gsl_error") + !!dlsym(all, "gsl_stats_mean"));
}
END

# Student's 97.5% point for 1 degree of freedom is tan(0.475 pi) = 12.706.
use_gsl='SELECT round(((dtr.rubin(x, 0)).ci_upper / sqrt(3))::numeric, 3) FROM (VALUES (-1), (1)) v (x)'
tap_is "$(sql 'SELECT errors_handled()' "$use_gsl" 'SELECT errors_handled()' | xargs)" '1 12.706 2' \
    'an extension that was loaded earlier keeps its error handler'
tap_is "$(sql "$use_gsl" 'SELECT errors_handled()' "$use_gsl" 'SELECT errors_handled()' | xargs)" '12.706 1 12.706 2' \
    'so does one that is loaded later'
tap_is "$(sql 'SELECT errors_handled()' 'SELECT global_symbols()' | xargs)" '1 3' \
    'an extension that is linked to GSL makes it global, with its BLAS'
tap_is "$(sql "$use_gsl" 'SELECT global_symbols()' | xargs)" '12.706 0' 'dtr does not'

# A stand-in for a threaded OpenBLAS: GSL's CBLAS, with a thread that starts on loading unless only one is asked for.
cblas=$(objdump -p "$PROJECT/build/gsl-probe.so" | awk '$1 == "NEEDED" && /blas/ { print $2 }')
"${CC:-cc}" -shared -fPIC -pthread -o "$SCRATCH/${cblas:=libgslcblas.so}" -x c - <<END
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
$(nm -D --defined-only "$("${CC:-cc}" -print-file-name=libgslcblas.so)" | awk '/ cblas_/ { print "void " $3 "(void) {}" }')
static void *idle(void *unused) { pause(); return NULL; }
__attribute__((constructor)) static void start(void)
{
    const char *asked = getenv("OPENBLAS_NUM_THREADS");
    pthread_t thread;
    if (!asked || strcmp(asked, "1") != 0) pthread_create(&thread, NULL, idle, NULL);
}
END
chmod 755 "$SCRATCH/$cblas"
LD_LIBRARY_PATH=$SCRATCH OPENBLAS_NUM_THREADS=4 cluster_start threaded
extension threads_asked <<<'Datum threads_asked(PG_FUNCTION_ARGS) { PG_RETURN_INT32(atoi(getenv("OPENBLAS_NUM_THREADS"))); }'
threads="SELECT count(*) FROM pg_ls_dir('/proc/self/task')"
tap_is "$(sql "LOAD 'dtr'" "$threads" 'SELECT threads_asked()' | xargs)" '1 4' \
    'a threaded BLAS starts no thread for dtr, and the environment is left as it was'
tap_done
