#include "estimate/risk_sums.h"

#include <math.h>
#include <string.h>

#include "stats/vector.h"

#define POLL_EVERY 4096

static size_t at_risk_size(const RiskPlan *plan)
{
    return (size_t)risk_n_populations(&plan->question) * (size_t)plan->n_rules *
           (size_t)plan->courses.n_knots;
}

/* Packs a row for each exit, as runs.h does; `rows` may be NULL. Returns the size of them all. */
static size_t place_exit_tilts(const RiskPlan *plan, size_t **rows)
{
    size_t size = (size_t)plan->n_rules;
    for (int o = 0; o < plan->question.n_outcomes; o++)
        for (int32_t i = 0; i < plan->outcomes[o].n_exits; i++) {
            GroupSpan rules = plan->outcomes[o].exits[i].rules;
            if (rows)
                rows[o][i] = size - rules.first;
            size += span_size(rules);
        }
    return size;
}

double risk_sums_bytes(const RiskPlan *plan, const WeightPlan *weights)
{
    /* For each course, what truncation keeps and sorts. */
    double bytes = (double)at_risk_size(plan) * sizeof(double) + 48.0 * plan->courses.n_courses;
    for (int o = 0; o < plan->question.n_outcomes; o++)
        bytes += (double)plan->outcomes[o].n_exits *
                 (sizeof(ExitWeight) + (weights->calibration ? sizeof(size_t) : 0));
    if (weights->calibration)
        bytes += ((double)place_exit_tilts(plan, NULL) + (double)plan->courses.n_patients * plan->n_rules) *
                 sizeof(double);
    return bytes + course_weigher_bytes(&plan->courses, weights);
}

RiskSums *risk_sums_create(DtrContext *ctx, const RiskPlan *plan, const WeightPlan *weights)
{
    RiskSums *sums = NEW(ctx, RiskSums, 1);
    *sums = (RiskSums){.plan = plan,
                       .at_risk = NEW(ctx, double, at_risk_size(plan)),
                       .exit_weights = NEW(ctx, ExitWeight *, plan->question.n_outcomes),
                       .weigher = course_weigher(ctx, &plan->courses, weights),
                       .last = {.n_groups = plan->n_rules,
                                .scale = NEW(ctx, double, plan->n_rules),
                                .floor = NEW(ctx, double, plan->n_rules),
                                .ceiling = NEW(ctx, double, plan->n_rules)},
                       .cut = NEW(ctx, double, plan->courses.n_knots)};
    for (int o = 0; o < plan->question.n_outcomes; o++)
        sums->exit_weights[o] = NEW(ctx, ExitWeight, plan->outcomes[o].n_exits);
    for (int k = 0; k < plan->n_rules; k++)
        sums->last.scale[k] = 1;
    if (!weights->calibration)
        return sums;
    sums->tilt_row = NEW(ctx, size_t *, plan->question.n_outcomes);
    for (int o = 0; o < plan->question.n_outcomes; o++)
        sums->tilt_row[o] = NEW(ctx, size_t, plan->outcomes[o].n_exits);
    sums->tilts = NEW(ctx, double, place_exit_tilts(plan, sums->tilt_row));
    return sums;
}

