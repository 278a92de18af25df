/*
 * Positivity (Hu and Hogan 2019, assumption A3): whether every kind of patient has a fair chance of adhering.
 *
 * The weights cannot tell. An estimate is worst when the rare clones who would carry huge weights are not in
 * the cohort at all, and then the weights that are there look harmless. So this looks at all patients, in
 * tenths by a process's hazard at entry. In each, the life-table chance of no artificial censoring by that
 * process is
 *
 *     the product over steps of time of 1 - censored / (at risk - ended / 2),
 *
 * where `ended` counts the clones whose follow-up ends in the step for any other reason. Censoring by another
 * process is one: a group may be defined by that other's decision, as by the drug that was started.
 */
#include <math.h>

#include "diagnostics/evidence.h"
#include "stats/sort.h"

#define MOST_GROUPS 10
#define PATIENTS_PER_GROUP 50
/* Ties in the hazard can leave a group too small to judge. */
#define LEAST_IN_GROUP 20
#define TIME_STEPS 32
#define NO_GROUP UINT8_MAX

/* Those who end in one step of time, as the change from the rule before. */
typedef struct {
    int32_t censored, ended;
    int32_t late; /* of the censored: for lack of a required event */
} Endings;

/* NaN for a patient who was gone before the first event. */
static double entry_risk(const HazardModel *model, const Trials *trials, int32_t member)
{
    int32_t patient = trials_patient(trials, member), row = model->first_row[patient];
    int32_t passed = hazard_times_before(model, trials_record_time(trials, member, 0));
    while (row < model->first_row[patient + 1] && model->data.to[row] <= passed)
        row++;
    return row < model->first_row[patient + 1] ? model->fit->risk[row] : NAN;
}

/* With no model, all are in one group. */
static uint8_t *group_by_risk(DtrContext *ctx, const HazardModel *model, const Cohort *cohort)
{
    int32_t n = cohort->n, ranked = 0;
    uint8_t *group = NEW(ctx, uint8_t, n);
    if (!model || model->data.n_rows == 0)
        return group;
    double *risks = NEW(ctx, double, (size_t)n), cuts[MOST_GROUPS];
    for (int32_t i = 0; i < n; i++)
        if (!isnan(entry_risk(model, &cohort->trials, i)))
            risks[ranked++] = entry_risk(model, &cohort->trials, i);
    sort_values(ctx, risks, ranked);
    int n_groups = (int)fmax(1, fmin(MOST_GROUPS, (double)ranked / PATIENTS_PER_GROUP));
    for (int g = 1; g < n_groups; g++)
        cuts[g - 1] = sort_quantile(risks, ranked, (double)g / n_groups);
    for (int32_t i = 0; i < n; i++) {
        double risk = entry_risk(model, &cohort->trials, i);
        group[i] = isnan(risk) ? NO_GROUP : (uint8_t)sort_count_below(cuts, n_groups - 1, risk);
    }
    context_free(ctx, risks);
    return group;
}

static void add_endings(Endings *sum, Endings more, int sign)
{
    *sum = (Endings){sum->censored + sign * more.censored, sum->ended + sign * more.ended,
                     sum->late + sign * more.late};
}

/* `steps` is TIME_STEPS x (rules + 1). */
static void add_patient(const Weighting *weighting, int32_t patient, int process, double horizon,
                        Endings *steps)
{
    const Clones *clones = &weighting->plan->treatment.clones;
    double last_contact = weighting->cohort->last_contact[patient];
    for (const Clone *clone = clones_of(clones, patient); clone < clones_of(clones, patient + 1); clone++) {
        bool is_censored = !clone_is_uncensored(clone, horizon);
        if (!is_censored && last_contact >= horizon)
            continue;
        int step =
            (int)fmin(TIME_STEPS * (is_censored ? clone->censored : last_contact) / horizon, TIME_STEPS - 1);
        Endings *rules = steps + (ptrdiff_t)step * (weighting->regimes->n + 1);
        const Policy *violation = is_censored ? clone_violation(clones, clone) : NULL;
        bool by_process = violation && violation->process == process;
        Endings ending = {by_process, !by_process, by_process && violation->kind == POLICY_REQUIRED};
        add_endings(&rules[clone->rules.first], ending, 1);
        add_endings(&rules[clone->rules.last + 1], ending, -1);
    }
}

static void keep_least_chances(const Endings *steps, int n_rules, double patients, int process,
                               WeightSummary *summaries)
{
    Endings ending[TIME_STEPS] = {{0}};
    for (int rule = 0; rule < n_rules; rule++) {
        double chance = 1, at_risk = patients;
        Endings all = {0};
        for (int step = 0; step < TIME_STEPS; step++) {
            add_endings(&ending[step], steps[step * (n_rules + 1) + rule], 1);
            add_endings(&all, ending[step], 1);
            if (ending[step].censored > 0)
                chance *= 1 - ending[step].censored / (at_risk - ending[step].ended / 2.0);
            at_risk -= ending[step].censored + ending[step].ended;
        }
        if (!(chance >= summaries[rule].least_chance)) {
            summaries[rule].least_chance = chance;
            summaries[rule].least_chance_patients = patients;
            summaries[rule].least_chance_process = process;
            summaries[rule].least_chance_is_required = all.late > all.censored - all.late;
        }
    }
}

static void measure_horizon(DtrContext *ctx, const Weighting *weighting, const uint8_t *group, int process,
                            int horizon, WeightSummary *summaries)
{
    int n_rules = weighting->regimes->n;
    size_t per_group = TIME_STEPS * ((size_t)n_rules + 1);
    DtrMark mark = context_mark(ctx);
    Endings *endings = NEW(ctx, Endings, MOST_GROUPS * per_group);
    double patients[MOST_GROUPS] = {0};
    for (int32_t i = 0; i < weighting->cohort->n; i++) {
        context_poll_at(ctx, i);
        if (group[i] == NO_GROUP)
            continue;
        patients[group[i]]++;
        add_patient(weighting, i, process, weighting->horizons->value[horizon],
                    endings + group[i] * per_group);
    }
    for (size_t g = 0; g < MOST_GROUPS; g++)
        if (patients[g] >= LEAST_IN_GROUP)
            keep_least_chances(endings + g * per_group, n_rules, patients[g], process, summaries);
    context_release(ctx, mark);
}

void positivity_measure(DtrContext *ctx, const Weighting *weighting, int process, WeightSummary *summaries)
{
    const uint8_t *group = group_by_risk(ctx, weights_model(weighting->plan, process), weighting->cohort);
    for (int horizon = 0; horizon < weighting->horizons->n; horizon++, summaries += weighting->regimes->n)
        measure_horizon(ctx, weighting, group, process, horizon, summaries);
    context_free(ctx, group);
}
