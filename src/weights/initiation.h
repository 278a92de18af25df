/* The Cox model of starting treatment. With FORMULA_DROPOUT as its use, the same model is of being lost. */
#ifndef DTR_INITIATION_H
#define DTR_INITIATION_H

#include "formula/design.h"
#include "stats/cox/cox.h"

typedef struct {
    bool weighted;
    bool as_printed;             /* the paper's weights and default formula, not those of method dtr */
    const char *formula;         /* NULL for the default */
    CoxTies ties;                /* of starting; those of drop-out are always chosen */
    bool choose_ties;            /* by the formula and the data, in place of `ties` */
    double truncation[2];        /* {0, 1} for none */
    bool for_dropout;            /* also model drop-out, and weight for it; needs `weighted` */
    const char *dropout_formula; /* NULL for the default */
    /* For each patient, when their spell at risk of loss ends though follow-up goes on; or NULL. */
    const double *loss_spell_end;
} WeightOptions;

/* Whose time at risk a model describes, and of what. */
typedef struct {
    const Cohort *cohort;
    FormulaUse use; /* FORMULA_WEIGHT or FORMULA_DROPOUT */
    double until;
} AtRisk;

/* The last time at which the patient could start, or be lost; negative if there is none. */
double at_risk_end(const AtRisk *risk, int32_t patient);
/* Whether they then did. */
bool at_risk_ends_in_event(const AtRisk *risk, int32_t patient);
/* "the model of starting treatment", or "the model of drop-out". */
const char *initiation_title(FormulaUse use);

typedef struct {
    FormulaUse use;
    const char *formula;
    bool is_default;
    const Formula *parsed;
    Design *design;
    CoxData data;       /* a patient's rows are consecutive and in order of time */
    int32_t *first_row; /* for each patient, then the number of rows */
    CoxFit *fit;
    /* Time is cut into as many equal cells as there are event times: how many lie before each cell. */
    double cells_per_day;
    int32_t *before_cell;
} InitiationModel;

/* Fits all patients up to and including day `until`. */
bool initiation_fit(DtrContext *ctx, const Cohort *cohort, FormulaUse use, const WeightOptions *options,
                    double until, InitiationModel *model);
/* The rows alone, of the chosen patients or, if that is NULL, of all. */
bool initiation_build(DtrContext *ctx, const AtRisk *risk, const char *formula, const uint8_t *chosen,
                      InitiationModel *model);
/*
 * Whether a coefficient is infinite and the user should mend the formula. It is normal for nobody, or
 * everybody, to start in some cell, and what that does to a rule is judged by positivity.
 */
bool initiation_doubts_column(const InitiationModel *model, int column);
/* Shares the rows and the fit. */
void initiation_share(Share *share, InitiationModel *model, int32_t n_patients);

/* How many event times are at or before `time`. */
int32_t initiation_times_up_to(const InitiationModel *model, double time);

/* Stretches of a patient's time in which the model's inputs are constant and someone starts. */
typedef struct {
    int32_t patient;
    int32_t from, to; /* event times from .. to - 1 */
    double start;
} Stretch;

typedef struct {
    int64_t n, capacity;
    Stretch *items;
} StretchList;

/*
 * Appends the stretches from `start` to `end`, both included. If `frozen`, nothing is measured after
 * `start`, while the time since each measurement runs on.
 */
void initiation_stretches(DtrContext *ctx, const InitiationModel *model, const Cohort *cohort,
                          int32_t patient, double start, double end, bool frozen, StretchList *list);
/* Fills x, by columns, with a row for each stretch, frozen at the given times unless they are NULL. */
void initiation_rows(DtrContext *ctx, const InitiationModel *model, const Cohort *cohort,
                     const StretchList *list, const double *frozen_at, double *x);
/*
 * The same rows as patterns, as the model keeps its own. Once it has those, these share its patients' entries
 * and are centred alike. NULL if there is no memory for them.
 */
Patterns *initiation_patterns(DtrContext *ctx, const InitiationModel *model, const Cohort *cohort,
                              const StretchList *list, const double *frozen_at);

#endif
