/* The tokens of formulas and conditions, and the names that each model may use. */
#include "formula/scanner.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/suggest.h"
#include "records/field.h"

#define N_CLOCKS 3
/* Bytes shown on each side of a fault. */
#define EXCERPT 50

/* In the order of their inputs. */
static const char *const clock_names[N_CLOCKS] = {"time", "treated", "time_treated"};

const char *formula_argument(FormulaUse use)
{
    static const char *const arguments[] = {
        "weight_model",   "dropout_model", "marker_model", "random_effects", "death_model",
        "variance_model", "outcomes",      "a rule",       "eligible",       "subgroups"};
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
    return use == FORMULA_WEIGHT || formula_sees_treated(use) || use >= FORMULA_RULE;
}

bool formula_starts_name(char c)
{
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || (unsigned char)c >= 0x80;
}

bool formula_continues_name(char c)
{
    return formula_starts_name(c) || ascii_is_digit(c) || c == '$';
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
    return plain ? name : enclose(ctx, name, '"');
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
               (formula_sees_treated(use) && input == INPUT_TREATED(cohort->n_variables));
    return formula_sees_history(use) || !cohort->variables[input].varying ||
           (use == FORMULA_DEATH && input == COHORT_MARKER);
}

static void fail_unknown(const Scanner *scanner, const char *name)
{
    DtrContext *ctx = scanner->ctx;
    const Cohort *cohort = scanner->cohort;
    FormulaUse use = scanner->use;
    const char **names = NEW(ctx, const char *, cohort->n_variables + N_CLOCKS);
    int n = 0;
    for (int input = 0; input < cohort->n_variables + N_CLOCKS; input++)
        if (may_use(cohort, use, input))
            names[n++] = input < cohort->n_variables ? cohort->variables[input].name
                                                     : formula_input_name(ctx, cohort, input);

    context_fail(ctx, DTR_UNKNOWN_NAME, "%s uses \"%s\", which is not a variable of the cohort",
                 scanner->subject, name);
    const char *nearest = suggest_nearest(name, names, n);
    if (nearest)
        context_hint(ctx, "Did you mean %s?",
                     formula_find_variable(cohort, nearest) >= 0 ? formula_quote(ctx, nearest) : nearest);
    else
        context_hint(ctx, "A column must be among the covariates of dtr.cohort before %s can use it.",
                     use >= FORMULA_RULE ? "a condition" : "a formula");
}

static const char *hint_for_treated(const Scanner *scanner)
{
    if (scanner->cohort->n_treatments > 0)
        return "Use on(), time_on(), time_off() or starts(), with the name of a treatment.";
    return formula_sees_treated(scanner->use) ? "Use treated."
                                              : "Leave it out: only untreated time counts here.";
}