static bool find_ceilings(DtrContext *ctx, RiskSums *sums, const int32_t *count, double upper_share)
{
    const Courses *courses = &sums->plan->courses;
    RunWeights copy = sums->last, *last = &copy;
    DtrMark mark = context_mark(ctx);
    GroupSpan *span = NEW(ctx, GroupSpan, courses->n_courses);
    last->span = span;
    last->count = NEW(ctx, double, courses->n_courses);
    last->ratio = NEW(ctx, double, courses->n_courses);
    /* Calibrated, a patient's courses share a row of scales. */
    int32_t n = 0, *row = NEW(ctx, int32_t, sums->calibrated ? courses->n_courses : 0);
    size_t row_size = sums->calibrated ? (size_t)last->n_groups : 0;
    if (sums->calibrated) {
        last->scale_row = row;
        last->scale = NEW(ctx, double, (size_t)courses->n_patients *row_size);
    }
    for (int32_t i = 0; i < courses->n_patients; i++) {
        const CoursePatient *patient = &courses->patients[i];
        for (int32_t c = patient->first_course; count[i] > 0 && c < patient[1].first_course; c++)
            if (isinf(courses->courses[c].left)) {
                span[n] = courses->courses[c].rules;
                last->count[n] = count[i];
                if (sums->calibrated)
                    row[n] = i;
                last->ratio[n++] = course_weight(sums->weigher, i, &courses->courses[c], patient->end,
                                                 last->scale + (size_t)i * row_size);
            }
        if (i % POLL_EVERY == 0)
            context_poll(ctx);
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

/*
 * Along the continuum, sums are kept as differences from the rule above. They are added up from immediate
 * down, so the great weights of waiting long cannot blur the rules that wait less.
 */
static void add_to_rules(RiskSums *sums, int32_t patient, int32_t course, GroupSpan rules, double copies,
                         const double *weights)
{
    const RiskPlan *plan = sums->plan;
    for (int o = 0; o < plan->question.n_outcomes; o++) {
        int population = plan->question.subgroup[patient] * plan->question.n_outcomes + o;
        int n = plan->outcomes[o].stays[course].knots;
        vector_axpy(risk_sums_of(sums, population, rules.last), copies, weights, n);
        if (rules.first > 0 && rules.first <= plan->immediate)
            vector_axpy(risk_sums_of(sums, population, rules.first - 1), -copies, weights, n);
    }
}

/* Neighbouring rules whose ceilings the weights stay under are still added at once. */
static void add_truncated(RiskSums *sums, int32_t patient, int32_t course, double copies,
                          const double *weights, int n)
{
    GroupSpan rules = sums->plan->courses.courses[course].rules;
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
        add_to_rules(sums, patient, course, (GroupSpan){first, last}, copies, cut ? sums->cut : weights);
    }
}

/* Each rule has weights of its own, so no differences are kept. */
static void add_calibrated(RiskSums *sums, int32_t patient, int32_t course, double copies, int n)
{
    const RiskPlan *plan = sums->plan;
    GroupSpan rules = plan->courses.courses[course].rules;
    int n_outcomes = plan->question.n_outcomes, first = plan->question.subgroup[patient] * n_outcomes;
    for (int rule = rules.first; rule <= rules.last; rule++) {
        const double *weights = course_weights_under(sums->weigher, rule);
        for (int j = 0; sums->last.clamped && j < n; j++)
            sums->cut[j] = weights[j] > sums->last.ceiling[rule] ? sums->last.ceiling[rule] : weights[j];
        for (int o = 0; o < n_outcomes; o++)
            vector_axpy(risk_sums_of(sums, first + o, rule), copies, sums->last.clamped ? sums->cut : weights,
                        plan->outcomes[o].stays[course].knots);
    }
}

/* Returns the sum of its exits' weights. */
static double add_course(RiskSums *sums, int32_t patient, int32_t c, double copies, bool weighted)
{
    const RiskPlan *plan = sums->plan;
    const Course *course = &plan->courses.courses[c];
    double total = 0;
    int n = 0;
    for (int o = 0; o < plan->question.n_outcomes; o++) {
        const Stay *stay = &plan->outcomes[o].stays[c];
        n = stay->knots > n ? stay->knots : n;
        if (stay->exit < 0 || (stay->leaves && weighted))
            continue;
        double weight = course_weight(sums->weigher, patient, course, stay->point,
                                      sums->calibrated ? sums->tilts + sums->tilt_row[o][stay->exit] : NULL);
        sums->exit_weights[o][stay->exit] = (ExitWeight){copies, weight};
        total += weight;
    }
    const double *weights = course_weights(sums->weigher, course, n);
    if (sums->calibrated)
        add_calibrated(sums, patient, c, copies, n);
    else if (sums->last.clamped)
        add_truncated(sums, patient, c, copies, weights, n);
    else
        add_to_rules(sums, patient, c, course->rules, copies, weights);
    return total;
}

static void complete_sums(DtrContext *ctx, RiskSums *sums)
{
    const RiskPlan *plan = sums->plan;
    int n_outcomes = plan->question.n_outcomes, n_knots = plan->courses.n_knots;
    for (int population = 0; population < risk_n_populations(&plan->question); population++) {
        for (int k = plan->immediate; !sums->calibrated && k > 0; k--)
            vector_axpy(risk_sums_of(sums, population, k - 1), 1, risk_sums_of(sums, population, k), n_knots);
        if (population >= n_outcomes)
            vector_axpy(risk_sums_of(sums, population % n_outcomes, 0), 1, risk_sums_of(sums, population, 0),
                        (int64_t)plan->n_rules * n_knots);
        context_poll(ctx);
    }
}

bool risk_sums_fill(DtrContext *ctx, RiskSums *sums, const RiskWeighting *weighting)
{
    const Weigher *fits = weighting->fits;
    const int32_t *count = weighting->count;
    const RiskPlan *plan = sums->plan;
    const CoursePatient *patients = plan->courses.patients;
    sums->calibrated = weighting->calibrated;
    course_weigher_use(sums->weigher, fits, sums->calibrated);
    sums->last.clamped = false;
    if (fits && weighting->upper_share < 1 && !find_ceilings(ctx, sums, count, weighting->upper_share))
        return false;
    memset(sums->at_risk, 0, at_risk_size(plan) * sizeof *sums->at_risk);
    for (int o = 0; o < plan->question.n_outcomes; o++)
        memset(sums->exit_weights[o], 0, (size_t)plan->outcomes[o].n_exits * sizeof(ExitWeight));
    double total = 0;
    for (int32_t i = 0; i < plan->courses.n_patients; i++) {
        if (i % POLL_EVERY == 0)
            context_poll(ctx);
        if (count[i] == 0)
            continue;
        course_weigher_turn_to(sums->weigher, i);
        for (int32_t c = patients[i].first_course; c < patients[i + 1].first_course; c++)
            total += add_course(sums, i, c, count[i], fits != NULL);
    }
    complete_sums(ctx, sums);
    return isfinite(total + vector_sum(sums->at_risk, (int64_t)at_risk_size(plan)));
}
