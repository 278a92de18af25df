/* Joins the parts of a condition, and refuses those whose types do not go together. */
#include "formula/scanner.h"

#include <math.h>
#include <string.h>

#include "base/suggest.h"
#include "records/calendar.h"

static const char *const type_names[] = {"true or false", "a number", "a date", "a category", "text"};

static const CohortVariable *variable_of(const Scanner *scanner, const Operand *operand)
{
    return &scanner->cohort->variables[operand->variable];
}

static bool join(Scanner *scanner, Node node, ValueType type, Operand *left, const Operand *right)
{
    node.left = left->node;
    node.right = right->node;
    left->type = type;
    left->variable = -1;
    left->clock = type != VALUE_TRUTH && (left->clock || right->clock);
    left->fixed = left->fixed && right->fixed;
    return operand_add_node(scanner, node, left);
}

static bool join_comparison(Scanner *scanner, int orders, double equal_for, Operand *left,
                            const Operand *right)
{
    return join(scanner, (Node){.kind = NODE_COMPARE, .orders = orders, .number = equal_for}, VALUE_TRUTH,
                left, right);
}

bool operand_connect(Scanner *scanner, NodeKind kind, Operand *left, Operand right)
{
    return join(scanner, (Node){.kind = kind}, VALUE_TRUTH, left, &right);
}

/* The value that means true, which is -1 if nobody has it; NaN if the variable is not a boolean. */
static double true_value(const Scanner *scanner, const CohortVariable *variable)
{
    const Cohort *cohort = scanner->cohort;
    if (variable->n_levels > 0)
        return variable->boolean ? (double)variable->true_level : NAN;
    if (variable->event)
        return 1;
    context_poll(scanner->ctx);
    int32_t n = cohort_count_values(variable, cohort->n);
    for (int64_t i = 0; i < n; i++)
        if (variable->value[i] != 0 && variable->value[i] != 1 && !isnan(variable->value[i]))
            return NAN;
    return 1;
}

bool operand_require_truth(Scanner *scanner, Operand *operand)
{
    if (operand->type == VALUE_TRUTH)
        return true;
    DtrContext *ctx = scanner->ctx;
    Node constant = {.kind = NODE_CONSTANT,
                     .number =
                         operand->variable < 0 ? NAN : true_value(scanner, variable_of(scanner, operand))};
    if (isnan(constant.number))
        return scanner_fail(scanner, operand->place, DTR_INVALID_ARGUMENT,
                            context_format(ctx, "needs a condition where it has %s, which is %s",
                                           operand->spelled, type_names[operand->type]),
                            "Compare it with something, as in cd4 < 350 or stage = 'C'.");
    Operand truth = {0};
    operand->words = context_format(ctx, "%s is present", operand->words);
    return operand_add_node(scanner, constant, &truth) &&
           join_comparison(scanner, ORDER_EQUAL, 0, operand, &truth);
}

static int find_level(const CohortVariable *variable, const char *text)
{
    for (int l = 0; l < variable->n_levels; l++)
        if (strcmp(variable->levels[l], text) == 0 ||
            (variable->given_levels && strcmp(variable->given_levels[l], text) == 0))
            return l;
    return -1;
}

bool operand_lacks_level(const Scanner *scanner, const Operand *category, const Operand *text)
{
    context_poll(scanner->ctx);
    return category->type == VALUE_CATEGORY && text->type == VALUE_TEXT &&
           find_level(variable_of(scanner, category), text->literal) < 0;
}

static bool text_to_level(Scanner *scanner, const Operand *category, Operand *text)
{
    DtrContext *ctx = scanner->ctx;
    const CohortVariable *variable = variable_of(scanner, category);
    int level = find_level(variable, text->literal);
    if (level < 0) {
        scanner_fail(scanner, text->place, DTR_UNKNOWN_NAME,
                     context_format(ctx, "names %s, which is not a value of %s in this cohort", text->spelled,
                                    category->spelled),
                     NULL);
        return !ctx->withholds && suggest_hint(ctx, text->literal, variable->levels, variable->n_levels);
    }
    text->type = VALUE_CATEGORY;
    text->variable = category->variable;
    return operand_add_node(scanner, (Node){.kind = NODE_CONSTANT, .number = level}, text);
}

