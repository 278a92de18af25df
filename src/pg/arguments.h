/* A function's arguments by name, so that functions share one reader whatever their signatures. */
#pragma once

#include "postgres.h"

#include "fmgr.h"
#include "utils/array.h"

#include "outcomes/kinds.h"

typedef struct {
    FunctionCallInfo call;
    int n;
    char **names;
    Oid *types;
} Arguments;

/* Defines the setting dtr.min_count. */
void arguments_init(void);

/* Raises an error if this is a twin, such as dtr.risks_site, of a function that the caller may not run. */
Arguments arguments_of(FunctionCallInfo call);
/* False if the function has no such argument, or it is NULL. */
bool argument_datum(const Arguments *arguments, const char *name, Datum *value);
/* Raises an error if it is NULL. */
Datum argument_required(const Arguments *arguments, const char *name);
/* These return the fallback, or NULL, where argument_datum is false. */
const char *argument_text(const Arguments *arguments, const char *name);
double argument_number(const Arguments *arguments, const char *name, double fallback);
int64 argument_integer(const Arguments *arguments, const char *name, int64 fallback);
bool argument_boolean(const Arguments *arguments, const char *name, bool fallback);
int argument_choice(DtrContext *ctx, const Arguments *arguments, const char *name, const char *const *choices,
                    int fallback);
/* The argument min_count, or else the setting dtr.min_count; 0 for none. */
int argument_min_count(const Arguments *arguments);

/* The index of one of the choices, which end with NULL; any other text raises an error with a suggestion. */
int argument_match(DtrContext *ctx, const char *name, const char *text, const char *const *choices);
/* Raises an error for a NULL element or a second dimension. `elements` says what the list should hold. */
void argument_require_list(ArrayType *array, const char *name, const char *elements);

/* Reads and checks whichever of an analysis's arguments the function has. `kind` is NULL if it has no
 * outcome. */
void arguments_options(DtrContext *ctx, const Arguments *arguments, const OutcomeKind *kind,
                       Options *options);
/* Raises an error if the function takes thresholds, and has neither those nor rules. */
void arguments_require_rules(const Arguments *arguments, const Options *options);
