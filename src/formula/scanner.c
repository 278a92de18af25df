#include "formula/scanner.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "records/field.h"

/* Bytes shown on each side of a fault. */
#define EXCERPT 50

static void move_to(Scanner *scanner, const char *place)
{
    scanner->next = place + strspn(place, " \t\r\n\f");
}

Scanner scanner_start(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *text)
{
    Scanner scanner = {.ctx = ctx, .cohort = cohort, .use = use, .text = text};
    move_to(&scanner, text);
    return scanner;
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

bool scanner_point(const Scanner *scanner, const char *place)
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

bool scanner_fail(const Scanner *scanner, const char *place, DtrErrorKind kind, const char *fault,
                  const char *hint)
{
    context_fail(scanner->ctx, kind, "%s %s", formula_argument(scanner->use), fault);
    if (hint)
        context_hint(scanner->ctx, "%s", hint);
    return scanner_point(scanner, place);
}

/* For the parts of R's notation that formulas do not have. */
static const char *hint_for(char symbol)
{
    switch (symbol) {
    case '-':
    case '0':
        return "Terms and the intercept cannot be removed, and numbers cannot be negative.";
    case '^':
        return "For a curve, write ns(x, 2). For interactions, write a * b.";
    case '~':
        return "Write only the right-hand side of the formula.";
    case '|':
        return "Random effects have their own argument, as in random_effects => 'time'.";
    case '<':
    case '>':
    case '=':
        return "Put a condition inside I(), as in I(cd4 < 350).";
    case ',':
        return "Join terms with +.";
    case '.':
    case '`':
    case '\'':
        return "Put a name in double quotes if it has capitals, spaces or punctuation.";
    default:
        return NULL;
    }
}

static const char *hint_in_condition(char symbol)
{
    switch (symbol) {
    case '&':
    case '|':
    case '!':
    case '=':
        return "Conditions are written as in SQL, with =, <>, AND, OR and NOT.";
    case '<':
    case '>':
        return "Each comparison has two sides, as in cd4 > 200 AND cd4 < 350.";
    case '%':
        return "Write a share as the column holds it, such as 0.15 or 15.";
    default:
        return NULL;
    }
}

bool scanner_expected(Scanner *scanner, const char *what)
{
    const char *fault = context_format(scanner->ctx, "has a syntax error: expected %s", what);
    const char *hint = *scanner->text ? hint_for(*scanner->next) : "For a model with no terms, write 1.";
    if (scanner->in_condition)
        hint = hint_in_condition(*scanner->next);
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
