/* Reads one factor of a formula, such as ns(sqrt(cd4), 3), and refuses what has no meaning in its model. */
#include "formula/scanner.h"

#include <math.h>
#include <string.h>

#include "base/suggest.h"
#include "stats/spline.h"

#define SMOOTH_DF 8

/* A function's reader starts after its first argument, which is in `factor`. */
typedef bool FunctionReader(Scanner *scanner, const ScannedName *function, Factor *factor);

static bool refuse(const Scanner *scanner, const ScannedName *function, const Factor *factor,
                   const char *hint)
{
    const char *fault = context_format(scanner->ctx, "cannot take %s() of %s", function->text, factor->name);
    return scanner_fail(scanner, function->place, DTR_INVALID_ARGUMENT, fault, hint);
}

static bool require_number(const Scanner *scanner, const ScannedName *function, const Factor *factor)
{
    if (factor->kind == FACTOR_NUMBER)
        return true;
    return refuse(scanner, function, factor,
                  factor->kind == FACTOR_CATEGORY ? "It is a category, and this function needs a number."
                                                  : "Only sqrt() and log() can stand inside a function.");
}

static bool is_true_level(const Scanner *scanner, const Factor *factor)
{
    return scanner->use == FORMULA_DEATH && factor->source.input == COHORT_MARKER;
}

static bool read_transform(Scanner *scanner, const ScannedName *function, Factor *factor)
{
    FactorSource *source = &factor->source;
    Transform transform = strcmp(function->text, "log") == 0 ? TRANSFORM_LOG : TRANSFORM_SQRT;
    if (!require_number(scanner, function, factor))
        return false;
    if (is_true_level(scanner, factor))
        return refuse(scanner, function, factor,
                      "Here the marker is its true level on marker_scale, which can be negative. Use the "
                      "name alone, or ns() or s() of it, and set marker_scale.");
    if (factor->condition && factor->condition->nodes->kind == NODE_CALENDAR)
        return refuse(scanner, function, factor, "It is a date. Use ns().");
    if (transform == TRANSFORM_LOG && factor->variable < 0)
        return refuse(scanner, function, factor, "It starts at 0. Use sqrt() or ns().");
    source->transform[source->n_transforms++] = (uint8_t)transform;
    factor->name = context_format(scanner->ctx, "%s(%s)", function->text, factor->name);
    return true;
}

static bool read_values(Scanner *scanner, const ScannedName *function, Factor *factor)
{
    int n_variables = scanner->cohort->n_variables, input = factor->source.input;
    if (factor->kind == FACTOR_CATEGORY)
        return true;
    if (!require_number(scanner, function, factor))
        return false;
    if (factor->source.n_transforms > 0)
        return refuse(scanner, function, factor, "Take factor() of the variable itself.");
    if (factor->condition && factor->condition->nodes->kind == NODE_STARTS)
        return refuse(scanner, function, factor,
                      "Use conditions, such as I(starts(x) = 1) + I(starts(x) > 1).");
    if (is_true_level(scanner, factor) || (factor->variable < 0 && input != INPUT_TREATED(n_variables)))
        return refuse(scanner, function, factor, "It is continuous. Use ns() for a curve.");
    factor->kind = FACTOR_VALUES;
    factor->name = context_format(scanner->ctx, "factor(%s)", factor->name);
    return true;
}

static bool skip_df_label(Scanner *scanner)
{
    Scanner ahead = *scanner;
    ScannedName label;
    if (!formula_starts_name(*ahead.next))
        return true;
    if (!scanner_name(&ahead, &label) || strcmp(label.text, "df") != 0 || !scanner_accept(&ahead, '='))
        return scanner_expected(scanner, "the degrees of freedom, as in ns(x, 3)");
    *scanner = ahead;
    return true;
}

