/*
 * ridge() terms: baseline covariates whose coefficients are shrunk, as sparse columns.
 *
 *     ridge = "ridge" "(" ("." | name {"," name}) ["," "theta" "=" number] ")"
 *
 * A value that over half of the patients have is the reference, and is not stored. Each other category has a
 * column of 1s, as has NULL. A number is measured from that value, or else from its mean, and is scaled so
 * that the stored values have a mean square of 1. So the penalty does not depend on units, and leaves 0 and 1
 * as they are.
 */
#include "formula/scanner.h"

#include <math.h>

#include "stats/cox/cox.h"

static bool refuse(const Scanner *scanner, const char *place, const char *fault, const char *hint)
{
    return scanner_fail(scanner, place, DTR_INVALID_ARGUMENT, fault, hint);
}

static bool read_covariate(Scanner *scanner, Formula *formula)
{
    ScannedName name;
    int v = scanner_name(scanner, &name) ? scanner_resolve(scanner, &name) : -1;
    if (v < 0)
        return false;
    if (v >= formula->n_variables || scanner->cohort->variables[v].varying)
        return refuse(scanner, name.place, "can have only baseline covariates in ridge()",
                      "Give what changes in time a term of its own.");
    if (formula->ridge_of[v])
        return refuse(scanner, name.place, "has a covariate twice in ridge()", NULL);
    formula->ridge_of[v] = formula->n_ridges + 1;
    return true;
}

static bool accept_theta(Scanner *scanner)
{
    Scanner ahead = *scanner;
    bool found =
        scanner_accept(&ahead, ',') && scanner_keyword(&ahead, "theta") && scanner_accept(&ahead, '=');
    if (found)
        *scanner = ahead;
    return found;
}

bool formula_read_ridge(Scanner *scanner, Formula *formula)
{
    const char *place = scanner->next;
    if (!formula_sees_history(scanner->use))
        return refuse(scanner, place, "cannot use ridge()", "Name the covariates that matter most.");
    if (!scanner_keyword(scanner, "ridge") || !scanner_open(scanner))
        return false;
    FormulaRidge ridge = {.takes_rest = scanner_accept(scanner, '.')};
    if (!ridge.takes_rest && !read_covariate(scanner, formula))
        return false;
    bool has_theta;
    while (!(has_theta = accept_theta(scanner)) && !ridge.takes_rest && scanner_accept(scanner, ','))
        if (!read_covariate(scanner, formula))
            return false;
    if (has_theta && !scanner_number(scanner, &ridge.penalty))
        return false;
    if (has_theta && !(ridge.penalty >= 1e-3 && ridge.penalty <= 1e12))
        return refuse(scanner, place, "needs a theta from 0.001 to 1e12 in ridge()",
                      "Leave it out to have it tuned.");
    APPEND(scanner->ctx, formula->ridges, formula->n_ridges) = ridge;
    return scanner_close(scanner);
}

void formula_ridge_rest(Formula *formula, const Cohort *cohort)
{
    for (int r = 0; r < formula->n_ridges; r++)
        for (int v = 0; formula->ridges[r].takes_rest && v < cohort->n_variables; v++)
            if (!cohort->variables[v].varying && !formula->ridge_of[v] && !formula_uses_input(formula, v))
                formula->ridge_of[v] = r + 1;
}

/* By the vote of Boyer and Moore. If no known value has a majority: a number's mean, or no category. */
static double reference_of(const CohortVariable *variable, int32_t n)
{
    double leader = 0, sum = 0;
    int32_t lead = 0, known = 0, votes = 0;
    for (const double *value = variable->value; value < variable->value + n; value++)
        if (!isnan(*value)) {
            leader = lead == 0 ? *value : leader;
            lead += *value == leader ? 1 : -1;
            known++;
            sum += *value;
        }
    for (int32_t i = 0; i < n; i++)
        votes += variable->value[i] == leader;
    return votes > known / 2 ? leader : variable->n_levels > 0 ? -1 : sum / fmax(known, 1);
}

