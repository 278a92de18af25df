/*
 * The weights at the horizons (Hu and Hogan 2019, equation 1). A clone that is uncensored under rule q has
 *
 *     S_q(horizon) x its likelihood ratio (IPTW) x its weight for drop-out (IPCW) x its calibration factors,
 *
 * where S_q, the chance of not being censored, only stabilises the weight. See README.md.
 */
#pragma once

#include "weights/adherence.h"
#include "weights/calibrator.h"
#include "weights/dropout.h"
#include "weights/followers.h"

typedef struct {
    bool weighted;
    bool as_printed;             /* the paper's weights and default formula, not those of method dtr */
    const char *formula;         /* the text of weight_model; NULL for the defaults */
    CoxTies ties;                /* of treatment; those of drop-out are always chosen */
    bool choose_ties;            /* by the formula and the data, in place of `ties` */
    double truncation[2];        /* {0, 1} for none */
    bool calibrate;              /* needs `weighted` */
    bool for_dropout;            /* also model drop-out, and weight for it; needs `weighted` */
    const char *dropout_formula; /* NULL for the default */
    /* For each patient, when their spell at risk of loss ends though follow-up goes on; or NULL. */
    const double *loss_spell_end;
    bool over_time; /* the estimates use the weights of over_time.h, so resamples need none at the horizons */
    /* These are fitted already. They make no weight, but every resample refits them with the rest. */
    int n_outcome_models;
    HazardModel *outcome_models;
} WeightOptions;

/* All that weighting needs and resampling leaves as it is. */
typedef struct {
    int32_t n_patients;
    bool weighted; /* if not, only the clones, the followers and adherence are filled */
    bool over_time;
    RatioPlan treatment;
    DropoutPlan *dropout; /* NULL unless WeightOptions.for_dropout */
    double *ipcw_at;      /* the horizons, if the weights there are also for drop-out; otherwise NULL */
    Followers followers;
    int32_t *passed; /* trials x horizons x the rules' processes: the event times that have passed there */
    Adherence adherence;
    int32_t n_numerator_times;
    double *numerator_time;
    /* For the paper's method, each horizon's runs' rows among those times; otherwise NULL. */
    int32_t **numerator_row;
    Calibration *calibration; /* NULL unless WeightOptions.calibrate */
    int n_outcome_models;
    HazardModel *outcome_models;
} WeightPlan;

/* weight_model is a bare formula for all processes, or "start X ~ terms; stop X ~ terms". NULL is the
 * default. */
typedef struct {
    const char *of_all;
    const char *of[PROCESS_STOP + 1][MAX_TREATMENTS];
} WeightFormulas;

/* Checks each formula, and fits nothing. False on error. */
bool weights_read_formulas(DtrContext *ctx, const Cohort *cohort, const char *text, WeightFormulas *formulas);
/* Those of a weighted plan, as a text that weight_model takes. */
const char *weights_formulas_used(DtrContext *ctx, const WeightPlan *plan);

/* Compiles the rules, and fits the models. False on error. */
bool weights_plan(DtrContext *ctx, const Cohort *cohort, const Regimes *regimes, const NumberList *horizons,
                  const WeightOptions *options, WeightPlan *plan);
/*
 * Runs are in the order of patients. Before any weights are made, this moves those of the chosen patients to
 * the front at one horizon, and returns how many they are.
 */
int32_t weights_put_first(DtrContext *ctx, WeightPlan *plan, int horizon, const bool *chosen);
void weights_plan_share(Share *share, WeightPlan *plan);

/* Those of the rules' processes, then that of drop-out, and then those of outcomes. NULL past the last. */
const HazardModel *weights_model(const WeightPlan *plan, int index);
/* Of all the models, in that order. */
int weights_n_coefficients(const WeightPlan *plan);

/* The paper's weights are not, and an unweighted analysis has none. */
static inline bool weights_are_likelihood_ratios(const WeightPlan *plan)
{
    return plan->weighted && !plan->treatment.by_density;
}

/* The weights at one horizon, for the whole cohort or for a resample. */
typedef struct {
    int32_t n_runs;
    const int32_t *patient; /* for each run */
    RunWeights runs;
    /*
     * Where `runs` are also weighted for drop-out, and the lost have a count of 0: the weights for treatment
     * alone, and for each run the factor between the two. Otherwise NULL. Where `runs` are calibrated the
     * first is there too, as it was before.
     */
    RunWeights *iptw;
    double *ipcw;
} HorizonWeights;

static inline const RunWeights *weights_for_treatment(const HorizonWeights *weights)
{
    return weights->iptw ? weights->iptw : &weights->runs;
}

/* A cohort's weights, and all that they were made from. No outcome is among it. */
typedef struct {
    const Cohort *cohort;
    const Regimes *regimes;
    const NumberList *horizons;
    const WeightPlan *plan;
    const HorizonWeights *weights; /* for each horizon */
} Weighting;

/* The weights of the whole cohort as they are used, for each horizon. NULL on error. */
HorizonWeights *weights_of_cohort(DtrContext *ctx, const WeightPlan *plan, const double truncation[2]);

/* Gives back what they hold for each run. They must have an `ipcw`. */
void weights_free(DtrContext *ctx, const HorizonWeights *weights, int n_horizons);

/* Refits the models and computes the weights, again and again in the same memory. */
typedef struct {
    const WeightPlan *plan;
    const int32_t *count; /* of the latest refit, for each person-trial */
    /* Of the latest fits. The second is NULL with no model of drop-out, and the third until calibration. */
    Ratios *treatment, *dropout;
    const ChainFactors *factors;
    const CoxFit **outcome_fits; /* NULL for one that did not converge, which spoils no weight */
    /* Likewise, for each horizon; NULL in resamples if the plan is over time. */
    HorizonWeights *horizon;
    RunWeights *calibrated; /* the runs, with their calibration factors in their scales */

    HazardRefitter **refitters; /* for each model */
    Calibrator *calibrator;
    int32_t *trial_count; /* the memory of `count`, if there are trials */
    double *ones;         /* ratios and numerators for no weighting */
    double *ratio;        /* for each history */
    double *numerator;    /* numerator times x rules */
    double *of_patient;   /* horizons x patients: the weights for drop-out */
} Weigher;

/* One for subsamples is smaller. Its weights_refit_at serves only the whole cohort, and not in a worker. */
Weigher *weigher_create(DtrContext *ctx, const WeightPlan *plan, bool for_subsamples);
/*
 * Refits to a count of each patient, fills the coefficients and weighs, with no truncation. False if a fit or
 * a weight fails.
 */
bool weights_refit(DtrContext *ctx, Weigher *weigher, const int32_t *count, double *coef);
/* The same weights again, from the coefficients that it gave; with NULL, from those of the whole cohort. */
bool weights_refit_at(DtrContext *ctx, Weigher *weigher, const int32_t *count, const double *coef);
/* Calibrates the latest weights, which are of these counts, if that is not yet done. False as above. */
bool weights_calibrate(DtrContext *ctx, Weigher *weigher, const int32_t *count);
/* The same followers and counts, each with weight 1, or with that for drop-out alone. */
RunWeights weights_none(const Weigher *weigher, int horizon);
