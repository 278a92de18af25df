/* The smallest parts of a condition: literals, names, functions and parentheses. */
#include "formula/scanner.h"

#include <string.h>

#include "base/suggest.h"
#include "base/text_buffer.h"
#include "records/field.h"

static bool read_number(Scanner *scanner, Operand *operand)
{
    Node node = {.kind = NODE_CONSTANT};
    if (!scanner_number(scanner, &node.number))
        return false;
    int length = (int)strspn(operand->place, "0123456789.eE+-");
    if (length > scanner->next - operand->place)
        length = (int)(scanner->next - operand->place);
    operand->fixed = true;
    operand->spelled = operand->words = context_format(scanner->ctx, "%.*s", length, operand->place);
    return operand_add_node(scanner, node, operand);
}

static bool read_text(Scanner *scanner, Operand *operand)
{
    TextBuffer text = text_buffer(scanner->ctx);
    const char *c = operand->place + 1;
    for (; *c && (c[0] != '\'' || c[1] == '\''); c += *c == '\'' ? 2 : 1)
        text_append_bytes(&text, c, 1);
    if (*c == '\0')
        return scanner_fail(scanner, operand->place, DTR_BAD_SYNTAX, "has a quote that is never closed",
                            NULL);
    scanner_skip(scanner, (size_t)(c + 1 - operand->place));
    operand->type = VALUE_TEXT;
    operand->literal = operand->words = text.text;
    operand->spelled = condition_literal(scanner->ctx, text.text);
    return true;
}

static bool read_parentheses(Scanner *scanner, Operand *operand)
{
    if (!scanner_open(scanner) || !operand_read(scanner, operand))
        return false;
    operand->spelled = context_format(scanner->ctx, "(%s)", operand->spelled);
    operand->words = context_format(scanner->ctx, "(%s)", operand->words);
    return scanner_close(scanner);
}

static void take_variable(const Scanner *scanner, int variable, Operand *operand)
{
    const CohortVariable *found = &scanner->cohort->variables[variable];
    operand->type = found->n_levels > 0 ? VALUE_CATEGORY : VALUE_NUMBER;
    operand->variable = variable;
    operand->spelled = formula_quote(scanner->ctx, found->name);
    operand->words = found->name;
}

static bool read_held(Scanner *scanner, Operand *operand)
{
    Operand days;
    if (!operand_read(scanner, operand) || !operand_require_truth(scanner, operand))
        return false;
    if (!scanner_accept(scanner, ','))
        return scanner_expected(scanner, "a number of days, as in held(cd4 < 350, 28)");
    if (!operand_read(scanner, &days))
        return false;
    if (days.type != VALUE_NUMBER || !days.fixed ||
        condition_value_of_inputs(scanner->condition->nodes, days.node, NULL) < 0)
        return scanner_fail(scanner, days.place, DTR_INVALID_ARGUMENT,
                            "needs a number of days, 0 or more, in held()", "For 6 hours, write 6 / 24.");
    operand->spelled = context_format(scanner->ctx, "held(%s, %s)", operand->spelled, days.spelled);
    operand->words = context_format(scanner->ctx, "(%s) has held for %s %s without a break", operand->words,
                                    days.words, strcmp(days.words, "1") == 0 ? "day" : "days");
    return operand_add_node(scanner, (Node){.kind = NODE_HELD, .left = operand->node, .right = days.node},
                            operand);
}

static const char *const function_names[] = {"previous", "at_entry", "lowest",   "highest", "since",
                                             "on",       "time_on",  "time_off", "starts",  "held"};
static const NodeKind function_kinds[] = {NODE_PREVIOUS, NODE_AT_ENTRY, NODE_LOWEST,  NODE_HIGHEST,
                                          NODE_SINCE,    NODE_ON,       NODE_TIME_ON, NODE_TIME_OFF,
                                          NODE_STARTS,   NODE_HELD};
#define N_FUNCTIONS ((int)(sizeof function_names / sizeof *function_names))

NodeKind condition_function(const char *name)
{
    for (int f = 0; f < N_FUNCTIONS; f++)
        if (strcmp(name, function_names[f]) == 0)
            return function_kinds[f];
    return NODE_INPUT;
}

