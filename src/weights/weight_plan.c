/* What is done once for all resamples: compiling the rules, fitting the models, and listing the followers. */
#include "weights/weights.h"

#include <math.h>
#include <string.h>

#include "base/text_buffer.h"
#include "formula/scanner.h"
#include "stats/sort.h"

/* Leaves room in 32 bits for the runs of the continuum, and for arrays that grow by half. */
#define MOST_OTHER_RUNS 500000000

/* Nobody could then be seen to start too late, and everyone would follow "immediate". */
static bool check_grace(DtrContext *ctx, const Cohort *cohort, double grace)
{
    double longest = cohort_longest_follow_up(cohort);
    if (grace <= longest + TIME_TOLERANCE)
        return true;
    context_fail(ctx, DTR_INVALID_ARGUMENT, "a grace period of %g days outlasts all follow-up", grace);
    context_detail(ctx, "The longest follow-up is %g days.", longest);
    return context_hint(ctx,
                        "Give a shorter grace. If the times are not days, state time_unit in dtr.cohort.");
}

/* The paper's weight has no planned timing in it, so it cannot tell one timing from another. */
static bool check_papers_rules(DtrContext *ctx, const Regimes *regimes)
{
    for (const Demand *demand = regimes->demands; demand < regimes->demands + regimes->n_demands; demand++)
        if (regimes->n_processes > 1 || demand->process.kind != PROCESS_START || demand->each_time ||
            demand->may || demand->times > 0 || demand->timing != TIMING_FROZEN) {
            context_fail(ctx, DTR_INVALID_ARGUMENT,
                         "method hu_hogan has weights only for when to start one treatment");
            return context_hint(ctx, "Leave out \"method\" for rules about stopping, several drugs, \"may\", "
                                     "\"whenever\", \"times as often\" or the timing within a grace period.");
        }
    return true;
}

/* A rule off the continuum has a clone for each patient, with at most one run at each horizon. */
static bool afford_other_rules(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes, int n_horizons)
{
    static const char advice[] = "Use fewer rules, horizons or patients, or raise dtr.max_memory.";
    double clones = (double)cohort->n * (regimes->n - regimes->n_continuum);
    if (clones * n_horizons > MOST_OTHER_RUNS) {
        context_fail(ctx, DTR_PAST_LIMIT, "patients times rules times horizons is more than %d",
                     MOST_OTHER_RUNS);
        return context_hint(ctx, "Compare fewer rules or horizons in each call.");
    }
    double each = 3 * sizeof(Departure) + 4.0 * n_horizons * sizeof(History);
    return clones == 0 || context_afford(ctx, clones * each, "following the rules", advice);
}

/* A bare formula may begin with a variable called start or stop, but never goes on with a name or a tilde. */
static bool names_a_process(Scanner scanner)
{
    return (scanner_keyword(&scanner, "start") || scanner_keyword(&scanner, "stop")) &&
           (*scanner.next == '~' || *scanner.next == '"' || *scanner.next == '\'' ||
            formula_starts_name(*scanner.next));
}

/* The text up to the next semicolon that is not in quotes. */
static const char *read_terms(Scanner *scanner)
{
    const char *terms = scanner->next, *end = scanner_find_symbol(terms, ";");
    int length = end ? (int)(end - terms) : (int)strlen(terms);
    scanner_skip(scanner, (size_t)length);
    while (length > 0 && strchr(" \t\r\n\f", terms[length - 1]))
        length--;
    return context_format(scanner->ctx, "%.*s", length, terms);
}

/* Reads "start X ~ terms" or "stop X ~ terms". */
static bool read_process_formula(Scanner *scanner, WeightFormulas *formulas)
{
    const char *place = scanner->next;
    Process process = {scanner->cohort, scanner_keyword(scanner, "stop") ? PROCESS_STOP : PROCESS_START};
    if (process.kind == PROCESS_START && !scanner_keyword(scanner, "start"))
        return scanner_expected(scanner, "start or stop");
    process.treatment = scanner_treatment(scanner, *scanner->next != '~');
    if (process.treatment < 0 || !(scanner_accept(scanner, '~') || scanner_expected(scanner, "\"~\"")))
        return false;
    const char **terms = &formulas->of[process.kind][process.treatment];
    if (*terms)
        return scanner_fail(
            scanner, place, DTR_INVALID_ARGUMENT,
            context_format(scanner->ctx, "has two formulas for %s", process_action(scanner->ctx, &process)),
            "Join their terms with +.");
    *terms = read_terms(scanner);
    DtrMark mark = context_mark(scanner->ctx);
    bool sound = process_parse(scanner->ctx, &process, *terms);
    context_release(scanner->ctx, mark);
    return sound;
}

bool weights_read_formulas(DtrContext *ctx, const Cohort *cohort, const char *text, WeightFormulas *formulas)
{
    Scanner scanner = scanner_start(ctx, cohort, FORMULA_WEIGHT, text ? text : "");
    *formulas = (WeightFormulas){0};
    if (!names_a_process(scanner)) {
        formulas->of_all = text;
        return !text || formula_parse(ctx, cohort, FORMULA_WEIGHT, text);
    }
    do {
        if (!read_process_formula(&scanner, formulas))
            return false;
    } while (scanner_accept(&scanner, ';') && *scanner.next);
    return true;
}

