#include "outcomes/risk/sums.h"

#include <math.h>
#include <string.h>

#include "stats/vector.h"

static size_t at_risk_size(const RiskPlan *plan)
{
    return (size_t)question_n_populations(&plan->question) * (size_t)plan->n_rules *
           (size_t)plan->grid.n_points;
}

/* Packs a row for each exit, as runs.h does. Returns the size of them all. */
static size_t place_exit_factors(const RiskPlan *plan, size_t **rows)
{
    size_t size = (size_t)plan->n_rules;
    for (int o = 0; o < plan->question.n_outcomes; o++)
        for (int32_t i = 0; i < plan->outcomes[o].n_exits; i++) {
            GroupSpan rules = plan->outcomes[o].exits[i].rules;
            rows[o][i] = size - rules.first;
            size += span_size(rules);
        }
    return size;
}

RiskSums *risk_sums_create(DtrContext *ctx, const RiskPlan *plan, const WeightPlan *weights)
{
    RiskSums *sums = NEW(ctx, RiskSums, 1);
    *sums = (RiskSums){.plan = plan,
                       .at_risk = NEW(ctx, double, at_risk_size(plan)),
                       .exit_weights = NEW(ctx, ExitWeight *, plan->question.n_outcomes),
                       .clones = &weights->treatment.clones,
                       .weigher = clone_weigher_create(ctx, &plan->grid),
                       .last = {.n_groups = plan->n_rules,
                                .scale = NEW(ctx, double, plan->n_rules),
                                .floor = NEW(ctx, double, plan->n_rules),
                                .ceiling = NEW(ctx, double, plan->n_rules)},
                       .drawn = NEW(ctx, int32_t, plan->n_patients),
                       .cut = NEW(ctx, double, plan->grid.n_points),
                       .product = NEW(ctx, double, plan->grid.n_points),
                       .readers = NEW(ctx, ChartReader *, plan->question.n_outcomes)};
    for (int o = 0; o < plan->question.n_outcomes; o++) {
        sums->exit_weights[o] = NEW(ctx, ExitWeight, plan->outcomes[o].n_exits);
        sums->readers[o] = chart_reader_create(ctx, plan, weights, o);
        if (sums->readers[o] && !sums->means)
            sums->means = NEW(ctx, double, at_risk_size(plan));
    }
    for (int k = 0; k < plan->n_rules; k++)
        sums->last.scale[k] = 1;
    if (!weights->calibration)
        return sums;
    sums->factor_row = NEW(ctx, size_t *, plan->question.n_outcomes);
    for (int o = 0; o < plan->question.n_outcomes; o++)
        sums->factor_row[o] = NEW(ctx, size_t, plan->outcomes[o].n_exits);
    sums->factors = NEW(ctx, double, place_exit_factors(plan, sums->factor_row));
    return sums;
}

static bool find_ceilings(DtrContext *ctx, RiskSums *sums, const int32_t *count, double upper_share)
{
    const Clones *clones = sums->clones;
    RunWeights copy = sums->last, *last = &copy;
    DtrMark mark = context_mark(ctx);
    GroupSpan *span = NEW(ctx, GroupSpan, clones->n_clones);
    last->span = span;
    last->count = NEW(ctx, double, clones->n_clones);
    last->ratio = NEW(ctx, double, clones->n_clones);
    /* Calibrated, a patient's clones share a row of scales. */
    int32_t n = 0, *row = NEW(ctx, int32_t, sums->calibrated ? clones->n_clones : 0);
    size_t row_size = sums->calibrated ? (size_t)last->n_groups : 0;
    if (sums->calibrated) {
        last->scale_row = row;
        last->scale = NEW(ctx, double, (size_t)clones->n_patients *row_size);
    }
    for (int32_t i = 0; i < clones->n_patients; i++) {
        clone_weigher_turn_to(sums->weigher, i, 0);
        for (const Clone *clone = clones_of(clones, i); count[i] > 0 && clone < clones_of(clones, i + 1);
             clone++)
            if (isinf(clone->censored)) {
                span[n] = clone->rules;
                last->count[n] = count[i];
                if (sums->calibrated)
                    row[n] = i;
                last->ratio[n++] =
                    clone_last_weight(sums->weigher, clone, last->scale + (size_t)i * row_size);
            }
        context_poll_at(ctx, i);
    }
    bool finite = isfinite(vector_sum(last->ratio, n));
    if (finite)
        runs_truncate(ctx, last, n, (const double[]){0, upper_share});
    sums->last.clamped = last->clamped;
    /* A rule that nobody follows to the last horizon may still have estimates at earlier ones. */
    for (int k = 0; k < last->n_groups; k++)
        last->ceiling[k] = last->ceiling[k] > 0 ? last->ceiling[k] : INFINITY;
    context_release(ctx, mark);
    return finite;
}