bool condition_check_history(const Scanner *scanner, const ScannedName *function, int input)
{
    const Cohort *cohort = scanner->cohort;
    NodeKind kind = condition_function(function->text);
    const char *hint = NULL;
    if (!formula_sees_history(scanner->use))
        hint = "The joint model predicts times at which the history is not known.";
    else if (kind >= NODE_ON)
        return true;
    else if (input < 0 || input >= cohort->n_variables || !cohort->variables[input].varying)
        hint = "Give it the name of a column of the visits.";
    else if (cohort->variables[input].n_levels > 0 && (kind == NODE_LOWEST || kind == NODE_HIGHEST))
        hint = "The column is a category, and this function needs a number.";
    return !hint || scanner_fail(scanner, function->place, DTR_INVALID_ARGUMENT,
                                 context_format(scanner->ctx, "cannot use %s() here", function->text), hint);
}

static bool read_history(Scanner *scanner, const ScannedName *function, NodeKind kind, Operand *operand)
{
    static const char *const words[][2] = {[NODE_PREVIOUS] = {"the previous ", ""},
                                           [NODE_AT_ENTRY] = {"", " at time zero"},
                                           [NODE_LOWEST] = {"the lowest ", " so far"},
                                           [NODE_HIGHEST] = {"the highest ", " so far"},
                                           [NODE_SINCE] = {"the number of days since the latest ", ""}};
    ScannedName name;
    if (!scanner_name(scanner, &name))
        return false;
    int input = scanner_resolve(scanner, &name);
    if (input < 0)
        return false;
    if (!condition_check_history(scanner, function, input))
        return false;
    take_variable(scanner, input, operand);
    if (kind == NODE_SINCE) {
        operand->type = VALUE_NUMBER;
        operand->variable = -1;
        operand->clock = true;
    }
    operand->spelled = context_format(scanner->ctx, "%s(%s)", function->text, operand->spelled);
    operand->words = context_format(scanner->ctx, "%s%s%s", words[kind][0], operand->words, words[kind][1]);
    return operand_add_node(scanner, (Node){.kind = kind, .input = input}, operand);
}

bool operand_read_treatment(Scanner *scanner, const ScannedName *function, Node *node, Operand *operand)
{
    static const char *const words[] = {"the patient is on", "the number of days on",
                                        "the number of days off", "the number of starts of"};
    *node = (Node){.kind = condition_function(function->text),
                   .input = scanner_treatment(scanner, *scanner->next != ')')};
    if (node->input < 0)
        return false;
    const char *name = cohort_treatment_name(scanner->cohort, node->input);
    operand->type = node->kind == NODE_ON ? VALUE_TRUTH : VALUE_NUMBER;
    operand->clock = node->kind == NODE_TIME_ON || node->kind == NODE_TIME_OFF;
    operand->spelled =
        context_format(scanner->ctx, "%s(%s)", function->text, formula_quote(scanner->ctx, name));
    operand->words = context_format(scanner->ctx, "%s %s", words[node->kind - NODE_ON], name);
    return true;
}

static bool read_arguments(Scanner *scanner, const ScannedName *function, NodeKind kind, Operand *operand)
{
    Node node;
    if (kind == NODE_HELD)
        return read_held(scanner, operand);
    if (kind < NODE_ON)
        return read_history(scanner, function, kind, operand);
    return operand_read_treatment(scanner, function, &node, operand) &&
           operand_add_node(scanner, node, operand);
}

static bool read_function(Scanner *scanner, const ScannedName *function, Operand *operand)
{
    NodeKind kind = condition_function(function->text);
    if (kind == NODE_INPUT) {
        scanner_fail(
            scanner, function->place, DTR_UNKNOWN_NAME,
            context_format(scanner->ctx, "uses %s(), which is not a function of conditions", function->text),
            NULL);
        return suggest_hint(scanner->ctx, function->text, function_names, N_FUNCTIONS);
    }
    if ((kind == NODE_HELD || !formula_sees_history(scanner->use)) &&
        !condition_check_history(scanner, function, -1))
        return false;
    return scanner_open(scanner) && read_arguments(scanner, function, kind, operand) &&
           scanner_close(scanner);
}

