/* Expected bases are those of R's splines::ns. */
#include "harness.h"

#include "stats/spline.h"

/* Below, at, between and above the boundary knots 1 and 10. */
static const double places[] = {-2, 1, 3.5, 8, 10, 13};

static void check_basis(const double *knots, int n_knots, bool intercept, const double *expected)
{
    Spline spline;
    double columns[SPLINE_MAX_KNOTS];
    spline_init(&spline, knots, n_knots, intercept);
    REQUIRE(spline.n_columns == n_knots - !intercept);
    for (int i = 0; i < 6; i++) {
        spline_evaluate(&spline, places[i], columns);
        for (int j = 0; j < spline.n_columns; j++)
            CHECK_CLOSE(columns[j], *expected++, 1e-10);
    }
}

TEST(basis_equals_r)
{
    check_basis((double[]){1, 2, 5, 7, 10}, 5, false,
                (double[]){0,
                           0.534889474931,
                           -1.42637193315,
                           0.891482458219,
                           0,
                           0,
                           0,
                           0,
                           0.397916666667,
                           -0.12830054071,
                           0.417134775227,
                           -0.260709234517,
                           0.0666666666667,
                           0.51156462585,
                           0.280272108844,
                           0.141496598639,
                           0,
                           -0.15306122449,
                           0.408163265306,
                           0.744897959184,
                           0,
                           -1.34693877551,
                           0.591836734694,
                           1.75510204082});
}

TEST(basis_with_intercept_equals_r)
{
    check_basis((double[]){1, 4, 10}, 3, true,
                (double[]){-1.38261015592, 0.788001342625, -0.472800805575, -0.425837760905, 0.588555825841,
                           -0.353133495504, 0.271377873039, 0.437552723859, -0.223951387402, 0.224334218543,
                           0.363488191668, 0.391783628209, -0.149975076314, 0.384242034683, 0.76945477919,
                           -0.749875381569, 0.421210173417, 1.34727389595});
}

TEST(basis_with_no_inner_knots_equals_r)
{
    check_basis(
        (double[]){1, 10}, 2, false,
        (double[]){-0.267261241912, 0, 0.222717701594, 0.623609564462, 0.801783725737, 1.06904496765});
    check_basis((double[]){1, 10}, 2, true,
                (double[]){0.587413572351, -1.07468381165, 0.551813452045, -0.628889429186, 0.522146685123,
                           -0.257394110469, 0.468746504664, 0.411297463224, 0.445013091127, 0.708493718198,
                           0.409412970821, 1.15428810066});
}

TEST(tied_knots_are_merged)
{
    double knots[5];
    CHECK(spline_quantile_knots((double[]){0, 1, 2, 3, 4, 5, 6}, 7, 5, knots) == 5);
    CHECK(knots[1] == 1.5 && knots[3] == 4.5 && knots[4] == 6);
    CHECK(spline_quantile_knots((double[]){0, 0, 0, 2, 4}, 5, 5, knots) == 3);
    CHECK(knots[0] == 0 && knots[1] == 2 && knots[2] == 4);
    CHECK(spline_quantile_knots((double[]){7, 7}, 2, 5, knots) == 1);
}

TEST(roughness_equals_the_integral_of_second_differences)
{
    enum { N = 4, STEPS = 9000 };
    Spline spline;
    double penalty[N * N], integral[N * N] = {0}, step = 9.0 / STEPS;
    spline_init(&spline, (double[]){1, 2, 5, 7, 10}, N + 1, false);
    spline_roughness(&spline, penalty);
    for (int s = 0; s < STEPS; s++) {
        double x = 1 + (s + 0.5) * step, before[N], at[N], after[N], bend[N];
        spline_evaluate(&spline, x - step / 2, before);
        spline_evaluate(&spline, x, at);
        spline_evaluate(&spline, x + step / 2, after);
        for (int j = 0; j < N; j++)
            bend[j] = (before[j] - 2 * at[j] + after[j]) * 4 / (step * step);
        for (int k = 0; k < N * N; k++)
            integral[k] += bend[k / N] * bend[k % N] * step;
    }
    for (int k = 0; k < N * N; k++)
        CHECK_CLOSE(penalty[k], integral[k], 1e-5);
}
