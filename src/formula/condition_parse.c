/*
 * The grammar of conditions, with SQL's precedence.
 *
 *     condition   = conjunction {"OR" conjunction}
 *     conjunction = negation {"AND" negation}
 *     negation    = {"NOT"} test
 *     test        = sum [comparison sum | ["NOT"] "IN" list | ["NOT"] "BETWEEN" sum "AND" sum]
 *                   ["IS" ["NOT"] ("NULL" | "TRUE" | "FALSE")]
 *     sum         = product {("+" | "-") product}
 *     product     = signed {("*" | "/") signed}
 *     signed      = ["-"] atom
 */
#include "formula/scanner.h"

#include <math.h>
#include <string.h>

#include "base/text_buffer.h"
#include "records/field.h"

typedef bool OperandReader(Scanner *scanner, Operand *operand);

bool operand_add_node(Scanner *scanner, Node node, Operand *operand)
{
    Condition *condition = scanner->condition;
    if (condition->n_nodes == CONDITION_MAX_NODES)
        return scanner_fail(scanner, scanner->next, DTR_PAST_LIMIT,
                            context_format(condition->ctx,
                                           "has a condition of more than %d values and operators",
                                           CONDITION_MAX_NODES),
                            "Compute a part of it as a column of a view.");
    operand->node = condition->n_nodes;
    APPEND(condition->ctx, condition->nodes, condition->n_nodes) = node;
    return true;
}

static void spell_between(const Scanner *scanner, Operand *left, const char *symbol, const char *words,
                          const Operand *right)
{
    DtrContext *ctx = scanner->ctx;
    left->spelled = context_format(ctx, "%s %s %s", left->spelled, symbol, right->spelled);
    left->words = context_format(ctx, "%s %s %s", left->words, words, right->words);
}

static bool apply(Scanner *scanner, NodeKind kind, Operand *operand)
{
    return operand_add_node(scanner, (Node){.kind = kind, .left = operand->node, .right = -1}, operand);
}

static bool read_signed(Scanner *scanner, Operand *operand)
{
    const char *place = scanner->next;
    if (!scanner_accept(scanner, '-'))
        return operand_read_atom(scanner, operand);
    Operand value;
    *operand = (Operand){.type = VALUE_NUMBER, .variable = -1, .fixed = true, .place = place};
    if (!operand_add_node(scanner, (Node){.kind = NODE_CONSTANT}, operand) ||
        !operand_read_atom(scanner, &value) ||
        !operand_calculate(scanner, place, NODE_SUBTRACT, operand, value))
        return false;
    operand->spelled = context_format(scanner->ctx, "-%s", value.spelled);
    operand->words = context_format(scanner->ctx, "-%s", value.words);
    return true;
}

/* `symbols` are those of the node `first` and of the one after it. */
static bool read_arithmetic(Scanner *scanner, Operand *operand, OperandReader *read_part, const char *symbols,
                            NodeKind first)
{
    static const char *const words[] = {"plus", "minus", "times", "divided by"};
    if (!read_part(scanner, operand))
        return false;
    for (;;) {
        const char *place = scanner->next;
        if (!scanner_accept(scanner, symbols[0]) && !scanner_accept(scanner, symbols[1]))
            return true;
        NodeKind kind = first + (*place == symbols[1]);
        Operand right;
        if (!read_part(scanner, &right) || !operand_calculate(scanner, place, kind, operand, right))
            return false;
        spell_between(scanner, operand, (char[]){*place, '\0'}, words[kind - NODE_ADD], &right);
    }
}

static bool read_product(Scanner *scanner, Operand *operand)
{
    return read_arithmetic(scanner, operand, read_signed, "*/", NODE_MULTIPLY);
}

static bool read_sum(Scanner *scanner, Operand *operand)
{
    return read_arithmetic(scanner, operand, read_product, "+-", NODE_ADD);
}

/* A level that this cohort lacks is no mistake beside one that it has: sites share their rules. */
static bool read_list(Scanner *scanner, const char *place, bool negated, Operand *operand)
{
    DtrContext *ctx = scanner->ctx;
    TextBuffer spelled = text_buffer(ctx), words = text_buffer(ctx);
    Operand subject = *operand, item;
    bool any = false;
    /* The subject is evaluated for each item, so nested lists would take exponential time. */
    if (subject.type == VALUE_TRUTH)
        return scanner_fail(scanner, place, DTR_INVALID_ARGUMENT, "cannot use IN on a condition",
                            "Use the condition itself, or NOT.");
    if (!scanner_open(scanner))
        return false;
    do {
        if (!read_sum(scanner, &item))
            return false;
        text_append_item(&spelled, ", ", item.spelled);
        text_append_item(&words, ", ", item.words);
        if (operand_lacks_level(scanner, &subject, &item) && (any || *scanner->next == ',')) {
            context_note(ctx, "%s names %s, which is not a value of %s in this cohort", scanner->subject,
                         item.spelled, subject.spelled);
            continue;
        }
        Operand match = subject;
        if (!operand_compare(scanner, place, ORDER_EQUAL, &match, item) ||
            (any && !operand_connect(scanner, NODE_OR, &match, *operand)))
            return false;
        *operand = match;
        any = true;
    } while (scanner_accept(scanner, ','));
    operand->spelled =
        context_format(ctx, "%s %sIN (%s)", subject.spelled, negated ? "NOT " : "", spelled.text);
    operand->words =
        context_format(ctx, "%s is %s of %s", subject.words, negated ? "none" : "one", words.text);
    return scanner_close(scanner) && (!negated || apply(scanner, NODE_NOT, operand));
}

