/* The subgroups of dtr.risks: groupings joined by ";", each a covariate or a condition at time zero. */
#include "outcomes/risk/plan.h"

#include <math.h>
#include <string.h>

#include "base/suggest.h"
#include "formula/condition.h"
#include "formula/scanner.h"
#include "stats/sort.h"

/* A copy of a number with a level for each of its values. Past the limit, it only counts them. */
static const CohortVariable *as_category(DtrContext *ctx, const CohortVariable *number, int32_t n,
                                         int min_count)
{
    CohortVariable *category = context_copy(ctx, number, 1, sizeof *number);
    double *codes = NEW(ctx, double, n);
    int32_t known = 0;
    for (int32_t i = 0; i < n; i++)
        if (!isnan(number->value[i]))
            codes[known++] = number->value[i] + 0.0; /* -0 is 0 */
    sort_values(ctx, codes, known);
    category->n_levels = (int)sort_unique(codes, known);
    if (category->n_levels <= MAX_SUBGROUPS) {
        category->levels = NEW(ctx, const char *, category->n_levels);
        for (int level = 0; level < category->n_levels; level++)
            category->levels[level] = context_format(ctx, "%.15g", codes[level]);
        category->value = context_copy(ctx, number->value, (size_t)n, sizeof *number->value);
        for (int32_t i = 0; i < n; i++)
            if (!isnan(number->value[i]))
                category->value[i] = (double)sort_count_below(codes, category->n_levels, number->value[i]);
        rare_levels_rename(ctx, &(Cohort){.n = n, .n_variables = 1, .variables = category}, min_count);
    }
    context_free(ctx, codes);
    return category;
}

static const char **variable_names(DtrContext *ctx, const Cohort *cohort)
{
    const char **names = NEW(ctx, const char *, cohort->n_variables);
    for (int v = 0; v < cohort->n_variables; v++)
        names[v] = cohort->variables[v].name;
    return names;
}

static int find_variable(DtrContext *ctx, const Cohort *cohort, const char *typed)
{
    return risk_find_name(ctx, span_trim(span_of(typed)), variable_names(ctx, cohort), cohort->n_variables);
}

static const CohortVariable *find_covariate(DtrContext *ctx, const Cohort *cohort, const char *typed,
                                            int min_count)
{
    const char **names = variable_names(ctx, cohort);
    int v = find_variable(ctx, cohort, typed);
    if (v < 0 || !names[v][0]) {
        context_fail(ctx, DTR_UNKNOWN_NAME, "subgroups names \"%s\", which is not a covariate of the cohort",
                     typed);
        const char *nearest = suggest_nearest(typed, names, cohort->n_variables);
        if (nearest && nearest[0])
            suggest_hint(ctx, typed, &nearest, 1);
        else
            context_hint(ctx, "List it in the covariates of dtr.cohort, and join several with \";\".");
        return NULL;
    }
    const CohortVariable *variable = &cohort->variables[v];
    if (variable->varying) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "subgroups cannot be \"%s\", which changes over time",
                     variable->name);
        context_hint(ctx,
                     "Write a condition, such as cd4 < 200 or illness IS TRUE. It is judged at time zero.");
        return NULL;
    }
    if (variable->n_levels == 0)
        variable = as_category(ctx, variable, cohort->n, min_count);
    if (variable->n_levels > MAX_SUBGROUPS) {
        context_fail(ctx, DTR_PAST_LIMIT, "\"%s\" would make %d subgroups, and the limit is %d",
                     variable->name, variable->n_levels, MAX_SUBGROUPS);
        context_hint(ctx, "Group its values with a condition, such as age >= 65, or in a view.");
        return NULL;
    }
    return variable;
}

/* A category with two levels, which are named in full. It has no value where the condition is NULL. */
static const CohortVariable *judge_condition(DtrContext *ctx, const Cohort *cohort, const char *typed)
{
    Condition *condition = condition_parse(ctx, cohort, FORMULA_SUBGROUPS, typed);
    if (!condition)
        return NULL;
    CohortVariable *category = NEW(ctx, CohortVariable, 1);
    *category = (CohortVariable){.name = condition_spelled(condition),
                                 .n_levels = 2,
                                 .levels = NEW(ctx, const char *, 2),
                                 .value = NEW(ctx, double, cohort->n)};
    category->levels[0] = category->name;
    category->levels[1] = context_format(ctx, "NOT (%s)", category->name);
    for (int32_t i = 0; i < cohort->n; i++)
        category->value[i] = 1 - condition_truth(condition, cohort, i, 0);
    return category;
}

/* Cuts at each semicolon outside quotes. Returns how many pieces there are, and keeps those that fit. */
static int split_groupings(DtrContext *ctx, const char *text, const char *pieces[MAX_GROUPINGS])
{
    int n = 0;
    for (const char *end; text; text = end ? end + 1 : NULL, n++) {
        end = scanner_find_symbol(text, ";");
        Span piece = span_trim(end ? (Span){text, (size_t)(end - text)} : span_of(text));
        if (n < MAX_GROUPINGS)
            pieces[n] = context_format(ctx, "%.*s", (int)piece.length, piece.bytes);
    }
    return n;
}

