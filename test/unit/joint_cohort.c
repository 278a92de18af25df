#include "joint_cohort.h"

#include <math.h>
#include <string.h>

#define MOST_VISITS 40

JointDesign usual_design(int32_t n, int64_t seed)
{
    return (JointDesign){n,
                         seed,
                         .slope_spread = 0.004,
                         .noise = 2,
                         .hazard = 1e-4,
                         .link = -0.2,
                         .dropout = 6e-4,
                         .visit_gap = 200};
}

JointOptions true_options(JointMethod method)
{
    return (JointOptions){.marker_model = "group + time + time_treated",
                          .random_effects = "time",
                          .death_model = "marker + group",
                          .scale = SCALE_IDENTITY,
                          .method = method,
                          .until = INFINITY};
}

static double level_if_started(const KnownCohort *known, int32_t patient, double start, double time)
{
    return known->intercept[patient] + known->slope[patient] * time + 0.01 * fmax(0, time - start);
}

double true_level(const KnownCohort *known, int32_t patient, double time)
{
    return level_if_started(known, patient, known->cohort.treatment[patient], time);
}

static double draw_death(const KnownCohort *known, int32_t patient, Random *random)
{
    const JointDesign *design = &known->design;
    double left = random_exponential(random), group = known->cohort.variables[1].value[patient];
    for (int day = 0; day < JOINT_COHORT_END; day += 10) {
        double hazard =
            design->hazard * exp(design->link * (true_level(known, patient, day + 5) - 40) + group / 2);
        if (left < 10 * hazard) {
            double time = day + left / hazard;
            return design->time_step > 0 ? ceil(time / design->time_step) * design->time_step : time;
        }
        left -= 10 * hazard;
    }
    return INFINITY;
}

static void draw_patient(KnownCohort *known, int32_t i, Random *random)
{
    const JointDesign *design = &known->design;
    Cohort *cohort = &known->cohort;
    CohortVariable *marker = &cohort->variables[COHORT_MARKER];
    cohort->variables[1].value[i] = i % 2;
    known->intercept[i] = 40 + 2 * (i % 2) + 4 * random_normal(random);
    known->slope[i] = -0.005 + design->slope_spread * random_normal(random);
    double lost = fmin(JOINT_COHORT_END, random_exponential(random) / design->dropout);
    double start = 700 * random_exponential(random);
    cohort->treatment[i] = start <= lost ? start : INFINITY;
    known->true_death[i] = draw_death(known, i, random);
    cohort->death[i] = known->true_death[i] <= lost ? known->true_death[i] : INFINITY;
    cohort->last_contact[i] = fmin(lost, known->true_death[i]);
    cohort->treatment[i] = start <= cohort->last_contact[i] ? start : INFINITY;

    int32_t at = marker->first[i];
    double time = 0;
    while (time <= cohort->last_contact[i] && at < marker->first[i] + MOST_VISITS) {
        marker->time[at] = time;
        marker->value[at++] = true_level(known, i, time) + design->noise * random_normal(random);
        time += design->visit_gap * (0.5 + random_uniform(random));
    }
    marker->first[i + 1] = at;
}

static Cohort empty_cohort(DtrContext *ctx, int32_t n, size_t n_visits)
{
    CohortVariable variables[] = {{.name = "marker",
                                   .varying = true,
                                   .value = NEW(ctx, double, n_visits),
                                   .first = NEW(ctx, int32_t, n + 1),
                                   .time = NEW(ctx, double, n_visits)},
                                  {.name = "group", .value = NEW(ctx, double, n)}};
    return (Cohort){.n = n,
                    .treatment = NEW(ctx, double, n),
                    .death = NEW(ctx, double, n),
                    .last_contact = NEW(ctx, double, n),
                    .n_variables = 2,
                    .variables = context_copy(ctx, variables, 2, sizeof *variables)};
}

KnownCohort *known_cohort(DtrContext *ctx, JointDesign design)
{
    int32_t n = design.n;
    size_t each = (size_t)fmin(MOST_VISITS, 2 * JOINT_COHORT_END / design.visit_gap + 2);
    KnownCohort *known = NEW(ctx, KnownCohort, 1);
    *known = (KnownCohort){empty_cohort(ctx, n, (size_t)n * each), design, NEW(ctx, double, n),
                           NEW(ctx, double, n), NEW(ctx, double, n)};
    Random random;
    random_init(&random, design.seed, RANDOM_SIMULATION, 0);
    for (int32_t i = 0; i < n; i++)
        draw_patient(known, i, &random);
    return known;
}

Cohort *cohort_of_copies(DtrContext *ctx, const Cohort *cohort, const int32_t *count)
{
    int32_t n = 0;
    for (int32_t i = 0; i < cohort->n; i++)
        n += count[i];
    Cohort copies = empty_cohort(ctx, n, (size_t)n * MOST_VISITS);
    const CohortVariable *from = &cohort->variables[COHORT_MARKER];
    CohortVariable *to = &copies.variables[COHORT_MARKER];
    for (int32_t i = 0, copy = 0; i < cohort->n; i++)
        for (int32_t k = 0; k < count[i]; k++, copy++) {
            int32_t size = from->first[i + 1] - from->first[i];
            copies.treatment[copy] = cohort->treatment[i];
            copies.death[copy] = cohort->death[i];
            copies.last_contact[copy] = cohort->last_contact[i];
            copies.variables[1].value[copy] = cohort->variables[1].value[i];
            memcpy(to->time + to->first[copy], from->time + from->first[i], (size_t)size * sizeof(double));
            memcpy(to->value + to->first[copy], from->value + from->first[i], (size_t)size * sizeof(double));
            to->first[copy + 1] = to->first[copy] + size;
        }
    return context_copy(ctx, &copies, 1, sizeof copies);
}

JointTerm term_named(DtrContext *ctx, const JointModel *model, const char *submodel, const char *name)
{
    JointTerm *terms;
    int n = joint_terms(ctx, model, &terms);
    for (int t = 0; t < n; t++)
        if (strcmp(terms[t].submodel, submodel) == 0 && strcmp(terms[t].term, name) == 0)
            return terms[t];
    return (JointTerm){.estimate = NAN, .std_error = NAN};
}

bool has_note(const DtrContext *ctx, const char *part)
{
    for (const DtrNote *note = ctx->notes; note; note = note->next)
        if (strstr(note->text, part))
            return true;
    return false;
}

OutcomeDraw imputation_of(DtrContext *ctx, const JointModel *model, const KnownOutcomes *known, int index)
{
    size_t cells = (size_t)known->n_horizons * (size_t)known->n;
    OutcomeDraw draw = {NEW(ctx, double, cells), NEW(ctx, double, cells)};
    Random random;
    random_init(&random, 1, RANDOM_IMPUTATION, (uint64_t)index);
    outcome_draw(ctx, model, joint_whole_fit(model), known, NULL, &random, &draw);
    return draw;
}