static bool read_range(Scanner *scanner, const char *place, bool negated, Operand *operand)
{
    Operand low, high, upper = *operand;
    if (!read_sum(scanner, &low))
        return false;
    if (!scanner_keyword(scanner, "and"))
        return scanner_expected(scanner, "AND");
    if (!read_sum(scanner, &high) ||
        !operand_compare(scanner, place, ORDER_ABOVE | ORDER_EQUAL, operand, low) ||
        !operand_compare(scanner, place, ORDER_BELOW | ORDER_EQUAL, &upper, high) ||
        !operand_connect(scanner, NODE_AND, operand, upper))
        return false;
    spell_between(scanner, operand, negated ? "NOT BETWEEN" : "BETWEEN", negated ? "is not from" : "is from",
                  &low);
    spell_between(scanner, operand, "AND", "to", &high);
    return !negated || apply(scanner, NODE_NOT, operand);
}

static bool read_comparison(Scanner *scanner, Operand *operand)
{
    static const struct {
        const char *symbol, *words, *words_of_dates;
        int orders;
    } comparisons[] = {{"<=", "is at most", "is on or before", ORDER_BELOW | ORDER_EQUAL},
                       {">=", "is at least", "is on or after", ORDER_ABOVE | ORDER_EQUAL},
                       {"<>", "is not", "is not", ORDER_BELOW | ORDER_ABOVE},
                       {"!=", "is not", "is not", ORDER_BELOW | ORDER_ABOVE},
                       {"<", "is below", "is before", ORDER_BELOW},
                       {">", "is above", "is after", ORDER_ABOVE},
                       {"=", "is", "is", ORDER_EQUAL}};
    if (!read_sum(scanner, operand))
        return false;
    const char *place = scanner->next;
    for (size_t c = 0; c < sizeof comparisons / sizeof *comparisons; c++) {
        const char *symbol = comparisons[c].symbol;
        if (strncmp(place, symbol, strlen(symbol)) != 0)
            continue;
        scanner_skip(scanner, strlen(symbol));
        const char *words =
            operand->type == VALUE_DATE ? comparisons[c].words_of_dates : comparisons[c].words;
        Operand right;
        if (!read_sum(scanner, &right) ||
            !operand_compare(scanner, place, comparisons[c].orders, operand, right))
            return false;
        spell_between(scanner, operand, symbol, words, &right);
        return true;
    }
    bool negated = scanner_keyword(scanner, "not");
    if (scanner_keyword(scanner, "in"))
        return read_list(scanner, place, negated, operand);
    if (scanner_keyword(scanner, "between"))
        return read_range(scanner, place, negated, operand);
    return !negated || scanner_expected(scanner, "IN or BETWEEN");
}

static bool read_test(Scanner *scanner, Operand *operand)
{
    if (!read_comparison(scanner, operand))
        return false;
    if (!scanner_keyword(scanner, "is"))
        return true;
    bool negated = scanner_keyword(scanner, "not"), sound;
    Operand tested;
    if (operand->type != VALUE_TEXT && scanner_keyword(scanner, "null")) {
        tested = (Operand){.spelled = "NULL", .words = "unknown"};
        sound = apply(scanner, NODE_IS_NULL, operand);
    } else if (scanner_keyword(scanner, "true")) {
        tested = (Operand){.spelled = "TRUE", .words = "true"};
        sound = operand_require_truth(scanner, operand) && apply(scanner, NODE_IS_TRUE, operand);
    } else if (scanner_keyword(scanner, "false")) {
        tested = (Operand){.spelled = "FALSE", .words = "false"};
        sound = operand_require_truth(scanner, operand) && apply(scanner, NODE_NOT, operand) &&
                apply(scanner, NODE_IS_TRUE, operand);
    } else {
        return scanner_expected(scanner, "a column and IS NULL, IS TRUE or IS FALSE");
    }
    operand->type = VALUE_TRUTH;
    spell_between(scanner, operand, negated ? "IS NOT" : "IS", negated ? "is not" : "is", &tested);
    return sound && (!negated || apply(scanner, NODE_NOT, operand));
}

