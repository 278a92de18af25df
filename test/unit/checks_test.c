#include "harness.h"

#include "diagnostics/checks.h"

static void add_rule_failure(DtrContext *ctx, DtrTable *checks, double horizon, int rule)
{
    checks_add(&(Checklist){ctx, NULL, checks}, CHECK_EFFECTIVE_SIZE, VERDICT_FAIL, 0, "");
    table_set(checks, "horizon", horizon);
    table_set(checks, "sort_key", rule);
    table_set(checks, "threshold", rule == 0 ? -INFINITY : 10.0 * rule);
    table_set_text(checks, "regime", rule == 0 ? "never" : context_format(ctx, "< %d", 10 * rule));
}

TEST(many_thin_rules_share_one_warning)
{
    DtrTable *checks = table_create(ctx, &checks_shape);
    add_rule_failure(ctx, checks, 90, 0);
    for (int horizon = 365; horizon <= 730; horizon += 365)
        for (int rule = 0; rule <= 30; rule++)
            if (rule != 29)
                add_rule_failure(ctx, checks, horizon, rule);
    DtrError *warnings;
    REQUIRE(checks_warnings(ctx, checks, &warnings) == 1);
    CHECK(strcmp(warnings[0].detail,
                 "Too small an effective sample size: \"never\" at 90 days; "
                 "\"never\", \"< 10\" to \"< 280\", \"< 300\" at 365 and 730 days.") == 0);
}

TEST(a_rule_that_fails_a_check_twice_is_named_once)
{
    DtrTable *checks = table_create(ctx, &checks_shape);
    for (int row = 0; row < 8; row++)
        add_rule_failure(ctx, checks, 365, row / 2);
    DtrError *warnings;
    REQUIRE(checks_warnings(ctx, checks, &warnings) == 1);
    CHECK(strcmp(warnings[0].detail,
                 "Too small an effective sample size: \"never\", \"< 10\" to \"< 30\" at 365 days.") == 0);
}

TEST(a_name_too_long_for_a_warning_is_left_out_whole)
{
    DtrTable *checks = table_create(ctx, &checks_shape);
    checks_add(&(Checklist){ctx, NULL, checks}, CHECK_PROPORTIONAL_HAZARDS, VERDICT_FAIL, 0, "");
    table_set_text(checks, "model", "death");
    table_set_text(checks, "term", context_format(ctx, "%4000s", "x"));
    DtrError *warnings;
    REQUIRE(checks_warnings(ctx, checks, &warnings) == 1);
    CHECK(strcmp(warnings[0].detail, "An effect that changes over time.") == 0);
}

/* Some length of the names fills a detail to its last byte. */
TEST(when_all_checks_fail_each_has_its_trouble_and_advice)
{
    int missing = 0;
    for (int length = 1; length < (int)sizeof ctx->error.detail; length += 7) {
        DtrMark mark = context_mark(ctx);
        DtrTable *checks = table_create(ctx, &checks_shape);
        for (CheckKind kind = 0; kind < N_CHECKS; kind++) {
            checks_add(&(Checklist){ctx, NULL, checks}, kind, VERDICT_FAIL, 0, "");
            table_set(checks, "horizon", 365);
            table_set_text(checks, "regime", context_format(ctx, "%*s", length, "x"));
        }
        DtrError *warnings;
        REQUIRE(checks_warnings(ctx, checks, &warnings) == N_TOPICS);
        for (const CheckDescription *check = check_descriptions; check < check_descriptions + N_CHECKS;
             check++)
            missing += !strstr(warnings[check->topic].detail, check->trouble) ||
                       !strstr(warnings[check->topic].hint, check->advice);
        context_release(ctx, mark);
    }
    CHECK(missing == 0);
}

/* The detail of the one warning that a comparison's counts draw, or "". */
static const char *warning_of_counts(DtrContext *ctx, Comparison comparison)
{
    comparison.plan = NEW(ctx, WeightPlan, 1);
    comparison.study = NEW(ctx, Study, 1);
    comparison.options =
        (Options){.rules.thresholds.n = 5, .bootstraps = 200, .inference = INFERENCE_BOOTSTRAP};
    Checklist list = {ctx, &comparison, table_create(ctx, &checks_shape)};
    checks_of_models(&list, NULL);
    DtrError *warnings;
    return checks_warnings(ctx, list.table, &warnings) == 1 ? warnings[0].detail : "";
}

TEST(failures_in_fitting_are_never_silent)
{
    CHECK(!*warning_of_counts(ctx, (Comparison){0}) && !ctx->notes);
    CHECK(!*warning_of_counts(ctx, (Comparison){.failed_resamples = 4}));
    CHECK(ctx->notes && strstr(ctx->notes->text, "4 of 200 resamples"));
    CHECK(strstr(warning_of_counts(ctx, (Comparison){.failed_resamples = 5}), "5 of 200 resamples"));
    CHECK(strstr(warning_of_counts(ctx, (Comparison){.failed_smooths = 1}), "the structural model"));
    CHECK(strstr(warning_of_counts(ctx, (Comparison){.variances_not_positive = 3}), "not positive: 3"));
}

TEST(of_two_processes_the_one_out_of_balance_is_named)
{
    uint8_t support[] = {RULE_FOLLOWED};
    WeightPlan plan = {.followers.horizon = &(HorizonRuns){.support = support}};
    Comparison comparison = {.cohort = &(Cohort){.n = 500},
                             .options.horizons = {1, (double[]){365}},
                             .regimes = &(Regimes){.n = 1,
                                                   .label = (const char *[]){"never"},
                                                   .threshold = (double[]){NAN},
                                                   .usual_care = -1,
                                                   .strategy = (const Strategy *[]){&(Strategy){0}}},
                             .plan = &plan};
    plan.treatment.clones = (Clones){
        .n_processes = 2,
        .regimes = comparison.regimes,
        .processes = (Process[]){{comparison.cohort, PROCESS_START}, {comparison.cohort, PROCESS_DROPOUT}}};
    FollowUp sound = {.balance = {"cd4 < 200", 0.01, 0.03}}, drifting = {.balance = {"cd4 < 350", 0.2, 0.03}};
    WeightSummary summary = {
        .effective_n = 400, .tail_index = NAN, .sum_of_weights = NAN, .least_chance = NAN};
    WeightEvidence evidence = {comparison_weighting(&comparison),
                               &plan.treatment,
                               &summary,
                               &(WorstSmd){0},
                               (FollowUp *[]){&sound, &drifting},
                               2};
    Checklist list = {ctx, &comparison, table_create(ctx, &checks_shape)};
    checks_of_weights(&list, &evidence);
    Selection rows = selection_with_text(selection_all(ctx, list.table), "check_name", "follow_up_balance");
    Selection failed = checks_with_verdict(rows, VERDICT_FAIL);
    CHECK(rows.n == 2 && strcmp(selection_text(rows, 0, "model"), "initiation") == 0);
    CHECK(failed.n == 1 && strcmp(selection_text(failed, 0, "model"), "dropout") == 0);
}
