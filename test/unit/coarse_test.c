#include "harness.h"

#include "base/mask.h"
#include "stats/coarse.h"

static bool masks_to(DtrContext *ctx, const char *text, const char *expected)
{
    return strcmp(mask_numbers(context_format(ctx, "%s", text)), expected) == 0;
}

TEST(numbers_are_masked_and_names_are_not)
{
    CHECK(masks_to(ctx, "few (3) have cd4_2 of -1.5e+03, or 12.5%.", "few (#) have cd4_2 of -#, or #%."));
    CHECK(masks_to(ctx, "4 end on 2020-12-31", "# end on #"));
    CHECK(masks_to(ctx, "\"< 200\" has 2; use reference => '< 350'",
                   "\"< 200\" has #; use reference => '< 350'"));
    CHECK(masks_to(ctx, "the marker's 3 draws, and the rule's", "the marker's # draws, and the rule's"));
    CHECK(masks_to(ctx, "\"a\"b\" is 9 in 3 rows of \"c\"", "\"a\"b\" is # in # rows of \"c\""));
    CHECK(masks_to(ctx, "3e", "#e") && masks_to(ctx, "", ""));
}

TEST(counts_are_rounded_and_withheld)
{
    CHECK(isnan(coarse_count(0, 5)) && isnan(coarse_count(4, 5)) && isnan(coarse_count(NAN, 5)));
    CHECK(coarse_count(5, 5) == 5 && coarse_count(7, 5) == 5 && coarse_count(8, 5) == 10);
    CHECK(coarse_count(5.0 / 49 * 49, 5) == 5);
}

TEST(steps_are_round_and_keep_no_sign)
{
    CHECK_CLOSE(coarse_step(0.013), 0.02, 1e-15);
    CHECK_CLOSE(coarse_step(21), 50, 1e-12);
    CHECK(coarse_snap(0.31, 0.1) == 0.3 && coarse_snap(0.31, 0) == 0.31 && isnan(coarse_snap(0.31, NAN)));
    CHECK(!signbit(coarse_snap(-0.01, 0.1)));
    CHECK_CLOSE(coarse_unit((const double[]){0, 0, 0, 0, 0, 0, 0, 0, 100}, 9), 100, 1e-12);
}
