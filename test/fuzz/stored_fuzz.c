/* Builds a curve or a fit from bytes, and reads it as the SQL functions do. What passes must give sound
 * numbers. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "heap_host.h"
#include "stats/stored.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

typedef struct {
    DtrContext ctx;
    const uint8_t *next, *end;
} Source;

static int take_byte(Source *source)
{
    return source->next < source->end ? *source->next++ : 0;
}

/* Mostly quarters, which often make valid values; sometimes any eight bytes at all. */
static double take_number(Source *source)
{
    static const double odd[] = {NAN, INFINITY, -INFINITY, 1e100, -1e100, 1e-100, 1e308};
    int byte = take_byte(source);
    if (byte < 200)
        return byte / 4.0;
    if (byte < 207)
        return odd[byte - 200];
    uint64_t bits = 0;
    for (int i = 0; i < 8; i++)
        bits = bits << 8 | (uint64_t)take_byte(source);
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static StoredArray take_array(Source *source)
{
    StoredArray array = {take_byte(source) % 32 - 1, NULL};
    if (array.n >= 0)
        array.values = NEW(&source->ctx, double, array.n);
    for (int i = 0; i < array.n; i++)
        array.values[i] = take_number(source);
    return array;
}

static void read_curve(Source *source, double version)
{
    StoredCurve stored = {.version = version};
    stored.time = take_array(source);
    stored.at_risk = take_array(source);
    stored.events = take_array(source);
    stored.cumulative = take_array(source);
    stored.of_risk = take_byte(source) % 2;
    if (stored.of_risk) {
        stored.competing = take_array(source);
        stored.last_time = take_number(source);
    }
    Curve curve;
    if (!stored_curve_read(&source->ctx, &stored, &curve))
        return;
    double cumulative = curve_cumulative_at(&curve, take_number(source));
    if (stored_curve_check_steps(&source->ctx, &curve) &&
        !(cumulative >= 0 && (cumulative <= 1 || !stored.of_risk)))
        abort();
}

static void read_coefficients(Source *source, double version)
{
    StoredCoefficients stored = {.version = version};
    stored.coef = take_array(source);
    stored.std_error = take_array(source);
    if (!stored_coefficients_check(&source->ctx, &stored))
        return;
    for (int j = 0; j < stored.coef.n; j++) {
        WaldSummary wald = stored_coefficient_summary(&stored, j, 0.95);
        if (!isnan(wald.std_error) && !(wald.p >= 0 && wald.p <= 1 && wald.lower <= wald.upper))
            abort();
    }
}

static void read_structural(Source *source, double version)
{
    StoredStructural stored = {.version = version};
    stored.knots = take_array(source);
    stored.coef = take_array(source);
    stored.at_minus_infinity = take_number(source);
    stored.at_plus_infinity = take_number(source);
    stored.logit = take_number(source);
    StructuralFit fit;
    if (stored_structural_read(&source->ctx, &stored, &fit))
        structural_predict(&fit, take_number(source));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static void (*const readers[])(Source *, double) = {read_curve, read_coefficients, read_structural};
    Source source = {.next = data, .end = data + size};
    heap_context_init(&source.ctx);
    int reader = take_byte(&source) % 3;
    readers[reader](&source, take_number(&source));
    context_destroy(&source.ctx);
    return 0;
}