static void note_unused_formulas(DtrContext *ctx, const Clones *clones, WeightFormulas unused)
{
    for (const Process *used = clones->processes; used < clones->processes + clones->n_processes; used++)
        unused.of[used->kind][used->treatment] = NULL;
    for (Process process = {clones->processes->cohort}; process.kind <= PROCESS_STOP; process.kind++)
        for (process.treatment = 0; process.treatment < MAX_TREATMENTS; process.treatment++)
            if (unused.of[process.kind][process.treatment])
                context_note(ctx, "no rule constrains %s, so its formula in weight_model is not used",
                             process_action(ctx, &process));
}

const char *weights_formulas_used(DtrContext *ctx, const WeightPlan *plan)
{
    const HazardModel *models = plan->treatment.models;
    const Cohort *cohort = models->process.cohort;
    if (cohort->n_treatments == 0)
        return models->formula;
    TextBuffer text = text_buffer(ctx);
    for (const HazardModel *model = models; model < models + ratio_n_models(&plan->treatment); model++) {
        const char *verb = model->process.kind == PROCESS_STOP ? "stop" : "start";
        const char *name = formula_quote(ctx, cohort_treatment_name(cohort, model->process.treatment));
        const char *terms = model->formula + strspn(model->formula, "~ \t\r\n\f");
        text_append_item(&text, "; ", context_format(ctx, "%s %s ~ %s", verb, name, terms));
    }
    return text.text;
}

static bool model_treatment(DtrContext *ctx, const NumberList *horizons, const WeightOptions *options,
                            WeightPlan *plan)
{
    RatioPlan *treatment = &plan->treatment;
    const Trials *trials = &treatment->clones.trials;
    int n_processes = treatment->clones.n_processes;
    WeightFormulas formulas;
    if (!weights_read_formulas(ctx, treatment->clones.processes->cohort, options->formula, &formulas))
        return false;
    note_unused_formulas(ctx, &treatment->clones, formulas);
    ModelOptions model = {NULL, options->as_printed, options->choose_ties, options->ties,
                          .is_bare = formulas.of_all != NULL};
    /* A call that version 1.1 took, with its own formula, keeps its results. Only such rules come with never.
     */
    const Regimes *regimes = treatment->clones.regimes;
    bool as_released = model.is_bare && regimes->never >= 0 && regimes->processes->cohort->n_treatments == 0;
    model.with_propensity = !options->as_printed && !as_released;
    treatment->by_density = options->as_printed;
    treatment->models = NEW(ctx, HazardModel, n_processes);
    for (int p = 0; p < n_processes; p++) {
        /* A grace period that opens at the last horizon is planned to its end. */
        Process process = treatment->clones.processes[p];
        process.cohort = cohort_patients(process.cohort);
        process.until =
            trials_reach(trials, number_list_last(horizons) + regimes->longest_grace + TIME_TOLERANCE);
        model.formula = formulas.of_all ? formulas.of_all : formulas.of[process.kind][process.treatment];
        if (!hazard_model_fit(ctx, &process, &model, &treatment->models[p]))
            return false;
    }
    int32_t *passed = plan->passed = NEW(ctx, int32_t, (trials->last + 1) * horizons->n * n_processes);
    for (int trial = 0; trial <= trials->last; trial++)
        for (int h = 0; h < horizons->n; h++, passed += n_processes)
            ratio_passed_by(treatment, trial, horizons->value[h], passed);
    return ratio_plan_place(ctx, treatment, options->over_time ? -INFINITY : horizons->value[0]);
}

/* The paper's numerator is taken at each patient's own end of follow-up. */
static void plan_own_numerators(DtrContext *ctx, const Cohort *cohort, const NumberList *horizons,
                                WeightPlan *plan)
{
    double *time = NEW_SHARED(ctx, double, cohort->n + horizons->n);
    memcpy(time, horizons->value, (size_t)horizons->n * sizeof *time);
    int64_t n = horizons->n;
    for (int32_t patient = 0; patient < cohort->n; patient++)
        if (cohort->last_contact[patient] < number_list_last(horizons))
            time[n++] = cohort->last_contact[patient];
    sort_values(ctx, time, n);
    plan->numerator_time = time;
    plan->n_numerator_times = (int32_t)sort_unique(time, n);

    plan->numerator_row = NEW(ctx, int32_t *, horizons->n);
    for (int h = 0; h < horizons->n; h++) {
        const HorizonRuns *runs = &plan->followers.horizon[h];
        plan->numerator_row[h] = NEW_SHARED(ctx, int32_t, runs->n_runs);
        for (int32_t run = 0; run < runs->n_runs; run++)
            plan->numerator_row[h][run] =
                (int32_t)sort_count_below(time, plan->n_numerator_times,
                                          fmin(cohort->last_contact[runs->patient[run]], horizons->value[h]));
        context_poll(ctx);
    }
}

