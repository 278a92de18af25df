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

typedef bool OperandReader(Parser *parser, Operand *operand);

bool parser_add(Parser *parser, Node node, Operand *operand)
{
    Condition *condition = parser->condition;
    if (condition->n_nodes == CONDITION_MAX_NODES)
        return scanner_fail(parser->scanner, parser->scanner->next, DTR_PAST_LIMIT,
                            context_format(condition->ctx,
                                           "has a condition of more than %d values and operators",
                                           CONDITION_MAX_NODES),
                            "Compute a part of it as a column of a view.");
    operand->node = condition->n_nodes++;
    condition->nodes[operand->node] = node;
    return true;
}

/* Passes a keyword, given in lower case, if it is next. */
static bool parser_keyword(Parser *parser, const char *word)
{
    const char *next = parser->scanner->next;
    size_t length = 0;
    while (formula_continues_name(next[length]))
        length++;
    if (!span_is_word((Span){next, length}, word))
        return false;
    scanner_skip(parser->scanner, length);
    return true;
}

static void spell_between(const Parser *parser, Operand *left, const char *symbol, const char *words,
                          const Operand *right)
{
    DtrContext *ctx = parser->condition->ctx;
    left->spelled = context_format(ctx, "%s %s %s", left->spelled, symbol, right->spelled);
    left->words = context_format(ctx, "%s %s %s", left->words, words, right->words);
}

static bool apply(Parser *parser, NodeKind kind, Operand *operand)
{
    return parser_add(parser, (Node){.kind = kind, .left = operand->node, .right = -1}, operand);
}

static bool read_signed(Parser *parser, Operand *operand)
{
    const char *place = parser->scanner->next;
    if (!scanner_accept(parser->scanner, '-'))
        return parser_read_atom(parser, operand);
    Operand value;
    *operand = (Operand){.type = VALUE_NUMBER, .variable = -1, .fixed = true, .place = place};
    if (!parser_add(parser, (Node){.kind = NODE_CONSTANT}, operand) || !parser_read_atom(parser, &value) ||
        !parser_calculate(parser, place, NODE_SUBTRACT, operand, value))
        return false;
    operand->spelled = context_format(parser->condition->ctx, "-%s", value.spelled);
    operand->words = context_format(parser->condition->ctx, "-%s", value.words);
    return true;
}

/* `symbols` are those of the node `first` and of the one after it. */
static bool read_arithmetic(Parser *parser, Operand *operand, OperandReader *read_part, const char *symbols,
                            NodeKind first)
{
    static const char *const words[] = {"plus", "minus", "times", "divided by"};
    if (!read_part(parser, operand))
        return false;
    for (;;) {
        const char *place = parser->scanner->next;
        if (!scanner_accept(parser->scanner, symbols[0]) && !scanner_accept(parser->scanner, symbols[1]))
            return true;
        NodeKind kind = first + (*place == symbols[1]);
        Operand right;
        if (!read_part(parser, &right) || !parser_calculate(parser, place, kind, operand, right))
            return false;
        spell_between(parser, operand, (char[]){*place, '\0'}, words[kind - NODE_ADD], &right);
    }
}

static bool read_product(Parser *parser, Operand *operand)
{
    return read_arithmetic(parser, operand, read_signed, "*/", NODE_MULTIPLY);
}

static bool read_sum(Parser *parser, Operand *operand)
{
    return read_arithmetic(parser, operand, read_product, "+-", NODE_ADD);
}

