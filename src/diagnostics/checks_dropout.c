/*
 * Drop-out that the analysis cannot allow for: under IPCW, last contacts that end survival too early; and
 * under imputation, deaths of the lost that the joint model misjudges.
 *
 * That model sees no time-varying covariate but the marker. For each other one, patients are split in two
 * where the deaths stray furthest from those that it expects. If that is beyond chance, a Cox model asks
 * whether the same split foretells loss, beyond the marker, treatment and the baseline covariates. The two
 * hazard ratios give the deaths that imputation misses.
 */
#include <math.h>

#include "base/text_buffer.h"
#include "diagnostics/checks.h"

#define LOSS_ERRORS 3
/* Missed deaths, as a share of all. To fail they must also pass a share of the count's standard error. */
#define NOTABLE_SHARE 0.01
#define FAIL_ERRORS 0.5
#define MOST_PATIENTS 20000
/* Of the cohort, those whom a spread pile censors before the last horizon. */
#define FAIL_SPREAD_SHARE 0.1
#define MANY_CUT_SHORT 0.1
/* Of the lost, those last seen on the day of a measurement; and of all follow-up, what they may hide. */
#define LOST_AT_VISITS 0.5
#define FAIL_HIDDEN_TIME 0.1
#define CAUTION_HIDDEN_TIME 0.01

/* In a bin: the deaths seen and expected in follow-up, and those expected of the lost, by their bin at loss.
 */
typedef struct {
    double seen, expected, of_lost;
} Deaths;

typedef struct {
    Cohort cohort; /* with the end of the study as found */
    double until;
    Bins bins;
    Deaths *deaths;
    double all;
} Losses;

static void tally(Losses *losses, int32_t patient, double time, Deaths more)
{
    losses->all += more.seen + more.of_lost;
    for (int b = 1; b < losses->bins.n_binnings; b++) {
        const Binning *binning = &losses->bins.binnings[b];
        Deaths *sum = &losses->deaths[binning->first + bins_at(binning, patient, time)];
        *sum = (Deaths){sum->seen + more.seen, sum->expected + more.expected, sum->of_lost + more.of_lost};
    }
}

static void tally_expected(void *state, int32_t patient, double time, double expected)
{
    Losses *losses = state;
    if (time <= losses->cohort.last_contact[patient] + TIME_TOLERANCE)
        tally(losses, patient, time, (Deaths){.expected = expected});
    else if (cohort_lost(&losses->cohort, patient, time))
        tally(losses, patient, time, (Deaths){.of_lost = expected});
}

typedef struct {
    const Split *split;
    Deaths in, out;
    double errors; /* of the deaths within the split, from their share by the model */
} Sides;

static Sides sides_of(const Losses *losses, const Split *split)
{
    Sides sides = {.split = split};
    for (int bin = 0; bin <= split->last_of_rest; bin++) {
        const Deaths *more = &losses->deaths[split->binning->first + bin];
        Deaths *sum = split->first <= bin && bin <= split->last ? &sides.in : &sides.out;
        *sum = (Deaths){sum->seen + more->seen, sum->expected + more->expected, sum->of_lost + more->of_lost};
    }
    double seen = sides.in.seen + sides.out.seen;
    double share = sides.in.expected / (sides.in.expected + sides.out.expected);
    if (seen > 0 && share > 0 && share < 1)
        sides.errors = (fabs(sides.in.seen - seen * share) - 0.5) / sqrt(seen * share * (1 - share));
    return sides;
}

/* The split comes first, so that its coefficient is the first. */
static const char *formula_of_loss(DtrContext *ctx, const Cohort *cohort, const Split *split)
{
    const CohortVariable *variable = split->binning->variable;
    const char *test = "IS NULL";
    if (split->last < split->binning->n_bins)
        test = variable->n_levels > 0
                   ? context_format(ctx, "= %s", condition_literal(ctx, variable->levels[split->last]))
                   : context_format(ctx, "< %.17g", split->binning->cuts[split->last]);
    TextBuffer text = text_buffer(ctx);
    text_append(&text, context_format(ctx, "I(%s %s) + treated", formula_quote(ctx, variable->name), test));
    for (int v = 0; v < cohort->n_variables; v++)
        if (v == COHORT_MARKER || !cohort->variables[v].varying)
            text_append_item(&text, " + ", formula_quote(ctx, cohort->variables[v].name));
    return text.text;
}

