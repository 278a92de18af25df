/* The tokens of a formula, and errors that show their place in its text. */
#ifndef DTR_FORMULA_SCANNER_H
#define DTR_FORMULA_SCANNER_H

#include "formula/condition_tree.h"
#include "formula/formula.h"

#define FORMULA_MAX_NAME 255

typedef struct {
    DtrContext *ctx;
    const Cohort *cohort;
    FormulaUse use;
    const char *text;
    const char *next; /* the start of the next token */
    int depth;
    bool in_condition;
} Scanner;

typedef struct {
    const char *place;
    bool quoted;
    char text[FORMULA_MAX_NAME + 1];
} ScannedName;

Scanner scanner_start(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *text);
/* Passes the symbol if it is next. */
bool scanner_accept(Scanner *scanner, char symbol);
void scanner_skip(Scanner *scanner, size_t bytes);

/* The rest return false with an error. */
bool scanner_name(Scanner *scanner, ScannedName *name);
bool scanner_number(Scanner *scanner, double *number);
/* Passes an opening or a closing parenthesis. */
bool scanner_open(Scanner *scanner);
bool scanner_close(Scanner *scanner);
bool scanner_expected(Scanner *scanner, const char *what);
/* Sets the detail of the current error to the text around a place. */
bool scanner_point(const Scanner *scanner, const char *place);
/* The message is the formula's argument followed by `fault`. */
bool scanner_fail(const Scanner *scanner, const char *place, DtrErrorKind kind, const char *fault,
                  const char *hint);

/* Reads a name, or functions nested around one. */
bool formula_read_factor(Scanner *scanner, Factor *factor);

/* Reads a condition, up to but not including the symbol `end`. */
Condition *condition_read(Scanner *scanner, char end);
/* A value of history as a tree, for a formula. */
Condition *condition_of_node(DtrContext *ctx, Node node);
/* NODE_INPUT if no function of conditions has this name. */
NodeKind condition_function(const char *name);
/* Refuses a function of history where it, or its input, has no meaning. */
bool condition_check_history(const Scanner *scanner, const ScannedName *function, int input);
bool condition_check_calendar(const Scanner *scanner, const char *place);

typedef enum { VALUE_TRUTH, VALUE_NUMBER, VALUE_DATE, VALUE_CATEGORY, VALUE_TEXT } ValueType;

/* A part of a condition that has been read. */
typedef struct {
    ValueType type;
    int node;            /* none for text, until it is known what it is compared with */
    int variable;        /* that it is a value of, or -1 */
    bool clock;          /* it runs with time */
    bool fixed;          /* it has only numbers and the threshold */
    const char *literal; /* of text */
    const char *place;
    const char *spelled, *words; /* in a standard spelling, and in plain words */
} Operand;

typedef struct {
    Scanner *scanner;
    Condition *condition;
} Parser;

/* All return false with an error. */

/* Makes a node the operand's. */
bool parser_add(Parser *parser, Node node, Operand *operand);
/* Reads a whole condition or value. */
bool parser_read(Parser *parser, Operand *operand);
/* Reads a literal, a name, a function or parentheses. */
bool parser_read_atom(Parser *parser, Operand *operand);

/* Turns a boolean or an event into a truth, and refuses other values. */
bool parser_require_truth(Parser *parser, Operand *operand);
/* These leave their result in `left`, but not its spelling. `place` is that of the operator. */
bool parser_calculate(Parser *parser, const char *place, NodeKind kind, Operand *left, Operand right);
bool parser_compare(Parser *parser, const char *place, int orders, Operand *left, Operand right);
bool parser_connect(Parser *parser, NodeKind kind, Operand *left, Operand right);
/* Whether the operand is text that is not a level of the category. */
bool parser_lacks_level(const Parser *parser, const Operand *category, const Operand *text);

#endif