/* With `qualified`, a subgroup is named "sex = F", and not "F". */
static bool name_subgroups(DtrContext *ctx, const CohortVariable *category, bool qualified,
                           OutcomeQuestion *question)
{
    for (int level = 0; level < category->n_levels; level++) {
        const char *name = category->levels[level];
        name = qualified ? context_format(ctx, "%s = %s", category->name, name) : name;
        if (question->n_subgroups > MAX_SUBGROUPS) {
            context_fail(ctx, DTR_PAST_LIMIT, "subgroups would make more than %d subgroups in all",
                         MAX_SUBGROUPS);
            return context_hint(ctx, "Give fewer in each call, or group values with a condition.");
        }
        for (int s = 1; s < question->n_subgroups; s++)
            if (strcmp(name, question->subgroup_names[s]) == 0) {
                context_fail(ctx, DTR_INVALID_ARGUMENT, "subgroups gives \"%s\" twice", name);
                return context_hint(ctx,
                                    "Give each once. A condition also makes the subgroup of its opposite.");
            }
        question->subgroup_names[question->n_subgroups++] = name;
    }
    return true;
}

/* A condition has a value for each person-trial, and a covariate for each patient. */
static bool add_grouping(DtrContext *ctx, const Cohort *cohort, const CohortVariable *category, int grouping,
                         bool is_condition, OutcomeQuestion *question)
{
    int first = question->n_subgroups;
    if (!name_subgroups(ctx, category, question->n_groupings > 1 && !is_condition, question))
        return false;
    question->grouping_names[grouping] = category->name;
    int32_t size[1 + MAX_SUBGROUPS] = {0};
    for (int32_t i = 0; i < cohort->n; i++) {
        double level = category->value[is_condition ? i : trials_patient(&cohort->trials, i)];
        uint8_t subgroup = isnan(level) ? 0 : (uint8_t)(first + level);
        question_subgroups_of(question, i)[grouping] = subgroup;
        size[subgroup]++;
    }
    if (size[0] > 0)
        context_note(ctx, "%s with no value of \"%s\" (%d) count among all patients, and in %s",
                     cohort_members(cohort), category->name, size[0],
                     question->n_groupings > 1 ? "none of its subgroups" : "no subgroup");
    for (int s = first; s < question->n_subgroups; s++) {
        question->grouping_of[s] = (uint8_t)grouping;
        if (size[s] == 0)
            context_note(ctx, "the subgroup \"%s\" is empty, so it has no estimates",
                         question->subgroup_names[s]);
    }
    return true;
}

/*
 * Whatever sums and differences of subgroups single out is made of whole cells of the groupings' cross table,
 * in which NULL is a value. So with no small cell among those at risk, they single out no few patients.
 */
static bool check_cross_table(DtrContext *ctx, const Cohort *cohort, const OutcomeQuestion *question,
                              int outcome, int min_count)
{
    DtrMark mark = context_mark(ctx);
    bool *members = NEW(ctx, bool, cohort->n), has_small_cell = false;
    double *cell = NEW(ctx, double, cohort->n);
    int32_t *order = NEW(ctx, int32_t, cohort->n);
    risk_population_members(question, cohort, outcome, members);
    /* A bit for each subgroup, which a double holds exactly. */
    for (int32_t i = 0; i < cohort->n; i++)
        for (int g = 0; g < question->n_groupings; g++)
            cell[i] +=
                question_subgroups_of(question, i)[g] ? ldexp(1, question_subgroups_of(question, i)[g]) : 0;
    sort_order(ctx, cell, cohort->n, order);
    for (int32_t first = 0, end = 0; first < cohort->n; first = end) {
        Headcount size = {0};
        for (; end < cohort->n && cell[order[end]] == cell[order[first]]; end++)
            if (members[order[end]])
                headcount_add(&size, trials_patient(&cohort->trials, order[end]));
        has_small_cell |= size.patients > 0 && size.patients < min_count;
    }
    context_release(ctx, mark);
    if (!has_small_cell)
        return true;
    context_fail(ctx, DTR_INVALID_ARGUMENT, "these subgroups could single out fewer than min_count patients");
    context_detail(ctx, "Some combination of their values, or of NULL, has too few patients at risk of %s.",
                   question->outcomes[outcome].name);
    return context_hint(ctx, "Give fewer or coarser subgroups. (condition) IS TRUE counts NULL as false.");
}

bool risk_subgroups_read(DtrContext *ctx, const Cohort *cohort, const Options *options,
                         OutcomeQuestion *question)
{
    const char *typed = options->risks.subgroups, *pieces[MAX_GROUPINGS] = {typed};
    int n = !typed || find_variable(ctx, cohort, typed) >= 0 ? 1 : split_groupings(ctx, typed, pieces);
    if (n > MAX_GROUPINGS) {
        context_fail(ctx, DTR_PAST_LIMIT, "subgroups has %d covariates and conditions, and the limit is %d",
                     n, MAX_GROUPINGS);
        return context_hint(ctx, "Give fewer in each call.");
    }
    question->n_groupings = n;
    question->n_subgroups = 1;
    question->subgroup_names = NEW(ctx, const char *, 1 + MAX_SUBGROUPS);
    question->subgroup = NEW_SHARED(ctx, uint8_t, (size_t)cohort->n * (size_t)n);
    bool is_one_covariate = n == 1;
    for (int g = 0; typed && g < n; g++) {
        bool is_condition = find_variable(ctx, cohort, pieces[g]) < 0 && strpbrk(pieces[g], "<>=( ");
        const CohortVariable *category =
            is_condition ? judge_condition(ctx, cohort, pieces[g])
                         : find_covariate(ctx, cohort_patients(cohort), pieces[g], options->min_count);
        if (!category || !add_grouping(ctx, cohort, category, g, is_condition, question))
            return false;
        is_one_covariate &= !is_condition;
    }
    question->subgroups_text = is_one_covariate ? question->grouping_names[0] : typed;
    for (int o = 0; options->min_count > 0 && !is_one_covariate && o < question->n_outcomes; o++)
        if (!check_cross_table(ctx, cohort, question, o, options->min_count))
            return false;
    return true;
}