static bool read_negation(Scanner *scanner, Operand *operand)
{
    int n = 0;
    while (formula_find_variable(scanner->cohort, "not") < 0 && scanner_keyword(scanner, "not"))
        n++;
    if (!read_test(scanner, operand))
        return false;
    for (; n > 0; n--) {
        if (!operand_require_truth(scanner, operand) || !apply(scanner, NODE_NOT, operand))
            return false;
        operand->spelled = context_format(scanner->ctx, "NOT %s", operand->spelled);
        operand->words = context_format(
            scanner->ctx, operand->words[0] == '(' ? "it is false that %s" : "it is false that (%s)",
            operand->words);
    }
    return true;
}

/* `left` has the spelling that it had before `right` was joined to it, and its node then was `earlier`. */
static void note_criteria(Condition *condition, int earlier, const Operand *left, const Operand *right)
{
    if (condition->n_criteria == 0)
        APPEND(condition->ctx, condition->criteria, condition->n_criteria) =
            (Criterion){left->spelled, earlier};
    APPEND(condition->ctx, condition->criteria, condition->n_criteria) =
        (Criterion){right->spelled, left->node};
}

static bool read_logic(Scanner *scanner, Operand *operand, OperandReader *read_part, NodeKind kind)
{
    const char *word = kind == NODE_AND ? "and" : "or";
    if (!read_part(scanner, operand))
        return false;
    while (scanner_keyword(scanner, word)) {
        Operand right;
        if (!operand_require_truth(scanner, operand) || !read_part(scanner, &right) ||
            !operand_require_truth(scanner, &right))
            return false;
        int earlier = operand->node;
        if (!operand_connect(scanner, kind, operand, right))
            return false;
        if (scanner->depth == 0 && kind == NODE_AND)
            note_criteria(scanner->condition, earlier, operand, &right);
        else if (scanner->depth == 0)
            scanner->condition->n_criteria = 0;
        /* In words, a comma shows that OR binds less tightly. */
        if (kind == NODE_OR)
            operand->words = context_format(scanner->ctx, "%s,", operand->words);
        spell_between(scanner, operand, kind == NODE_AND ? "AND" : "OR", word, &right);
    }
    return true;
}

static bool read_conjunction(Scanner *scanner, Operand *operand)
{
    return read_logic(scanner, operand, read_negation, NODE_AND);
}

bool operand_read(Scanner *scanner, Operand *operand)
{
    return read_logic(scanner, operand, read_conjunction, NODE_OR);
}

static Condition *start_condition(DtrContext *ctx)
{
    return context_copy(ctx, &(Condition){.ctx = ctx, .threshold = NAN}, 1, sizeof(Condition));
}

Condition *condition_of_node(DtrContext *ctx, Node node)
{
    Condition *condition = start_condition(ctx);
    APPEND(ctx, condition->nodes, condition->n_nodes) = node;
    condition->memory = NEW(ctx, NodeMemory, 1);
    return condition;
}

Condition *condition_read(Scanner *scanner, char end)
{
    DtrContext *ctx = scanner->ctx;
    Condition *condition = scanner->condition = start_condition(ctx);
    Operand whole;
    if (!operand_read(scanner, &whole))
        return NULL;
    if (*scanner->next != end) {
        scanner_expected(scanner, whole.type != VALUE_TRUTH ? "a comparison"
                                  : end                     ? "AND, OR or \")\""
                                                            : "AND or OR");
        return NULL;
    }
    if (!operand_require_truth(scanner, &whole))
        return NULL;
    scanner->condition = NULL;
    condition->memory = NEW(ctx, NodeMemory, condition->n_nodes);
    condition->written = scanner->text;
    condition->spelled = whole.spelled;
    condition->words = whole.words;
    return condition;
}

Condition *condition_parse(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *text)
{
    if (!formula_check_length(ctx, use, text))
        return NULL;
    Scanner scanner = scanner_start(ctx, cohort_patients(cohort), use, context_format(ctx, "%s", text));
    return condition_read(&scanner, '\0');
}

const char *condition_fill_threshold(DtrContext *ctx, const Condition *condition, const char *value)
{
    TextBuffer filled = text_buffer(ctx);
    size_t done = 0;
    for (int p = 0; p < condition->n_threshold_places; p++) {
        text_append_bytes(&filled, condition->written + done, condition->threshold_place[p] - done);
        bool two_signs = value[0] == '-' && filled.length > 0 && filled.text[filled.length - 1] == '-';
        text_append(&filled, two_signs ? context_format(ctx, "(%s)", value) : value);
        done = condition->threshold_place[p] + strlen("threshold");
    }
    text_append(&filled, condition->written + done);
    return filled.text;
}

const char *condition_words_at(DtrContext *ctx, const Condition *condition, const char *value)
{
    TextBuffer filled = text_buffer(ctx);
    const char *rest = condition->words;
    for (const char *place; (place = strstr(rest, THRESHOLD_WORDS)); rest = place + strlen(THRESHOLD_WORDS)) {
        text_append_bytes(&filled, rest, (size_t)(place - rest));
        text_append(&filled, value);
    }
    text_append(&filled, rest);
    return filled.text;
}
