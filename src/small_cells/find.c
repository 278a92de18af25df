/* Which names, in the baseline, the balance and the models, describe fewer than min_count patients. */
#include "small_cells/small_cells.h"

#include <ctype.h>

#include <gsl/gsl_statistics_double.h>

#include "formula/formula.h"
#include "stats/coarse.h"
#include "stats/sort.h"

/* For each spelling of a variable: the variable, its being NULL, and its levels with and without factor(). */
#define PHRASES_PER_VARIABLE 8

struct SmallCells {
    DtrContext *ctx;
    const Cohort *cohort, *first_trials; /* the patients; and the same, as the baseline describes them */
    int least;
    int n_subjects, n_phrases;
    Subject *subjects;    /* as baseline and balance name them */
    const char **phrases; /* as the terms of models mention what is rare */
};

static void add_phrase(SmallCells *cells, const char *before, const char *name, const char *after)
{
    DtrContext *ctx = cells->ctx;
    cells->phrases[cells->n_phrases++] = context_format(ctx, "%s%s%s", before, name, after);
    cells->phrases[cells->n_phrases++] =
        context_format(ctx, "%s%s%s", before, formula_quote(ctx, name), after);
}

static bool is_few(const SmallCells *cells, double patients)
{
    return patients > 0 && patients < cells->least;
}

static void add_group(SmallCells *cells, const char *name, double patients)
{
    double n = cells->cohort->n;
    cells->subjects[cells->n_subjects++] = (Subject){
        name, is_few(cells, patients) || is_few(cells, n - patients), 1, sqrt(patients * (n - patients)) / n};
}

static int32_t count_patients_unlike(const Cohort *cohort, const CohortVariable *variable, double usual)
{
    int32_t patients = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        bool unlike = false;
        for (int32_t at = cohort_count_values(variable, i); at < cohort_count_values(variable, i + 1); at++)
            unlike |= !isnan(variable->value[at]) && variable->value[at] != usual;
        patients += unlike;
    }
    return patients;
}

static bool has_rare_value(const double *sorted, int32_t n, int least)
{
    for (int32_t first = 0, end = 0; first < n; first = end) {
        while (end < n && sorted[end] == sorted[first])
            end++;
        if (end - first < least)
            return true;
    }
    return false;
}

/* A number that nearly all patients share a value of, such as an event that few have, is itself rare. */
static void add_number(SmallCells *cells, const CohortVariable *variable, const double *sorted, int32_t n)
{
    bool is_rare = is_few(cells, count_patients_unlike(cells->cohort, variable, n > 0 ? sorted[n / 2] : NAN));
    if (is_rare || is_few(cells, n))
        add_phrase(cells, "", variable->name, "");
    if (variable->varying || has_rare_value(sorted, n, cells->least))
        add_phrase(cells, "factor(", variable->name, ") =");
    cells->subjects[cells->n_subjects++] =
        (Subject){variable->name, is_rare || is_few(cells, n), coarse_unit_of_codes(sorted, n, cells->least),
                  n > 1 ? gsl_stats_sd(sorted, 1, (size_t)n) : 0};
}

/* Against a rare first level, the others' coefficients describe its patients. */
static void add_levels(SmallCells *cells, const CohortVariable *variable, const double *sorted, int32_t n)
{
    const int32_t *patients = rare_levels_count(cells->ctx, variable, cells->cohort->n);
    for (int level = 0; level < variable->n_levels; level++)
        add_group(cells, context_format(cells->ctx, "%s = %s", variable->name, variable->levels[level]),
                  (double)(sort_count_up_to(sorted, n, level) - sort_count_below(sorted, n, level)));
    if (variable->boolean && (is_few(cells, patients[0]) || is_few(cells, patients[variable->n_levels - 1])))
        add_phrase(cells, "", variable->name, "");
    if (patients[0] < cells->least) {
        add_phrase(cells, "", variable->name, " =");
        add_phrase(cells, "factor(", variable->name, ") =");
    }
}

static void add_variable(SmallCells *cells, const CohortVariable *variable, double *values)
{
    int32_t known = diagnostic_entry_values(cells->first_trials, variable, values), n = cells->cohort->n;
    sort_values(cells->ctx, values, known);
    (variable->n_levels > 0 ? add_levels : add_number)(cells, variable, values, known);
    add_group(cells, context_format(cells->ctx, "%s is missing", variable->name), n - known);
    if (is_few(cells, n - known))
        add_phrase(cells, "", variable->name, " is NULL");
}

SmallCells *small_cells_find(DtrContext *ctx, const Cohort *members, int least)
{
    const Cohort *cohort = cohort_patients(members);
    size_t n_subjects = 2;
    for (int v = 0; v < cohort->n_variables; v++)
        n_subjects += (size_t)cohort->variables[v].n_levels + 2;
    SmallCells *cells = NEW(ctx, SmallCells, 1);
    *cells = (SmallCells){.ctx = ctx,
                          .cohort = cohort,
                          .first_trials = cohort_of_first_trials(ctx, members),
                          .least = least,
                          .subjects = NEW(ctx, Subject, n_subjects),
                          .phrases =
                              NEW(ctx, const char *, 1 + PHRASES_PER_VARIABLE * (size_t)cohort->n_variables)};
    cells->phrases[cells->n_phrases++] = RARE_LEVEL;
    /* It describes the patients with every first level, however few they are. */
    cells->subjects[cells->n_subjects++] = (Subject){"(intercept)", true};
    double *values = NEW(ctx, double, cohort->n);
    for (int v = cohort_has_marker(cohort) ? COHORT_MARKER : COHORT_MARKER + 1; v < cohort->n_variables; v++)
        add_variable(cells, &cohort->variables[v], values);
    memcpy(values, cells->first_trials->last_contact, (size_t)cohort->n * sizeof *values);
    sort_values(ctx, values, cohort->n);
    cells->subjects[cells->n_subjects++] =
        (Subject){BASELINE_DAYS, false, coarse_unit_of_codes(values, cohort->n, least)};
    context_free(ctx, values);
    return cells;
}

static bool is_in_word(char letter)
{
    return isalnum((unsigned char)letter) || letter == '_';
}

/* "stage" does not mention "age". */
static bool mentions(const char *text, const char *phrase)
{
    size_t length = strlen(phrase);
    for (const char *at = strstr(text, phrase); at; at = strstr(at + 1, phrase))
        if (!(at > text && is_in_word(at[-1]) && is_in_word(*at)) &&
            !(isalnum((unsigned char)at[length - 1]) && is_in_word(at[length])))
            return true;
    return false;
}

Subject small_cells_subject(const SmallCells *cells, const char *name)
{
    for (int s = 0; s < cells->n_subjects; s++)
        if (strcmp(cells->subjects[s].name, name) == 0)
            return cells->subjects[s];
    Subject subject = {name, false, 1, 0.5};
    for (int p = 0; p < cells->n_phrases && !subject.is_rare; p++)
        subject.is_rare = mentions(name, cells->phrases[p]);
    return subject;
}