static bool text_to_date(Scanner *scanner, Operand *text, double *equal_for)
{
    Field field;
    if (!calendar_parse(span_trim(span_of(text->literal)), DATE_ORDER_UNSTATED, &field))
        return scanner_fail(scanner, text->place, DTR_INVALID_ARGUMENT,
                            context_format(scanner->ctx, "has %s, which is not a date", text->spelled),
                            "Write a date as '2013-07-01'.");
    if (field.kind == FIELD_DATE)
        *equal_for = 1;
    text->type = VALUE_DATE;
    double days = (double)field.value.moment / (double)MICROSECONDS_PER_DAY + DAYS_FROM_1970_TO_2000;
    return operand_add_node(scanner, (Node){.kind = NODE_CONSTANT, .number = days}, text);
}

/* Gives `operand` the type of `other` where it can stand for one. */
static bool adapt(Scanner *scanner, Operand *operand, const Operand *other, double *equal_for)
{
    if (operand->type == VALUE_TEXT && other->type == VALUE_CATEGORY)
        return text_to_level(scanner, other, operand);
    if (operand->type == VALUE_TEXT && other->type == VALUE_DATE)
        return text_to_date(scanner, operand, equal_for);
    if (other->type == VALUE_TRUTH && operand->type != VALUE_TRUTH && operand->variable >= 0)
        return operand_require_truth(scanner, operand);
    return true;
}

static bool refuse_mixture(const Scanner *scanner, const char *place, const char *verb, const Operand *left,
                           const Operand *right, const char *hint)
{
    return scanner_fail(scanner, place, DTR_INVALID_ARGUMENT,
                        context_format(scanner->ctx, "cannot %s %s, which is %s, and %s, which is %s", verb,
                                       left->spelled, type_names[left->type], right->spelled,
                                       type_names[right->type]),
                        hint);
}

static const char *hint_for_comparison(const Operand *left, const Operand *right)
{
    if (left->type == VALUE_DATE || right->type == VALUE_DATE)
        return "Compare calendar with a date in quotes, such as '2013-07-01'.";
    if (left->type == VALUE_CATEGORY || right->type == VALUE_CATEGORY)
        return "Compare a category with one of its values in single quotes. A column is a category unless "
               "all its values are numbers.";
    return "Numbers are written without quotes, and names in double quotes or none.";
}

bool operand_compare(Scanner *scanner, const char *place, int orders, Operand *left, Operand right)
{
    double equal_for = CONDITION_INSTANT;
    if (!adapt(scanner, left, &right, &equal_for) || !adapt(scanner, &right, left, &equal_for))
        return false;
    if (left->type != right.type || left->type == VALUE_TEXT ||
        (left->type == VALUE_CATEGORY && left->variable != right.variable))
        return refuse_mixture(scanner, place, "compare", left, &right, hint_for_comparison(left, &right));
    bool ordered = left->type == VALUE_NUMBER || left->type == VALUE_DATE;
    if (!ordered && orders != ORDER_EQUAL && orders != (ORDER_BELOW | ORDER_ABOVE))
        return scanner_fail(scanner, place, DTR_INVALID_ARGUMENT,
                            context_format(scanner->ctx, "cannot order %s, which is %s", left->spelled,
                                           type_names[left->type]),
                            "Use =, <> or IN, as in stage IN ('C', 'D').");
    return join_comparison(scanner, orders, equal_for, left, &right);
}

bool operand_calculate(Scanner *scanner, const char *place, NodeKind kind, Operand *left, Operand right)
{
    bool shifts_date = left->type == VALUE_DATE && (kind == NODE_ADD || kind == NODE_SUBTRACT);
    if (!left->spelled && right.type != VALUE_NUMBER)
        left->spelled = "0";
    if ((left->type != VALUE_NUMBER && !shifts_date) || right.type != VALUE_NUMBER)
        return refuse_mixture(scanner, place, "calculate with", left, &right, "Arithmetic needs numbers.");
    if (right.clock && (kind == NODE_DIVIDE || (kind == NODE_MULTIPLY && left->clock) || shifts_date))
        return scanner_fail(scanner, place, DTR_INVALID_ARGUMENT,
                            "cannot divide by a clock, multiply two clocks, or add a clock to the calendar",
                            "Multiply the other side instead: for a / time > b, write a > b * time.");
    return join(scanner, (Node){.kind = kind}, left->type, left, &right);
}