/* A level that this cohort lacks is no mistake beside one that it has: sites share their rules. */
static bool read_list(Parser *parser, const char *place, bool negated, Operand *operand)
{
    DtrContext *ctx = parser->condition->ctx;
    TextBuffer spelled = text_buffer(ctx), words = text_buffer(ctx);
    Operand subject = *operand, item;
    bool any = false;
    /* The subject is evaluated for each item, so nested lists would take exponential time. */
    if (subject.type == VALUE_TRUTH)
        return scanner_fail(parser->scanner, place, DTR_INVALID_ARGUMENT, "cannot use IN on a condition",
                            "Use the condition itself, or NOT.");
    if (!scanner_open(parser->scanner))
        return false;
    do {
        if (!read_sum(parser, &item))
            return false;
        text_append_item(&spelled, ", ", item.spelled);
        text_append_item(&words, ", ", item.words);
        if (parser_lacks_level(parser, &subject, &item) && (any || *parser->scanner->next == ',')) {
            context_note(ctx, "%s names %s, which is not a value of %s in this cohort",
                         formula_argument(parser->scanner->use), item.spelled, subject.spelled);
            continue;
        }
        Operand match = subject;
        if (!parser_compare(parser, place, ORDER_EQUAL, &match, item) ||
            (any && !parser_connect(parser, NODE_OR, &match, *operand)))
            return false;
        *operand = match;
        any = true;
    } while (scanner_accept(parser->scanner, ','));
    operand->spelled =
        context_format(ctx, "%s %sIN (%s)", subject.spelled, negated ? "NOT " : "", spelled.text);
    operand->words =
        context_format(ctx, "%s is %s of %s", subject.words, negated ? "none" : "one", words.text);
    return scanner_close(parser->scanner) && (!negated || apply(parser, NODE_NOT, operand));
}

static bool read_range(Parser *parser, const char *place, bool negated, Operand *operand)
{
    Operand low, high, upper = *operand;
    if (!read_sum(parser, &low))
        return false;
    if (!parser_keyword(parser, "and"))
        return scanner_expected(parser->scanner, "AND");
    if (!read_sum(parser, &high) || !parser_compare(parser, place, ORDER_ABOVE | ORDER_EQUAL, operand, low) ||
        !parser_compare(parser, place, ORDER_BELOW | ORDER_EQUAL, &upper, high) ||
        !parser_connect(parser, NODE_AND, operand, upper))
        return false;
    spell_between(parser, operand, negated ? "NOT BETWEEN" : "BETWEEN", negated ? "is not from" : "is from",
                  &low);
    spell_between(parser, operand, "AND", "to", &high);
    return !negated || apply(parser, NODE_NOT, operand);
}

static bool read_comparison(Parser *parser, Operand *operand)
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
    if (!read_sum(parser, operand))
        return false;
    const char *place = parser->scanner->next;
    for (size_t c = 0; c < sizeof comparisons / sizeof *comparisons; c++) {
        const char *symbol = comparisons[c].symbol;
        if (strncmp(place, symbol, strlen(symbol)) != 0)
            continue;
        scanner_skip(parser->scanner, strlen(symbol));
        const char *words =
            operand->type == VALUE_DATE ? comparisons[c].words_of_dates : comparisons[c].words;
        Operand right;
        if (!read_sum(parser, &right) ||
            !parser_compare(parser, place, comparisons[c].orders, operand, right))
            return false;
        spell_between(parser, operand, symbol, words, &right);
        return true;
    }
    bool negated = parser_keyword(parser, "not");
    if (parser_keyword(parser, "in"))
        return read_list(parser, place, negated, operand);
    if (parser_keyword(parser, "between"))
        return read_range(parser, place, negated, operand);
    return !negated || scanner_expected(parser->scanner, "IN or BETWEEN");
}