/* To each of the patient's subgroups. Those of the first grouping are added up for all patients later. */
static void add_to_subgroups(RiskSums *sums, int32_t patient, int32_t clone, int rule, double copies,
                             const double *weights)
{
    const OutcomeQuestion *question = &sums->plan->question;
    const uint8_t *subgroups = question_subgroups_of(question, patient);
    for (int g = 0; g < question->n_groupings; g++)
        for (int o = 0; (g == 0 || subgroups[g] > 0) && o < question->n_outcomes; o++) {
            int population = subgroups[g] * question->n_outcomes + o,
                n = sums->plan->outcomes[o].stays[clone].points;
            vector_axpy(risk_sums_of(sums, population, rule), copies, weights, n);
            if (!sums->readers[o])
                continue;
            vector_multiply(sums->product, weights, sums->readers[o]->value, n);
            vector_axpy(risk_means_of(sums, population, rule), copies, sums->product, n);
        }
}

/*
 * Along the continuum, sums are kept as differences from the rule above. They are added up from immediate
 * down, so the great weights of waiting long cannot blur the rules that wait less.
 */
static void add_to_rules(RiskSums *sums, int32_t patient, int32_t clone, GroupSpan rules, double copies,
                         const double *weights)
{
    add_to_subgroups(sums, patient, clone, rules.last, copies, weights);
    if (rules.first > 0 && rules.first < sums->plan->n_continuum)
        add_to_subgroups(sums, patient, clone, rules.first - 1, -copies, weights);
}

/* Neighbouring rules whose ceilings the weights stay under are still added at once. */
static void add_truncated(RiskSums *sums, int32_t patient, int32_t clone, double copies,
                          const double *weights, int n)
{
    GroupSpan rules = sums->clones->clones[clone].rules;
    const double *ceiling = sums->last.ceiling;
    double greatest = 0;
    for (int j = 0; j < n; j++)
        greatest = weights[j] > greatest ? weights[j] : greatest;
    for (uint16_t first = rules.first, last; first <= rules.last; first = last + 1) {
        bool cut = greatest > ceiling[first];
        for (last = first; !cut && last < rules.last && greatest <= ceiling[last + 1];)
            last++;
        for (int j = 0; cut && j < n; j++)
            sums->cut[j] = weights[j] > ceiling[first] ? ceiling[first] : weights[j];
        add_to_rules(sums, patient, clone, (GroupSpan){first, last}, copies, cut ? sums->cut : weights);
    }
}

/* Each rule has weights of its own, so no differences are kept. */
static void add_calibrated(RiskSums *sums, int32_t patient, int32_t clone, double copies, int n)
{
    GroupSpan rules = sums->clones->clones[clone].rules;
    for (int rule = rules.first; rule <= rules.last; rule++) {
        const double *weights = clone_weights_under(sums->weigher, rule);
        for (int j = 0; sums->last.clamped && j < n; j++)
            sums->cut[j] = weights[j] > sums->last.ceiling[rule] ? sums->last.ceiling[rule] : weights[j];
        add_to_subgroups(sums, patient, clone, rule, copies, sums->last.clamped ? sums->cut : weights);
    }
}

/* The most points of the grid that any of some clones reaches, under any outcome. */
static int points_reached(const RiskPlan *plan, int32_t first, int32_t end)
{
    int n = 0;
    for (const OutcomePlan *outcome = plan->outcomes; outcome < plan->outcomes + plan->question.n_outcomes;
         outcome++)
        for (int32_t c = first; c < end; c++)
            n = outcome->stays[c].points > n ? outcome->stays[c].points : n;
    return n;
}

/* As ratios_fetch_coming. Exits are in order of time, so a patient's lie far apart in memory. */
static void fetch_coming(const RiskSums *sums, const Weigher *fits, const int32_t *coming)
{
    const int32_t *later = sums->clones->first_clone + coming[FETCH_PATIENTS],
                  *soon = sums->clones->first_clone + coming[FETCH_PATIENTS / 2];
    int64_t n_counts = sums->plan->grid.n_counts;
    for (int o = 0; o < sums->plan->question.n_outcomes; o++) {
        const OutcomePlan *outcome = &sums->plan->outcomes[o];
        FETCH_SPAN(outcome->stays, later[0], later[1]);
        FETCH_SPAN(outcome->passed, later[0] * n_counts, later[1] * n_counts);
        for (const Stay *stay = outcome->stays + soon[0]; stay < outcome->stays + soon[1]; stay++)
            __builtin_prefetch(sums->exit_weights[o] + (stay->exit < 0 ? 0 : stay->exit), 1);
    }
    if (fits && fits->plan->weighted)
        ratios_fetch_coming(fits->treatment, coming);
    if (fits && sums->staying)
        ratios_fetch_coming(fits->dropout, coming);
}

