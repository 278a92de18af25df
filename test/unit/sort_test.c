#include "harness.h"

#include "stats/pool.h"
#include "stats/random.h"
#include "stats/sort.h"

TEST(order_ascends_and_keeps_ties_in_place)
{
    enum { N = 20000 };
    double *keys = NEW(ctx, double, N);
    int32_t *order = NEW(ctx, int32_t, N), *seen = NEW(ctx, int32_t, N);
    Random random;
    random_init(&random, 1, RANDOM_SIMULATION, 0);
    for (int i = 0; i < N; i++) {
        double z = random_normal(&random);
        double kinds[] = {z, round(5 * z), z * 1e200, z * INFINITY, 1 + z * 1e-15};
        keys[i] = kinds[i % 5];
    }
    sort_order(ctx, keys, N, order);
    int faults = 0;
    for (int i = 0; i < N; i++) {
        faults += seen[order[i]]++;
        if (i > 0)
            faults += keys[order[i - 1]] > keys[order[i]] ||
                      (keys[order[i - 1]] == keys[order[i]] && order[i - 1] > order[i]);
    }
    double *values = context_copy(ctx, keys, N, sizeof *keys);
    sort_values(ctx, values, N);
    for (int i = 0; i < N; i++)
        faults += values[i] != keys[order[i]];
    CHECK(faults == 0);
}

TEST(searches_and_quantiles_of_sorted_values)
{
    const double values[] = {1, 2, 2, 4, 9};
    CHECK(sort_count_below(values, 5, 2) == 1 && sort_count_up_to(values, 5, 2) == 3);
    CHECK(sort_count_below(values, 5, 0) == 0 && sort_count_up_to(values, 5, 9) == 5);
    CHECK_CLOSE(sort_quantile(values, 5, 0.9), 4 + 0.6 * 5, 1e-14);
    CHECK_CLOSE(sort_quantile(values, 5, 1), 9, 0);
}

TEST(a_resample_leaves_out_one_unit_in_e)
{
    enum { N = 100000 };
    int32_t *count = NEW(ctx, int32_t, N), total = 0, absent = 0;
    Random random;
    random_init(&random, 7, RANDOM_RESAMPLE, 3);
    random_counts(&random, N, count);
    for (int i = 0; i < N; i++) {
        total += count[i];
        absent += count[i] == 0;
    }
    CHECK(total == N);
    /* The number of empty cells has variance n (e - 2) / e^2. */
    CHECK(fabs(absent - N / M_E) < 4 * sqrt(N * (M_E - 2)) / M_E);
}

/* From R's qt(0.975, df). */
TEST(critical_values_are_students)
{
    CHECK_CLOSE(pool_critical_value(0.95, 5), 2.570581836, 1e-9);
    CHECK_CLOSE(pool_critical_value(0.95, 100), 1.983971519, 1e-9);
    CHECK_CLOSE(pool_critical_value(0.95, INFINITY), 1.959963985, 1e-9);
}