bool weights_plan(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes, const NumberList *horizons,
                  const WeightOptions *options, WeightPlan *plan)
{
    double until = number_list_last(horizons);
    *plan = (WeightPlan){.n_patients = cohort->n,
                         .weighted = options->weighted,
                         .over_time = options->over_time,
                         .n_outcome_models = options->n_outcome_models,
                         .outcome_models = options->outcome_models};
    if (!check_grace(ctx, cohort, regimes->longest_grace) ||
        (options->as_printed && !check_papers_rules(ctx, regimes)) ||
        !afford_other_rules(ctx, cohort, regimes, horizons->n) ||
        !clones_of_rules(ctx, regimes, until, &plan->treatment.clones))
        return false;
    followers_build(ctx, &plan->treatment.clones, horizons, &plan->followers);
    adherence_build(ctx, &plan->treatment.clones, until, &plan->adherence);
    if (!options->weighted)
        return true;
    if (!model_treatment(ctx, horizons, options, plan))
        return false;
    if (options->for_dropout &&
        !(plan->dropout = dropout_plan(ctx, cohort, options->dropout_formula, options->as_printed,
                                       options->loss_spell_end, until)))
        return false;
    if (plan->dropout)
        plan->ipcw_at = horizons->value;
    plan->n_numerator_times = horizons->n;
    plan->numerator_time = horizons->value;
    if (options->as_printed)
        plan_own_numerators(ctx, cohort, horizons, plan);
    if (options->calibrate)
        plan->calibration = calibration_plan(
            ctx, &plan->treatment, dropout_has_terms(plan->dropout) ? &plan->dropout->ratios : NULL, until);
    return !options->calibrate || plan->calibration;
}

static void reorder(DtrContext *ctx, void *array, size_t size, const int32_t *order, int32_t n)
{
    char *old = context_copy(ctx, array, (size_t)n, size);
    for (int32_t i = 0; i < n; i++)
        memcpy((char *)array + (size_t)i * size, old + (size_t)order[i] * size, size);
    context_free(ctx, old);
    context_poll(ctx);
}

int32_t weights_put_first(DtrContext *ctx, WeightPlan *plan, int horizon, const bool *chosen)
{
    HorizonRuns *runs = &plan->followers.horizon[horizon];
    int32_t n = runs->n_runs, n_chosen = 0, *order = NEW(ctx, int32_t, n);
    for (int32_t run = 0; run < n; run++)
        n_chosen += chosen[runs->patient[run]];
    for (int32_t run = 0, front = 0, back = n_chosen; run < n; run++)
        order[chosen[runs->patient[run]] ? front++ : back++] = run;
    reorder(ctx, runs->patient, sizeof *runs->patient, order, n);
    reorder(ctx, runs->history, sizeof *runs->history, order, n);
    reorder(ctx, runs->span, sizeof *runs->span, order, n);
    if (plan->numerator_row)
        reorder(ctx, plan->numerator_row[horizon], sizeof **plan->numerator_row, order, n);
    context_free(ctx, order);
    return n_chosen;
}

void weights_plan_share(Share *share, WeightPlan *plan)
{
    int n_horizons = plan->followers.n_horizons;
    followers_share(share, &plan->followers);
    ratio_plan_share(share, &plan->treatment);
    SHARE_STRUCTS(share, plan->outcome_models, plan->n_outcome_models);
    for (int m = 0; m < plan->n_outcome_models; m++)
        hazard_model_share(share, &plan->outcome_models[m]);
    if (!plan->weighted)
        return;
    SHARE_STRUCTS(share, plan->dropout, 1);
    if (plan->dropout)
        dropout_share(share, plan->dropout);
    SHARE_ARRAY(share, plan->ipcw_at, n_horizons);
    SHARE_ARRAY(share, plan->passed,
                (plan->treatment.clones.trials.last + 1) * n_horizons * plan->treatment.clones.n_processes);
    adherence_share(share, &plan->adherence);
    SHARE_ARRAY(share, plan->numerator_time, plan->n_numerator_times);
    SHARE_STRUCTS(share, plan->calibration, 1);
    if (plan->calibration)
        calibration_share(share, plan->calibration);
    SHARE_STRUCTS(share, plan->numerator_row, n_horizons);
    for (int h = 0; plan->numerator_row && h < n_horizons; h++)
        SHARE_ARRAY(share, plan->numerator_row[h], plan->followers.horizon[h].n_runs);
}

const HazardModel *weights_model(const WeightPlan *plan, int index)
{
    int n = ratio_n_models(&plan->treatment);
    if (index < n)
        return &plan->treatment.models[index];
    if (plan->dropout && index == n)
        return plan->dropout->ratios.models;
    index -= n + (plan->dropout != NULL);
    return index < plan->n_outcome_models ? &plan->outcome_models[index] : NULL;
}

int weights_n_coefficients(const WeightPlan *plan)
{
    int n = 0;
    for (int m = 0; weights_model(plan, m); m++)
        n += hazard_model_n_coefficients(weights_model(plan, m));
    return n;
}
