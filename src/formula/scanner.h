/* The tokens of a formula, and errors that show their place in its text. */
#ifndef DTR_FORMULA_SCANNER_H
#define DTR_FORMULA_SCANNER_H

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

#endif