/* Returns the sum of its exits' weights. */
static double add_clone(RiskSums *sums, int32_t patient, int32_t c, double copies, bool weighted)
{
    const RiskPlan *plan = sums->plan;
    const Clone *clone = &sums->clones->clones[c];
    double total = 0;
    int n = points_reached(plan, c, c + 1);
    for (int o = 0; o < plan->question.n_outcomes; o++) {
        const Stay *stay = &plan->outcomes[o].stays[c];
        if (stay->exit < 0 || (stay->leaves && weighted))
            continue;
        const int32_t *passed = plan->outcomes[o].passed + (size_t)c * (size_t)plan->grid.n_counts;
        double weight =
            clone_weight(sums->weigher, clone, passed,
                         sums->calibrated ? sums->factors + sums->factor_row[o][stay->exit] : NULL);
        sums->exit_weights[o][stay->exit] = (ExitWeight){copies, weight};
        if (sums->readers[o])
            chart_reader_keep_exit(sums->readers[o], stay, sums->staying);
        total += weight;
    }
    const double *weights = clone_weights(sums->weigher, clone, n);
    if (sums->calibrated)
        add_calibrated(sums, patient, c, copies, n);
    else if (sums->last.clamped)
        add_truncated(sums, patient, c, copies, weights, n);
    else
        add_to_rules(sums, patient, c, clone->rules, copies, weights);
    return total;
}

/* `of` is risk_sums_of or risk_means_of. */
static void complete_sums(DtrContext *ctx, RiskSums *sums, double *(*of)(const RiskSums *, int, int))
{
    const RiskPlan *plan = sums->plan;
    int n_outcomes = plan->question.n_outcomes, n_points = plan->grid.n_points;
    for (int population = 0; population < question_n_populations(&plan->question); population++) {
        for (int k = plan->n_continuum - 1; !sums->calibrated && k > 0; k--)
            vector_axpy(of(sums, population, k - 1), 1, of(sums, population, k), n_points);
        if (population >= n_outcomes && plan->question.grouping_of[population / n_outcomes] == 0)
            vector_axpy(of(sums, population % n_outcomes, 0), 1, of(sums, population, 0),
                        (int64_t)plan->n_rules * n_points);
        context_poll(ctx);
    }
}

bool risk_sums_fill(DtrContext *ctx, RiskSums *sums, const RiskWeighting *weighting)
{
    const Weigher *fits = weighting->fits;
    const int32_t *count = weighting->count;
    const RiskPlan *plan = sums->plan;
    const int32_t *first_clone = sums->clones->first_clone;
    sums->calibrated = weighting->calibrated;
    clone_weigher_use(sums->weigher, fits, sums->calibrated);
    sums->staying =
        fits && dropout_has_terms(fits->plan->dropout) ? &fits->plan->dropout->ratios.clones : NULL;
    sums->last.clamped = false;
    if (fits && weighting->upper_share < 1 && !find_ceilings(ctx, sums, count, weighting->upper_share))
        return false;
    memset(sums->at_risk, 0, at_risk_size(plan) * sizeof *sums->at_risk);
    if (sums->means)
        memset(sums->means, 0, at_risk_size(plan) * sizeof *sums->means);
    for (int o = 0; o < plan->question.n_outcomes; o++) {
        memset(sums->exit_weights[o], 0, (size_t)plan->outcomes[o].n_exits * sizeof(ExitWeight));
        if (sums->readers[o])
            chart_reader_use(sums->readers[o], weighting->outcome_fits);
    }
    double total = 0;
    int32_t n_drawn = 0;
    for (int32_t i = 0; i < plan->n_patients; i++) {
        sums->drawn[n_drawn] = i;
        n_drawn += count[i] > 0;
    }
    for (int32_t turn = 0; turn < n_drawn; turn++) {
        context_poll_at(ctx, turn);
        if (turn + FETCH_PATIENTS < n_drawn)
            fetch_coming(sums, fits, sums->drawn + turn);
        int32_t i = sums->drawn[turn];
        int n = points_reached(plan, first_clone[i], first_clone[i + 1]);
        clone_weigher_turn_to(sums->weigher, i, n);
        for (int o = 0; sums->means && o < plan->question.n_outcomes; o++)
            if (sums->readers[o])
                chart_reader_turn_to(sums->readers[o], i, n);
        for (int32_t c = first_clone[i]; c < first_clone[i + 1]; c++)
            total += add_clone(sums, i, c, count[i], fits != NULL);
    }
    complete_sums(ctx, sums, risk_sums_of);
    if (sums->means)
        complete_sums(ctx, sums, risk_means_of);
    for (int population = 0; population < question_n_populations(&plan->question); population++)
        risk_means_complete(ctx, sums, population);
    return isfinite(total + vector_sum(sums->at_risk, (int64_t)at_risk_size(plan)));
}