static bool read_spline(Scanner *scanner, const ScannedName *function, Factor *factor)
{
    if (!require_number(scanner, function, factor))
        return false;
    if (!scanner_accept(scanner, ','))
        return scanner_expected(scanner, "the degrees of freedom, as in ns(x, 3)");
    const char *place = scanner->next;
    double df;
    if (!skip_df_label(scanner) || !scanner_number(scanner, &df))
        return false;
    if (df < 1 || df > SPLINE_MAX_KNOTS - 2 || df != floor(df))
        return scanner_fail(scanner, place, DTR_INVALID_ARGUMENT,
                            context_format(scanner->ctx, "needs a whole number from 1 to %d for df in ns()",
                                           SPLINE_MAX_KNOTS - 2),
                            NULL);
    factor->kind = FACTOR_SPLINE;
    factor->df = (int)df;
    factor->name = context_format(scanner->ctx, "ns(%s, %d)", factor->name, factor->df);
    return true;
}

static bool read_smooth(Scanner *scanner, const ScannedName *function, Factor *factor)
{
    if (!require_number(scanner, function, factor))
        return false;
    if (scanner->use == FORMULA_RANDOM || scanner->use == FORMULA_VARIANCE)
        return refuse(scanner, function, factor, "This model has no penalty. Use ns().");
    factor->kind = FACTOR_SMOOTH;
    factor->df = SMOOTH_DF;
    factor->name = context_format(scanner->ctx, "s(%s)", factor->name);
    return true;
}

static bool read_cut(Scanner *scanner, Factor *factor)
{
    const char *place = scanner->next;
    double cut, previous = factor->n_cuts > 0 ? factor->cut[factor->n_cuts - 1] : 0;
    if (!scanner_number(scanner, &cut))
        return false;
    if (factor->n_cuts == FORMULA_MAX_CUTS)
        return scanner_fail(
            scanner, place, DTR_PAST_LIMIT,
            context_format(scanner->ctx, "has more than %d cuts in since()", FORMULA_MAX_CUTS), NULL);
    if (cut <= previous + 2 * TIME_TOLERANCE)
        return scanner_fail(scanner, place, DTR_INVALID_ARGUMENT, "needs positive, ascending cuts in since()",
                            "The first band starts at 0 without a cut, as in since(x, 1, 31).");
    factor->cut[factor->n_cuts++] = cut;
    factor->name = context_format(scanner->ctx, "%s, %.15g", factor->name, cut);
    return true;
}

/* The variable that a function was given as it stands, or -1. */
static int plain_variable(const Factor *factor)
{
    bool plain = (factor->kind == FACTOR_NUMBER || factor->kind == FACTOR_CATEGORY) &&
                 factor->source.n_transforms == 0 && !factor->condition;
    return plain ? factor->variable : -1;
}

static bool read_history(Scanner *scanner, const ScannedName *function, Factor *factor)
{
    NodeKind kind = condition_function(function->text);
    if (!condition_check_history(scanner, function, plain_variable(factor)))
        return false;
    factor->condition = condition_of_node(scanner->ctx, (Node){.kind = kind, .input = factor->variable});
    factor->source.input = INPUT_DERIVED;
    factor->name = context_format(scanner->ctx, "%s(%s)", function->text, factor->name);
    /* The lowest and the highest are NULL just when the latest is. */
    if (kind == NODE_PREVIOUS || kind == NODE_AT_ENTRY) {
        factor->missing_with = INPUT_DERIVED;
        factor->input_name = factor->name;
    }
    return true;
}

static bool read_bands(Scanner *scanner, const ScannedName *function, Factor *factor)
{
    const Cohort *cohort = scanner->cohort;
    int input = factor->source.input;
    if (!formula_sees_history(scanner->use))
        return refuse(scanner, function, factor, "Only weight_model and dropout_model can use since().");
    if (plain_variable(factor) < 0 || !cohort->variables[input].varying)
        return refuse(scanner, function, factor, "Give it the name of a column of the visits.");
    while (scanner_accept(scanner, ','))
        if (!read_cut(scanner, factor))
            return false;
    if (factor->n_cuts == 0) {
        factor->cut[factor->n_cuts++] = 1;
        factor->cut[factor->n_cuts++] = 31;
    }
    factor->kind = FACTOR_BANDS;
    factor->variable = -1;
    factor->source.input = INPUT_SINCE(cohort->n_variables, input);
    factor->name = context_format(scanner->ctx, "since(%s)", factor->name);
    return true;
}

