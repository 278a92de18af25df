/* What the checks hold against a ranking. Each text names failed checks, and is NULL if there are none. */
#ifndef DTR_OBJECTIONS_H
#define DTR_OBJECTIONS_H

typedef struct {
    const char **to_weights; /* by horizon, then rule: such a rule is not ranked */
    const char **others;     /* by horizon: these are caveats */
} Objections;

#endif