static void fail_misplaced(const Scanner *scanner, int input, const char *name)
{
    DtrContext *ctx = scanner->ctx;
    const char *argument = scanner->subject;
    if (input >= scanner->cohort->n_variables) {
        context_fail(ctx, DTR_INVALID_ARGUMENT, "%s cannot use \"%s\"", argument, name);
        context_hint(ctx, "%s", hint_for_treated(scanner));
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

static void move_to(Scanner *scanner, const char *place)
{
    scanner->next = place + strspn(place, " \t\r\n\f");
}

Scanner scanner_start(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *text)
{
    Scanner scanner = {
        .ctx = ctx, .cohort = cohort, .use = use, .subject = formula_argument(use), .text = text};
    move_to(&scanner, text);
    return scanner;
}

const char *scanner_find_symbol(const char *text, const char *symbols)
{
    for (char quote = 0; *text; text++) {
        if (!quote && strchr(symbols, *text))
            return text;
        if (*text == quote || (!quote && (*text == '"' || *text == '\'')))
            quote ^= *text;
    }
    return NULL;
}

bool scanner_accept(Scanner *scanner, char symbol)
{
    if (*scanner->next != symbol)
        return false;
    move_to(scanner, scanner->next + 1);
    return true;
}

void scanner_skip(Scanner *scanner, size_t bytes)
{
    move_to(scanner, scanner->next + bytes);
}

/* Sets the detail of the current error to the text around a place. */
static bool point_at(const Scanner *scanner, const char *place)
{
    const char *from = place - scanner->text > EXCERPT ? place - EXCERPT : scanner->text;
    const char *to = strlen(place) > EXCERPT ? place + EXCERPT : place + strlen(place);
    /* Cutting only beside ASCII keeps characters whole in every server encoding. */
    while (from > scanner->text && from < place && (unsigned char)*from >= 0x80)
        from++;
    while (to > place && (unsigned char)*to >= 0x80)
        to--;
    return context_detail(scanner->ctx, "The place is marked with >>>: %s%.*s>>>%.*s%s",
                          from > scanner->text ? "..." : "", (int)(place - from), from, (int)(to - place),
                          place, *to ? "..." : "");
}

int scanner_resolve(const Scanner *scanner, const ScannedName *name)
{
    const Cohort *cohort = scanner->cohort;
    FormulaUse use = scanner->use;
    int input = formula_find_variable(cohort, name->text), clock = find_clock(name->text);
    /* Quotes tell a column from the clock of the same name. */
    bool clock_wins =
        !formula_sees_history(use) || (formula_sees_treated(use) && strcmp(name->text, "treated") == 0);
    if (clock >= 0 && (input < 0 || (!name->quoted && clock_wins)))
        input = INPUT_TIME(cohort->n_variables) + clock;

    if (input < 0)
        fail_unknown(scanner, name->text);
    else if (!may_use(cohort, use, input))
        fail_misplaced(scanner, input, name->text);
    else
        return input;
    point_at(scanner, name->place);
    return -1;
}

bool scanner_fail(const Scanner *scanner, const char *place, DtrErrorKind kind, const char *fault,
                  const char *hint)
{
    context_fail(scanner->ctx, kind, "%s %s", scanner->subject, fault);
    if (hint)
        context_hint(scanner->ctx, "%s", hint);
    return point_at(scanner, place);
}

/* For the parts of R's notation that formulas and conditions do not have. */
static const char *hint_for(char symbol, bool in_condition)
{
    static const struct {
        bool in_condition;
        const char *symbols, *hint;
    } hints[] = {{false, "-0", "Terms and the intercept cannot be removed, and numbers cannot be negative."},
                 {false, "^", "For a curve, write ns(x, 2). For interactions, write a * b."},
                 {false, "~", "Write only the right-hand side of the formula."},
                 {false, "|", "Random effects have their own argument, as in random_effects => 'time'."},
                 {false, "<>=", "Put a condition inside I(), as in I(cd4 < 350)."},
                 {false, ",", "Join terms with +."},
                 {false, ".`'", "Put a name in double quotes if it has capitals, spaces or punctuation."},
                 {true, "&|!=", "Conditions are written as in SQL, with =, <>, AND, OR and NOT."},
                 {true, "<>", "Each comparison has two sides, as in cd4 > 200 AND cd4 < 350."},
                 {true, "%", "Write a share as the column holds it, such as 0.15 or 15."}};
    for (size_t h = 0; symbol != '\0' && h < sizeof hints / sizeof *hints; h++)
        if (hints[h].in_condition == in_condition && strchr(hints[h].symbols, symbol))
            return hints[h].hint;
    return NULL;
}

bool scanner_expected(Scanner *scanner, const char *what)
{
    const char *fault = context_format(scanner->ctx, "has a syntax error: expected %s", what);
    const char *hint = hint_for(*scanner->next, scanner->condition != NULL);
    if (*scanner->text == '\0' && !scanner->condition)
        hint = "For a model with no terms, write 1.";
    return scanner_fail(scanner, scanner->next, DTR_BAD_SYNTAX, fault, hint);
}

bool scanner_open(Scanner *scanner)
{
    if (++scanner->depth > FORMULA_MAX_DEPTH)
        return scanner_fail(scanner, scanner->next, DTR_PAST_LIMIT,
                            context_format(scanner->ctx, "nests more than %d parentheses", FORMULA_MAX_DEPTH),
                            NULL);
    return scanner_accept(scanner, '(') || scanner_expected(scanner, "\"(\"");
}

bool scanner_close(Scanner *scanner)
{
    scanner->depth--;
    return scanner_accept(scanner, ')') || scanner_expected(scanner, "\")\"");
}

static bool ends_name(const char *c, bool quoted)
{
    return quoted ? *c == '\0' || (c[0] == '"' && c[1] != '"') : !formula_continues_name(*c);
}

bool scanner_name(Scanner *scanner, ScannedName *name)
{
    *name = (ScannedName){.place = scanner->next, .quoted = *scanner->next == '"'};
    if (!name->quoted && !formula_starts_name(*scanner->next))
        return scanner_expected(scanner, "a name");

    const char *c = scanner->next + name->quoted;
    for (int length = 0; !ends_name(c, name->quoted); c += *c == '"' ? 2 : 1) {
        if (length == FORMULA_MAX_NAME)
            return scanner_fail(scanner, name->place, DTR_PAST_LIMIT, "has a name that is too long", NULL);
        name->text[length++] = (char)(name->quoted ? *c : ascii_lower(*c));
    }
    if (name->quoted && *c == '\0')
        return scanner_fail(scanner, name->place, DTR_BAD_SYNTAX, "has a quote that is never closed", NULL);
    move_to(scanner, c + name->quoted);
    return true;
}

bool scanner_keyword(Scanner *scanner, const char *word)
{
    const char *next = scanner->next;
    size_t length = 0;
    while (formula_continues_name(next[length]))
        length++;
    if (!span_is_word((Span){next, length}, word))
        return false;
    scanner_skip(scanner, length);
    return true;
}

/* A name without quotes matches a treatment in any case, unless one matches it exactly. */
static int find_treatment(const char *const *names, int n, const ScannedName *name)
{
    int found = -1;
    for (int t = 0; t < n; t++) {
        if (strcmp(names[t], name->text) == 0)
            return t;
        if (!name->quoted && span_is_word(span_of(names[t]), name->text))
            found = found == -1 ? t : -2;
    }
    return found;
}

int scanner_treatment(Scanner *scanner, bool named)
{
    DtrContext *ctx = scanner->ctx;
    int n = cohort_n_treatments(scanner->cohort);
    const char *names[MAX_TREATMENTS];
    for (int t = 0; t < n; t++)
        names[t] = cohort_treatment_name(scanner->cohort, t);
    if (!named) {
        if (n > 1)
            scanner_fail(scanner, scanner->next, DTR_INVALID_ARGUMENT,
                         "must name a treatment, as the cohort has several",
                         context_format(ctx, "Write, for example, start %s, or on(%s).",
                                        formula_quote(ctx, names[0]), formula_quote(ctx, names[0])));
        return n > 1 ? -1 : 0;
    }
    ScannedName name;
    if (*scanner->next == '\'')
        return scanner_fail(scanner, scanner->next, DTR_BAD_SYNTAX, "has a treatment in single quotes",
                            "Write its name plainly, or in double quotes."),
               -1;
    if (!scanner_name(scanner, &name))
        return -1;
    int treatment = find_treatment(names, n, &name);
    if (treatment >= 0)
        return treatment;
    scanner_fail(scanner, name.place, DTR_UNKNOWN_NAME,
                 context_format(ctx, "uses \"%s\", which is not a treatment of the cohort", name.text), NULL);
    suggest_hint(ctx, name.text, names, n);
    return -1;
}

bool scanner_number(Scanner *scanner, double *number)
{
    char *end;
    *number = strtod(scanner->next, &end);
    bool decimal = end > scanner->next && end <= scanner->next + strspn(scanner->next, "0123456789.eE+-");
    if (!decimal || !isfinite(*number))
        return scanner_expected(scanner, "a number");
    move_to(scanner, end);
    return true;
}