static FunctionReader *find_function(const Scanner *scanner, const ScannedName *function)
{
    static const char *const names[] = {"sqrt",  "log",      "factor",   "ns",     "s",
                                        "since", "previous", "at_entry", "lowest", "highest"};
    static FunctionReader *const readers[] = {read_transform, read_transform, read_values,  read_spline,
                                              read_smooth,    read_bands,     read_history, read_history,
                                              read_history,   read_history};
    int n = (int)(sizeof names / sizeof *names);
    for (int f = 0; f < n; f++)
        if (strcmp(function->text, names[f]) == 0)
            return readers[f];
    scanner_fail(scanner, function->place, DTR_UNKNOWN_NAME,
                 context_format(scanner->ctx, "uses the unknown function %s()", function->text), NULL);
    if (condition_function(function->text) == NODE_HELD)
        context_hint(scanner->ctx, "Put it inside I(), as in I(held(cd4 < 350, 28)).");
    else if (strcmp(function->text, "ridge") == 0)
        context_hint(scanner->ctx, "ridge() is a term by itself, in no interaction or parentheses.");
    else
        suggest_hint(scanner->ctx, function->text, names, n);
    return NULL;
}

static Factor derived_factor(const char *name, FactorKind kind, Condition *condition)
{
    return (Factor){.name = name,
                    .kind = kind,
                    .source.input = INPUT_DERIVED,
                    .variable = -1,
                    .missing_with = INPUT_DERIVED,
                    .input_name = name,
                    .condition = condition};
}

/* The joint model moves its own clocks, so its designs evaluate their conditions from the other inputs. */
static bool read_indicator(Scanner *scanner, Factor *factor)
{
    Condition *condition = scanner_open(scanner) ? condition_read(scanner, ')') : NULL;
    if (!condition)
        return false;
    *factor = derived_factor(context_format(scanner->ctx, "I(%s)", condition->spelled), FACTOR_CONDITION,
                             condition);
    if (!formula_sees_history(scanner->use))
        factor->source.input = INPUT_TIME(scanner->cohort->n_variables);
    return scanner_close(scanner);
}

static bool read_variable(const Scanner *scanner, const ScannedName *name, Factor *factor)
{
    const Cohort *cohort = scanner->cohort;
    if (!name->quoted && strcmp(name->text, "calendar") == 0 &&
        formula_find_variable(cohort, name->text) < 0) {
        *factor = derived_factor("calendar", FACTOR_NUMBER,
                                 condition_of_node(scanner->ctx, (Node){.kind = NODE_CALENDAR}));
        return condition_check_calendar(scanner, name->place);
    }
    int input = scanner_resolve(scanner, name);
    if (input < 0)
        return false;
    bool category = input < cohort->n_variables && cohort->variables[input].n_levels > 0;
    *factor = (Factor){.name = formula_input_name(scanner->ctx, cohort, input),
                       .kind = category ? FACTOR_CATEGORY : FACTOR_NUMBER,
                       .source.input = input,
                       .variable = input < cohort->n_variables ? input : -1,
                       .missing_with = input};
    factor->input_name = factor->name;
    return true;
}

static bool read_treatment(Scanner *scanner, const ScannedName *function, Factor *factor)
{
    Node node;
    Operand operand;
    if (!condition_check_history(scanner, function, -1) || !scanner_open(scanner) ||
        !operand_read_treatment(scanner, function, &node, &operand))
        return false;
    node.in_steps = true;
    *factor = derived_factor(operand.spelled, node.kind == NODE_ON ? FACTOR_CONDITION : FACTOR_NUMBER,
                             condition_of_node(scanner->ctx, node));
    factor->condition->words = operand.words;
    return scanner_close(scanner);
}

bool formula_read_factor(Scanner *scanner, Factor *factor)
{
    ScannedName name;
    if (!scanner_name(scanner, &name))
        return false;
    if (*scanner->next != '(')
        return read_variable(scanner, &name, factor);
    if (strcmp(name.text, "i") == 0)
        return read_indicator(scanner, factor);
    if (node_reads_treatment(&(Node){condition_function(name.text)}))
        return read_treatment(scanner, &name, factor);
    FunctionReader *read_rest = find_function(scanner, &name);
    return read_rest && scanner_open(scanner) && formula_read_factor(scanner, factor) &&
           read_rest(scanner, &name, factor) && scanner_close(scanner);
}