/* The log hazard ratio of loss within the split; 0 if chance explains it, and NaN if it cannot be fitted. */
static double effect_on_loss(DtrContext *ctx, const Losses *losses, const Split *split)
{
    const Cohort *cohort = &losses->cohort;
    DtrMark mark = context_mark(ctx);
    uint8_t *chosen = NEW(ctx, uint8_t, cohort->n);
    for (int32_t i = 0; i < cohort->n; i++)
        chosen[i] = (int64_t)i * MOST_PATIENTS % cohort->n < MOST_PATIENTS;
    HazardModel model;
    const Process loss = {cohort, PROCESS_DROPOUT, losses->until};
    double effect = NAN;
    const Cohort *adjusted = hazard_prognostic_cohort(ctx, cohort, losses->until);
    if (adjusted && hazard_rows_build(ctx, &loss, formula_of_loss(ctx, adjusted, split), chosen, &model)) {
        const CoxFit *fit = cox_fit(ctx, &model.data, NULL, NULL);
        bool real = fit->n_columns > 0 && (fit->state[0] == COX_INFINITE ||
                                           fabs(fit->coef[0]) > LOSS_ERRORS * sqrt(fit->variance[0]));
        effect = !fit->converged ? NAN : real ? fit->coef[0] : 0;
    }
    ctx->error.kind = DTR_NO_ERROR;
    context_release(ctx, mark);
    return effect;
}

/* Were loss blind to the split, the odds of being within it would be less by its hazard ratio. */
static double missed_deaths(const Sides *sides, double effect)
{
    double in = sides->in.seen / sides->in.expected, out = sides->out.seen / sides->out.expected;
    double lost = sides->in.of_lost + sides->out.of_lost, blind = sides->in.of_lost * exp(-effect);
    double if_blind = (blind * in + sides->out.of_lost * out) / (blind + sides->out.of_lost);
    return if_blind > 0 ? (sides->in.of_lost * in + sides->out.of_lost * out) / if_blind - lost : 0;
}

static void check_variable(const Checklist *list, const Losses *losses, const Binning *binning)
{
    Sides worst = {0};
    int n_splits = 0;
    for (const Split *split = losses->bins.splits; split < losses->bins.splits + losses->bins.n_splits;
         split++)
        if (split->binning == binning) {
            Sides sides = sides_of(losses, split);
            worst = sides.errors > worst.errors ? sides : worst;
            n_splits++;
        }
    bool kills = worst.split && worst.errors > balance_critical_value(n_splits);
    double effect = kills ? effect_on_loss(list->ctx, losses, worst.split) : 0;
    double missed = effect != 0 && !isnan(effect) ? missed_deaths(&worst, effect) : 0;
    double share = missed != 0 ? missed / losses->all : 0;
    const char *finding = "is not seen to predict death beyond the joint model";
    if (isnan(effect))
        finding = "predicts death beyond the joint model, and its effect on loss could not be fitted";
    else if (effect != 0)
        finding = context_format(list->ctx,
                                 "predicts both loss and death beyond the joint model, so imputation %s "
                                 "mortality by about %.1f%% of itself",
                                 share > 0 ? "understates" : "overstates", 100 * fabs(share));
    else if (kills)
        finding = "predicts death beyond the joint model, but is not seen to predict loss";
    CHECKS_ADD(list, CHECK_INFORMATIVE_DROPOUT,
               checks_verdict(fabs(share) > NOTABLE_SHARE && fabs(missed) > FAIL_ERRORS * sqrt(losses->all),
                              fabs(share) > NOTABLE_SHARE || isnan(effect)),
               share, "\"%s\" %s.", binning->variable->name, finding);
    table_set_text(list->table, "term", binning->variable->name);
}

