/* What the files that parse formulas and conditions share. Errors show their place in the text. */
#pragma once

#include "formula/condition_tree.h"
#include "formula/formula.h"

#define FORMULA_MAX_NAME 255

typedef struct {
    DtrContext *ctx;
    const Cohort *cohort;
    FormulaUse use;
    const char *subject; /* what errors call the text: its argument, unless the caller knows better */
    const char *text;
    const char *next; /* the start of the next token */
    int depth;
    Condition *condition; /* the one being read, or NULL */
} Scanner;

typedef struct {
    const char *place;
    bool quoted;
    char text[FORMULA_MAX_NAME + 1];
} ScannedName;

Scanner scanner_start(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const char *text);
/* Passes the symbol if it is next. */
bool scanner_accept(Scanner *scanner, char symbol);
/* The same for a keyword, which is given in lower case. */
bool scanner_keyword(Scanner *scanner, const char *word);
void scanner_skip(Scanner *scanner, size_t bytes);
/* Where one of the symbols first stands outside quotes; NULL if none does. */
const char *scanner_find_symbol(const char *text, const char *symbols);

/* The input that a name means in a formula of this use, or -1 with an error. */
int scanner_resolve(const Scanner *scanner, const ScannedName *name);

/* The rest return false with an error. */
bool scanner_name(Scanner *scanner, ScannedName *name);
/* Reads the name of a treatment or, unless `named`, takes the only one. -1 with an error. */
int scanner_treatment(Scanner *scanner, bool named);
bool scanner_number(Scanner *scanner, double *number);
/* Passes an opening or a closing parenthesis. */
bool scanner_open(Scanner *scanner);
bool scanner_close(Scanner *scanner);
bool scanner_expected(Scanner *scanner, const char *what);
/* The message is the subject followed by `fault`. */
bool scanner_fail(const Scanner *scanner, const char *place, DtrErrorKind kind, const char *fault,
                  const char *hint);

/* Reads a name, or functions nested around one. */
bool formula_read_factor(Scanner *scanner, Factor *factor);
/* Reads a whole ridge() term. */
bool formula_read_ridge(Scanner *scanner, Formula *formula);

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

/* The parts of a condition add their nodes to scanner->condition. All return false with an error. */

/* Makes a node the operand's. */
bool operand_add_node(Scanner *scanner, Node node, Operand *operand);
/* Reads a whole condition or value. */
bool operand_read(Scanner *scanner, Operand *operand);
/* Reads a literal, a name, a function or parentheses. */
bool operand_read_atom(Scanner *scanner, Operand *operand);

/* Turns a boolean or an event into a truth, and refuses other values. */
bool operand_require_truth(Scanner *scanner, Operand *operand);
/* These leave their result in `left`, but not its spelling. `place` is that of the operator. */
bool operand_calculate(Scanner *scanner, const char *place, NodeKind kind, Operand *left, Operand right);
bool operand_compare(Scanner *scanner, const char *place, int orders, Operand *left, Operand right);
bool operand_connect(Scanner *scanner, NodeKind kind, Operand *left, Operand right);
/* Whether the operand is text that is not a level of the category. */
bool operand_lacks_level(const Scanner *scanner, const Operand *category, const Operand *text);
/* Reads the argument of on(), time_on(), time_off() or starts(). It adds no node. */
bool operand_read_treatment(Scanner *scanner, const ScannedName *function, Node *node, Operand *operand);