static bool read_test(Parser *parser, Operand *operand)
{
    if (!read_comparison(parser, operand))
        return false;
    if (!parser_keyword(parser, "is"))
        return true;
    bool negated = parser_keyword(parser, "not"), sound;
    Operand tested;
    if (operand->type != VALUE_TEXT && parser_keyword(parser, "null")) {
        tested = (Operand){.spelled = "NULL", .words = "unknown"};
        sound = apply(parser, NODE_IS_NULL, operand);
    } else if (parser_keyword(parser, "true")) {
        tested = (Operand){.spelled = "TRUE", .words = "true"};
        sound = parser_require_truth(parser, operand) && apply(parser, NODE_IS_TRUE, operand);
    } else if (parser_keyword(parser, "false")) {
        tested = (Operand){.spelled = "FALSE", .words = "false"};
        sound = parser_require_truth(parser, operand) && apply(parser, NODE_NOT, operand) &&
                apply(parser, NODE_IS_TRUE, operand);
    } else {
        return scanner_expected(parser->scanner, "a column and IS NULL, IS TRUE or IS FALSE");
    }
    operand->type = VALUE_TRUTH;
    spell_between(parser, operand, negated ? "IS NOT" : "IS", negated ? "is not" : "is", &tested);
    return sound && (!negated || apply(parser, NODE_NOT, operand));
}

static bool read_negation(Parser *parser, Operand *operand)
{
    int n = 0;
    while (formula_find_variable(parser->scanner->cohort, "not") < 0 && parser_keyword(parser, "not"))
        n++;
    if (!read_test(parser, operand))
        return false;
    for (; n > 0; n--) {
        if (!parser_require_truth(parser, operand) || !apply(parser, NODE_NOT, operand))
            return false;
        operand->spelled = context_format(parser->condition->ctx, "NOT %s", operand->spelled);
        operand->words = context_format(
            parser->condition->ctx,
            operand->words[0] == '(' ? "it is false that %s" : "it is false that (%s)", operand->words);
    }
    return true;
}

static bool read_logic(Parser *parser, Operand *operand, OperandReader *read_part, NodeKind kind)
{
    const char *word = kind == NODE_AND ? "and" : "or";
    if (!read_part(parser, operand))
        return false;
    while (parser_keyword(parser, word)) {
        Operand right;
        if (!parser_require_truth(parser, operand) || !read_part(parser, &right) ||
            !parser_require_truth(parser, &right) || !parser_connect(parser, kind, operand, right))
            return false;
        /* In words, a comma shows that OR binds less tightly. */
        if (kind == NODE_OR)
            operand->words = context_format(parser->condition->ctx, "%s,", operand->words);
        spell_between(parser, operand, kind == NODE_AND ? "AND" : "OR", word, &right);
    }
    return true;
}

static bool read_conjunction(Parser *parser, Operand *operand)
{
    return read_logic(parser, operand, read_negation, NODE_AND);
}

bool parser_read(Parser *parser, Operand *operand)
{
    return read_logic(parser, operand, read_conjunction, NODE_OR);
}

static Condition *start_condition(DtrContext *ctx, int n_nodes)
{
    Condition *condition = NEW(ctx, Condition, 1);
    condition->ctx = ctx;
    condition->nodes = NEW(ctx, Node, n_nodes);
    condition->threshold = NAN;
    return condition;
}

Condition *condition_of_node(DtrContext *ctx, Node node)
{
    Condition *condition = start_condition(ctx, 1);
    condition->nodes[condition->n_nodes++] = node;
    condition->memory = NEW(ctx, NodeMemory, 1);
    return condition;
}

Condition *condition_read(Scanner *scanner, char end)
{
    DtrContext *ctx = scanner->ctx;
    Condition *condition = start_condition(ctx, CONDITION_MAX_NODES);
    Parser parser = {scanner, condition};
    Operand whole;
    scanner->in_condition = true;
    if (!parser_read(&parser, &whole))
        return NULL;
    if (*scanner->next != end) {
        scanner_expected(scanner, whole.type != VALUE_TRUTH ? "a comparison"
                                  : end                     ? "AND, OR or \")\""
                                                            : "AND or OR");
        return NULL;
    }
    if (!parser_require_truth(&parser, &whole))
        return NULL;
    scanner->in_condition = false;
    condition->nodes = context_resize(ctx, condition->nodes, (size_t)condition->n_nodes, sizeof(Node));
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
    Scanner scanner = scanner_start(ctx, cohort, use, context_format(ctx, "%s", text));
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
