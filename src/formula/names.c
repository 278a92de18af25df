/* Which names each model may use, and how they are spelled. */
#include "formula/formula.h"

#include <string.h>

#include "base/suggest.h"

#define N_CLOCKS 3

/* In the order of their inputs. */
static const char *const clock_names[N_CLOCKS] = {"time", "treated", "time_treated"};

const char *formula_argument(FormulaUse use)
{
    static const char *const arguments[] = {"weight_model",   "dropout_model", "marker_model",
                                            "random_effects", "death_model",   "variance_model",
                                            "a rule",         "eligible"};
    return arguments[use];
}

bool formula_check_length(DtrContext *ctx, FormulaUse use, const char *text)
{
    return strlen(text) <= FORMULA_MAX_LENGTH ||
           context_fail(ctx, DTR_PAST_LIMIT, "%s is longer than %d bytes", formula_argument(use),
                        FORMULA_MAX_LENGTH);
}

bool formula_sees_history(FormulaUse use)
{
    return use == FORMULA_WEIGHT || use == FORMULA_DROPOUT || use == FORMULA_RULE || use == FORMULA_ELIGIBLE;
}

bool formula_starts_name(char c)
{
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || (unsigned char)c >= 0x80;
}

bool formula_continues_name(char c)
{
    return formula_starts_name(c) || (c >= '0' && c <= '9') || c == '$';
}

static int find_clock(const char *name)
{
    for (int k = 0; k < N_CLOCKS; k++)
        if (strcmp(name, clock_names[k]) == 0)
            return k;
    return -1;
}

int formula_find_variable(const Cohort *cohort, const char *name)
{
    for (int v = 0; v < cohort->n_variables; v++)
        if (strcmp(name, cohort->variables[v].name) == 0)
            return v;
    return -1;
}

static const char *enclose(DtrContext *ctx, const char *text, char quote)
{
    char *quoted = NEW(ctx, char, 2 * strlen(text) + 3), *out = quoted;
    *out++ = quote;
    for (const char *c = text; *c; c++) {
        if (*c == quote)
            *out++ = quote;
        *out++ = *c;
    }
    *out = quote;
    return quoted;
}

const char *formula_quote(DtrContext *ctx, const char *name)
{
    bool plain = formula_starts_name(name[0]) && find_clock(name) < 0;
    for (const char *c = name; *c; c++)
        plain = plain && formula_continues_name(*c) && !(*c >= 'A' && *c <= 'Z');
    if (plain)
        return name;

    return enclose(ctx, name, '"');
}

const char *condition_literal(DtrContext *ctx, const char *level)
{
    return enclose(ctx, level, '\'');
}

const char *formula_input_name(DtrContext *ctx, const Cohort *cohort, int input)
{
    if (input < cohort->n_variables)
        return formula_quote(ctx, cohort->variables[input].name);
    return clock_names[input - INPUT_TIME(cohort->n_variables)];
}

static bool may_use(const Cohort *cohort, FormulaUse use, int input)
{
    if (input >= cohort->n_variables)
        return !formula_sees_history(use) || input == INPUT_TIME(cohort->n_variables) ||
               (use == FORMULA_DROPOUT && input == INPUT_TREATED(cohort->n_variables));
    return formula_sees_history(use) || !cohort->variables[input].varying ||
           (use == FORMULA_DEATH && input == COHORT_MARKER);
}

static void fail_unknown(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *name)
{
    const char **names = NEW(ctx, const char *, cohort->n_variables + N_CLOCKS);
    int n = 0;
    for (int input = 0; input < cohort->n_variables + N_CLOCKS; input++)
        if (may_use(cohort, use, input))
            names[n++] = input < cohort->n_variables ? cohort->variables[input].name
                                                     : formula_input_name(ctx, cohort, input);

    context_fail(ctx, DTR_UNKNOWN_NAME, "%s uses \"%s\", which is not a variable of the cohort",
                 formula_argument(use), name);
    const char *nearest = suggest_nearest(name, names, n);
    if (nearest)
        context_hint(ctx, "Did you mean %s?",
                     formula_find_variable(cohort, nearest) >= 0 ? formula_quote(ctx, nearest) : nearest);
    else
        context_hint(ctx, "A column must be among the covariates of dtr.cohort before %s can use it.",
                     use >= FORMULA_RULE ? "a condition" : "a formula");
}

static void fail_misplaced(DtrContext *ctx, const Cohort *cohort, FormulaUse use, int input, const char *name)
{
    const char *argument = formula_argument(use);
    if (input >= cohort->n_variables) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "%s cannot use \"%s\"", argument, name);
        context_hint(ctx, use == FORMULA_DROPOUT ? "Use treated."
                                                 : "Leave it out: only untreated time counts here.");
    } else if (input == COHORT_MARKER) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "%s cannot use the marker \"%s\"", argument, name);
        context_hint(ctx, "Leave it out: the marker is what this model describes.");
    } else {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "%s cannot use the time-varying covariate \"%s\"", argument,
                     name);
        context_hint(ctx, "The joint model predicts times at which it is not known. Add its value at entry "
                          "to the patients, and use that.");
    }
}

int formula_resolve(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *name, bool quoted)
{
    int input = formula_find_variable(cohort, name), clock = find_clock(name);
    /* Quotes tell a column from the clock of the same name. */
    bool clock_wins = !formula_sees_history(use) || (use == FORMULA_DROPOUT && strcmp(name, "treated") == 0);
    if (clock >= 0 && (input < 0 || (!quoted && clock_wins)))
        input = INPUT_TIME(cohort->n_variables) + clock;

    if (input < 0)
        fail_unknown(ctx, cohort, use, name);
    else if (!may_use(cohort, use, input))
        fail_misplaced(ctx, cohort, use, input, name);
    else
        return input;
    return -1;
}