static bool read_threshold(Scanner *scanner, Operand *operand)
{
    Condition *condition = scanner->condition;
    if (scanner->use != FORMULA_RULE)
        return scanner_fail(scanner, operand->place, DTR_INVALID_ARGUMENT, "cannot use \"threshold\"",
                            "Only a rule can. Write the number.");
    APPEND(condition->ctx, condition->threshold_place, condition->n_threshold_places) =
        (size_t)(operand->place - scanner->text);
    operand->fixed = true;
    operand->spelled = "threshold";
    operand->words = THRESHOLD_WORDS;
    return operand_add_node(scanner, (Node){.kind = NODE_THRESHOLD}, operand);
}

bool condition_check_calendar(const Scanner *scanner, const char *place)
{
    if (formula_sees_history(scanner->use) && scanner->cohort->entry)
        return true;
    return scanner_fail(scanner, place, DTR_INVALID_ARGUMENT, "cannot use \"calendar\"",
                        formula_sees_history(scanner->use)
                            ? "The cohort's times are not dates. Use time, the days since time zero."
                            : "Add the year of entry to the patients, and use that.");
}

static bool read_calendar(Scanner *scanner, Operand *operand)
{
    operand->type = VALUE_DATE;
    operand->clock = true;
    operand->spelled = "calendar";
    operand->words = "the date";
    return condition_check_calendar(scanner, operand->place) &&
           operand_add_node(scanner, (Node){.kind = NODE_CALENDAR}, operand);
}

static bool read_truth(Scanner *scanner, bool truth, Operand *operand)
{
    operand->type = VALUE_TRUTH;
    operand->spelled = truth ? "TRUE" : "FALSE";
    operand->words = truth ? "true" : "false";
    return operand_add_node(scanner, (Node){.kind = NODE_CONSTANT, .number = truth}, operand);
}

static bool read_input(Scanner *scanner, const ScannedName *name, Operand *operand)
{
    int n_variables = scanner->cohort->n_variables;
    int input = scanner_resolve(scanner, name);
    if (input < 0)
        return false;
    if (scanner->use == FORMULA_DEATH && input == COHORT_MARKER)
        return scanner_fail(scanner, name->place, DTR_INVALID_ARGUMENT, "cannot use the marker in I()",
                            "Here the marker is its true level on marker_scale, which is never seen, and the "
                            "hazard must be smooth in it. Use ns() or s() of it.");
    if (input < n_variables) {
        take_variable(scanner, input, operand);
    } else {
        operand->type = input == INPUT_TREATED(n_variables) ? VALUE_TRUTH : VALUE_NUMBER;
        operand->clock = operand->type == VALUE_NUMBER;
        operand->spelled = formula_input_name(scanner->ctx, scanner->cohort, input);
        operand->words = operand->clock ? "the number of days since time zero" : "treated";
    }
    return operand_add_node(scanner, (Node){.kind = NODE_INPUT, .input = input}, operand);
}

static bool read_name(Scanner *scanner, Operand *operand)
{
    ScannedName name;
    if (!scanner_name(scanner, &name))
        return false;
    if (*scanner->next == '(')
        return read_function(scanner, &name, operand);
    if (name.quoted || formula_find_variable(scanner->cohort, name.text) >= 0)
        return read_input(scanner, &name, operand);
    if (strcmp(name.text, "threshold") == 0)
        return read_threshold(scanner, operand);
    if (strcmp(name.text, "calendar") == 0)
        return read_calendar(scanner, operand);
    if (strcmp(name.text, "true") == 0 || strcmp(name.text, "false") == 0)
        return read_truth(scanner, name.text[0] == 't', operand);
    if (strcmp(name.text, "null") == 0)
        return scanner_fail(scanner, name.place, DTR_INVALID_ARGUMENT,
                            "uses NULL as a value, and no comparison with it is true",
                            "Write IS NULL or IS NOT NULL.");
    return read_input(scanner, &name, operand);
}

bool operand_read_atom(Scanner *scanner, Operand *operand)
{
    const char *place = scanner->next;
    *operand = (Operand){.type = VALUE_NUMBER, .node = -1, .variable = -1, .place = place};
    if (*place == '(')
        return read_parentheses(scanner, operand);
    if (*place == '\'')
        return read_text(scanner, operand);
    if (ascii_is_digit(*place) || *place == '.')
        return read_number(scanner, operand);
    if (*place == '"' || formula_starts_name(*place))
        return read_name(scanner, operand);
    return scanner_expected(scanner, "a name or a value");
}
