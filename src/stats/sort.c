/*
 * A radix sort from the most significant end. Each pass spreads a range over the bits in which its keys
 * differ, so whole days or counts take one or two passes, and the later passes work within the cache.
 */
#include "stats/sort.h"

#include <string.h>

#define MAX_DIGIT_BITS 11
#define INSERTION_SORT_LIMIT 32
#define POLL_ABOVE 4096
#define SIGN_BIT 0x8000000000000000U

/* `index` moves with `key` unless it is NULL. */
typedef struct {
    uint64_t *key;
    int32_t *index;
} Keyed;

/* Unsigned keys order as their doubles do; adding 0 makes the two zeros one. */
static uint64_t key_of(double value)
{
    uint64_t bits;
    value += 0.0;
    memcpy(&bits, &value, sizeof bits);
    return bits & SIGN_BIT ? ~bits : bits | SIGN_BIT;
}

static double value_of(uint64_t key)
{
    uint64_t bits = key & SIGN_BIT ? key ^ SIGN_BIT : ~key;
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static Keyed advance(Keyed items, int64_t by)
{
    return (Keyed){items.key + by, items.index ? items.index + by : NULL};
}

static void insertion_sort(Keyed items, int64_t n)
{
    for (int64_t i = 1; i < n; i++) {
        uint64_t key = items.key[i];
        int32_t index = items.index ? items.index[i] : 0;
        int64_t j = i;
        for (; j > 0 && items.key[j - 1] > key; j--) {
            items.key[j] = items.key[j - 1];
            if (items.index)
                items.index[j] = items.index[j - 1];
        }
        items.key[j] = key;
        if (items.index)
            items.index[j] = index;
    }
}

static int bit_length(uint64_t bits)
{
    return 64 - __builtin_clzll(bits);
}

/* Each level settles at least 6 bits, which bounds the recursion at 11 levels. */
static void radix_sort(DtrContext *ctx, Keyed items, Keyed spare, int64_t n)
{
    if (n <= INSERTION_SORT_LIMIT) {
        insertion_sort(items, n);
        return;
    }
    if (n > POLL_ABOVE)
        context_poll(ctx);
    uint64_t least = items.key[0], greatest = least;
    for (int64_t i = 1; i < n; i++) {
        least = items.key[i] < least ? items.key[i] : least;
        greatest = items.key[i] > greatest ? items.key[i] : greatest;
    }
    if (least == greatest)
        return;

    int digit_bits = bit_length((uint64_t)n) < MAX_DIGIT_BITS ? bit_length((uint64_t)n) : MAX_DIGIT_BITS;
    int shift = bit_length(greatest - least) > digit_bits ? bit_length(greatest - least) - digit_bits : 0;
    int n_digits = (int)((greatest - least) >> shift) + 1;
    int64_t next[(1 << MAX_DIGIT_BITS) + 1];
    memset(next, 0, (size_t)(n_digits + 1) * sizeof *next);
    for (int64_t i = 0; i < n; i++)
        next[((items.key[i] - least) >> shift) + 1]++;
    for (int digit = 1; digit < n_digits; digit++)
        next[digit] += next[digit - 1];
    for (int64_t i = 0; i < n; i++) {
        int64_t to = next[(items.key[i] - least) >> shift]++;
        spare.key[to] = items.key[i];
        if (items.index && spare.index)
            spare.index[to] = items.index[i];
    }
    memcpy(items.key, spare.key, (size_t)n * sizeof *items.key);
    if (items.index && spare.index)
        memcpy(items.index, spare.index, (size_t)n * sizeof *items.index);

    int64_t start = 0;
    for (int digit = 0; digit < n_digits; start = next[digit++])
        if (next[digit] - start > 1)
            radix_sort(ctx, advance(items, start), spare, next[digit] - start);
}

static uint64_t *sorted_keys(DtrContext *ctx, const double *values, int64_t n, int32_t *index)
{
    Keyed items = {NEW(ctx, uint64_t, n), index};
    Keyed spare = {NEW(ctx, uint64_t, n), index ? NEW(ctx, int32_t, n) : NULL};
    for (int64_t i = 0; i < n; i++)
        items.key[i] = key_of(values[i]);
    radix_sort(ctx, items, spare, n);
    return items.key;
}

void sort_values(DtrContext *ctx, double *values, int64_t n)
{
    DtrMark mark = context_mark(ctx);
    const uint64_t *keys = sorted_keys(ctx, values, n, NULL);
    for (int64_t i = 0; i < n; i++)
        values[i] = value_of(keys[i]);
    context_release(ctx, mark);
}

void sort_order(DtrContext *ctx, const double *keys, int32_t n, int32_t *order)
{
    DtrMark mark = context_mark(ctx);
    for (int32_t i = 0; i < n; i++)
        order[i] = i;
    sorted_keys(ctx, keys, n, order);
    context_release(ctx, mark);
}

int64_t sort_unique(double *sorted, int64_t n)
{
    int64_t kept = 0;
    for (int64_t i = 0; i < n; i++)
        if (kept == 0 || sorted[i] != sorted[kept - 1])
            sorted[kept++] = sorted[i];
    return kept;
}

/* Each halving waits for the one before, so a few values are sooner compared all at once. */
#define MOST_SCANNED 16

static inline int64_t count_before(const double *sorted, int64_t n, double x, bool with_equal)
{
    const double *base = sorted;
    while (n > MOST_SCANNED) {
        int64_t half = n / 2;
        base += half & -(int64_t)(with_equal ? base[half - 1] <= x : base[half - 1] < x);
        n -= half;
    }
    int64_t count = base - sorted;
    for (int64_t i = 0; i < n; i++)
        count += with_equal ? base[i] <= x : base[i] < x;
    return count;
}

int64_t sort_count_below(const double *sorted, int64_t n, double x)
{
    return count_before(sorted, n, x, false);
}

int64_t sort_count_up_to(const double *sorted, int64_t n, double x)
{
    return count_before(sorted, n, x, true);
}

double sort_quantile(const double *sorted, int64_t n, double share)
{
    double position = share * (double)(n - 1);
    int64_t below = (int64_t)position;
    double fraction = position - (double)below;
    if (fraction == 0 || sorted[below] == sorted[below + 1])
        return sorted[below];
    return (1 - fraction) * sorted[below] + fraction * sorted[below + 1];
}