static void check_imputed_losses(const Checklist *list)
{
    DtrContext *ctx = list->ctx;
    const Comparison *comparison = list->comparison;
    const Cohort *cohort = comparison->cohort;
    int varying = 0, last = comparison->options.horizons.n - 1;
    for (int v = COHORT_MARKER + 1; v < cohort->n_variables; v++)
        varying += cohort->variables[v].varying;
    if (!comparison->joint || varying == 0 || flow_of_cohort(comparison, last).losses.patients == 0)
        return;
    Losses losses = {.cohort = *cohort, .until = comparison->options.horizons.value[last]};
    ctx->quiet++;
    losses.cohort.ends_with_study = study_end_find(ctx, cohort, losses.until).reached;
    losses.bins = bins_build(ctx, cohort, cohort->last_contact, losses.until);
    losses.deaths = NEW(ctx, Deaths, losses.bins.n_bins);
    joint_expect_deaths(ctx, comparison->joint, losses.until, tally_expected, &losses);
    for (int32_t i = 0; i < cohort->n; i++)
        if (cohort->death[i] <= losses.until)
            tally(&losses, i, cohort->death[i], (Deaths){.seen = 1});
    /* The first binning is the marker's. */
    for (int b = 1; b < losses.bins.n_binnings; b++)
        check_variable(list, &losses, &losses.bins.binnings[b]);
    ctx->quiet--;
}

static void check_study_end(const Checklist *list, const DropoutPlan *plan)
{
    const StudyEnd *end = &plan->study_end;
    if (end->n_spread == 0)
        return;
    double share = (double)end->n_spread / cohort_patients(plan->cohort)->n;
    CHECKS_ADD(list, CHECK_STUDY_END, checks_verdict(share > FAIL_SPREAD_SHARE, true), share,
               "From %s on, deaths are recorded but survival is not: %d patients still in care are "
               "censored at a last visit. Risks may be overstated, unless %s.",
               end->spread_from, end->n_spread,
               end->spread_on_calendar ? "study_end is that date" : "the horizons are before that day");
}

/*
 * A patient who leaves between visits is censored at the one before, though a death in between would have
 * been recorded. About half a gap of each one's survival is then missing, and no weight can know of it.
 */
static void check_last_visits(const Checklist *list, const Cohort *cohort, double until)
{
    double lost = 0, at_visits = 0, deaths = 0, followed = 0, gap = diagnostic_mean_gap(cohort);
    for (int32_t i = 0; i < cohort->n; i++) {
        deaths += cohort_patients(list->comparison->cohort)->death[i] <= until;
        followed += fmin(cohort->last_contact[i], until);
        if (!cohort_lost(cohort, i, until))
            continue;
        lost++;
        at_visits += cohort_last_seen_at_visit(cohort, i);
    }
    if (deaths == 0 || gap == 0 || at_visits <= LOST_AT_VISITS * lost)
        return;
    double hidden = lost * gap / 2 / followed;
    Verdict verdict = checks_verdict(hidden > FAIL_HIDDEN_TIME, hidden > CAUTION_HIDDEN_TIME);
    const char *words = context_format(list->ctx,
                                       "if they left later, and a death until then would have been recorded, "
                                       "its risk is overstated by roughly %.0f%% of itself",
                                       100 * hidden);
    CHECKS_ADD(list, CHECK_LAST_VISIT, verdict, hidden, "Most of the lost are last seen at a visit: %s.",
               words);
    if (verdict == VERDICT_CAUTION)
        context_note(list->ctx, "most of the lost are last seen at a visit: %s", words);
}

/* The end of the study is taken to be alike for all, but it is certain to fall on the late trials. */
static void note_short_trials(DtrContext *ctx, const Cohort *cohort, double horizon)
{
    double cut_short = 0;
    for (int32_t i = 0; cohort->trials.last > 0 && i < cohort->n; i++)
        cut_short += cohort->ends_with_study[i] && cohort->last_contact[i] < horizon;
    if (cut_short > MANY_CUT_SHORT * cohort->n)
        context_note(ctx,
                     "the study ends before the last horizon in %.0f%% of the person-trials, so earlier "
                     "trials stand for them; \"trials\" in dtr.with_trials can leave them out",
                     100 * cut_short / cohort->n);
}

void checks_of_dropout(const Checklist *list)
{
    const DropoutPlan *plan = list->comparison->plan->dropout;
    if (plan) {
        check_study_end(list, plan);
        note_short_trials(list->ctx, plan->cohort, number_list_last(&list->comparison->options.horizons));
        check_last_visits(
            list, cohort_patients(plan->at_risk),
            trials_reach(&plan->cohort->trials, number_list_last(&list->comparison->options.horizons)));
    } else {
        check_imputed_losses(list);
    }
}
