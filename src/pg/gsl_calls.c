/*
 * The server makes a library's dependencies global, so if dtr were linked to GSL, later extensions would get
 * GSL's CBLAS in place of their own. A static GSL is no cure: many systems have none, and Debian's is not
 * position-independent. So GSL is opened privately, and each of its functions that dtr uses has a stand-in
 * here. The error handler is one for the whole process, and aborts by default: it is off for just the call.
 */
#include "pg/host.h"

#include <dlfcn.h>

#include <gsl/gsl_cdf.h>
#include <gsl/gsl_eigen.h>
#include <gsl/gsl_errno.h>
#include <gsl/gsl_randist.h>
#include <gsl/gsl_statistics_double.h>

/* The Makefile gives the versioned names, those that the linker would have recorded. */
#ifndef GSL_LIBRARY
#define GSL_LIBRARY "libgsl" DLSUFFIX
#endif
#ifndef GSLCBLAS_LIBRARY
#define GSLCBLAS_LIBRARY "libgslcblas" DLSUFFIX
#endif

static void *library;
static __typeof__(gsl_set_error_handler) *set_handler;

static void require_loaded(const void *found)
{
    if (!found)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_FILE), errmsg("dtr could not load GSL: %s", dlerror()),
                errhint("Install the version of GSL that dtr was built with, or build dtr again."));
}

static void *find(const char *name)
{
    void *function = dlsym(library, name);
    require_loaded(function);
    return function;
}

/* Where GSL is linked to OpenBLAS, that starts threads as it loads, unless the environment asks for one. */
static void *open_without_threads(const char *name, int scope)
{
    static const char variable[] = "OPENBLAS_NUM_THREADS";
    const char *given = getenv(variable), *before = given ? pstrdup(given) : NULL;
    setenv(variable, "1", true);
    void *opened = dlopen(name, RTLD_NOW | scope);
    if (before)
        setenv(variable, before, true);
    else
        unsetenv(variable);
    return opened;
}

void gsl_calls_init(void)
{
    library = open_without_threads(GSL_LIBRARY, RTLD_LOCAL);
    /* A GSL that was built to name no CBLAS can only find a global one. */
    if (!library && open_without_threads(GSLCBLAS_LIBRARY, RTLD_GLOBAL))
        library = open_without_threads(GSL_LIBRARY, RTLD_LOCAL);
    require_loaded(library);
    set_handler = find("gsl_set_error_handler");
}

/* Callers check the status, or the NaN, that GSL then returns. */
static void ignore_error(const char *reason, const char *file, int line, int status)
{
}

static void restore_handler(gsl_error_handler_t **handler)
{
    set_handler(*handler);
}

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define STAND_IN(type, name, parameters, arguments)                                                          \
    type name parameters                                                                                     \
    {                                                                                                        \
        static __typeof__(name) *function;                                                                   \
        if (!function)                                                                                       \
            function = find(#name);                                                                          \
        __attribute__((cleanup(restore_handler), unused)) gsl_error_handler_t *handler =                     \
            set_handler(ignore_error);                                                                       \
        return function arguments;                                                                           \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

#define OF_NUMBER(name) STAND_IN(double, name, (double x), (x))
#define OF_VALUES(name)                                                                                      \
    STAND_IN(double, name, (const double data[], size_t stride, size_t n), (data, stride, n))

/* clang-format off */
OF_NUMBER(gsl_cdf_ugaussian_Pinv)
OF_NUMBER(gsl_cdf_ugaussian_Q)
OF_NUMBER(gsl_cdf_ugaussian_Qinv)
OF_NUMBER(gsl_ran_ugaussian_pdf)
STAND_IN(double, gsl_cdf_beta_Q, (double x, double a, double b), (x, a, b))
STAND_IN(double, gsl_cdf_chisq_Q, (double x, double nu), (x, nu))
STAND_IN(double, gsl_cdf_tdist_Q, (double x, double nu), (x, nu))
STAND_IN(double, gsl_cdf_tdist_Qinv, (double Q, double nu), (Q, nu))

STAND_IN(double, gsl_ran_gamma, (const gsl_rng *r, double a, double b), (r, a, b))
STAND_IN(double, gsl_ran_gaussian_ziggurat, (const gsl_rng *r, double sigma), (r, sigma))

OF_VALUES(gsl_stats_max)
OF_VALUES(gsl_stats_mean)
OF_VALUES(gsl_stats_min)
OF_VALUES(gsl_stats_sd)
OF_VALUES(gsl_stats_variance)
STAND_IN(double, gsl_stats_correlation, (const double x[], size_t x_stride, const double y[], size_t y_stride, size_t n), (x, x_stride, y, y_stride, n))
STAND_IN(double, gsl_stats_sd_m, (const double data[], size_t stride, size_t n, double mean),
         (data, stride, n, mean))
STAND_IN(double, gsl_stats_select, (double data[], size_t stride, size_t n, size_t k), (data, stride, n, k))
STAND_IN(void, gsl_stats_minmax, (double *min, double *max, const double data[], size_t stride, size_t n),
         (min, max, data, stride, n))

STAND_IN(gsl_vector_view, gsl_vector_view_array, (double *v, size_t n), (v, n))
STAND_IN(gsl_matrix_view, gsl_matrix_view_array, (double *base, size_t n1, size_t n2), (base, n1, n2))
STAND_IN(int, gsl_matrix_transpose, (gsl_matrix *m), (m))
STAND_IN(int, gsl_eigen_symmv, (gsl_matrix *A, gsl_vector *eval, gsl_matrix *evec, gsl_eigen_symmv_workspace *w),
         (A, eval, evec, w))
/* clang-format on */