/* A slot is a category, or a number's value, or last of all NULL. */
static int slot_of(const CohortVariable *variable, double value)
{
    return isnan(value) ? variable->n_levels + 1 : variable->n_levels > 0 ? (int)value : 0;
}

/* `listed` has room for all patients. */
static void add_columns(DtrContext *ctx, const Cohort *cohort, int v, int32_t *listed, RidgeColumns *ridge)
{
    const CohortVariable *variable = &cohort->variables[v];
    double reference = reference_of(variable, cohort->n), squares = 0;
    int32_t n = 0;
    for (int32_t i = 0; i < cohort->n; i++) {
        listed[n] = i;
        n += variable->value[i] != reference;
    }
    int64_t *next = NEW(ctx, int64_t, variable->n_levels + 2); /* each slot's count, and then its next cell */
    for (int32_t k = 0; k < n; k++) {
        double value = variable->value[listed[k]];
        next[slot_of(variable, value)]++;
        squares += isnan(value) ? 0 : (value - reference) * (value - reference);
    }
    double unit = sqrt(squares / (double)next[0]);
    for (int slot = 0; slot < variable->n_levels + 2; slot++) {
        int64_t count = next[slot];
        next[slot] = ridge->first[ridge->n_columns];
        if (count == 0)
            continue;
        RidgeSource source = {variable->name, v, 1};
        if (slot > variable->n_levels)
            source.name = context_format(ctx, "%s is NULL", variable->name);
        else if (variable->n_levels > 0)
            source.name = context_format(ctx, "%s = %s", variable->name, variable->levels[slot]);
        else if (unit > 0)
            source.scale = unit;
        APPEND(ctx, ridge->sources, ridge->n_columns) = source;
        RESERVE(ctx, ridge->first, ridge->n_columns + 1)[ridge->n_columns] = next[slot] + count;
    }
    RESERVE(ctx, ridge->cells, ridge->first[ridge->n_columns]);
    for (int32_t k = 0; k < n; k++) {
        double value = variable->value[listed[k]];
        bool is_number = variable->n_levels == 0 && !isnan(value) && unit > 0;
        ridge->cells[next[slot_of(variable, value)]++] =
            (RidgeCell){listed[k], is_number ? (float)((value - reference) / unit) : 1};
    }
    context_free(ctx, next);
}

bool design_ridge(DtrContext *ctx, const Cohort *cohort, const Formula *formula, RidgeColumns **columns)
{
    RidgeColumns ridge = {.first = NEW_SHARED(ctx, int64_t, 1), .cells = NEW_SHARED(ctx, RidgeCell, 0)};
    int32_t *listed = NEW(ctx, int32_t, formula->n_ridges > 0 ? cohort->n : 0);
    for (int r = 0; r < formula->n_ridges; r++) {
        RidgeTerm term = {ridge.n_columns, 0, formula->ridges[r].penalty};
        for (int v = 0; v < cohort->n_variables; v++) {
            if (formula->ridge_of[v] != r + 1)
                continue;
            if (!design_check_size(ctx, formula, &cohort->variables[v], cohort->n) ||
                !context_afford(ctx, GROWTH(ridge.cells, ridge.first[ridge.n_columns] + cohort->n),
                                context_format(ctx, "ridge() in %s", formula->subject),
                                "Use fewer covariates or patients, or raise dtr.max_memory."))
                return false;
            add_columns(ctx, cohort, v, listed, &ridge);
            context_poll(ctx);
        }
        term.n_columns = ridge.n_columns - term.first_column;
        if (term.n_columns > 0)
            APPEND(ctx, ridge.terms, ridge.n_terms) = term;
    }
    context_free(ctx, listed);
    TRIM(ctx, ridge.cells, ridge.first[ridge.n_columns]);
    *columns = ridge.n_columns > 0 ? context_copy(ctx, &ridge, 1, sizeof ridge) : NULL;
    return true;
}
