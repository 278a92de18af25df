/* What the files that parse a condition share. */
#ifndef DTR_CONDITION_PARSER_H
#define DTR_CONDITION_PARSER_H

#include "formula/condition_tree.h"
#include "formula/scanner.h"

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
