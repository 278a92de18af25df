/* What sets each simulated clinic apart. */
#include "simulate/simulate.h"

/* 1 July 2011 and 1 July 2013, for a clinic that opened on 1 January 2010. */
#define MID_2011 546
#define MID_2013 1277

const char *const clinic_sexes[2] = {"F", "M"};
const char *const clinic_stages[NOT_STAGED + 1] = {"A", "B", "C"};

static const Habits by_judgement = {
    .rate = {{0.14, 0.006, 0.0004}}, .first_month = 2, .slope = 0.45, .bend = 0.2, .unmeasured = 2.3};

/* Within a month of a result, about 60% of those within the guideline start, and 13% of the rest. */
static const Habits by_guideline = {
    .rate = {{0.03, 0.004, 0.0006}, {0.2, 0.022, 0.0012}}, .first_month = 1, .slope = 0.1, .unmeasured = 1.5};

static const Habits at_periodic_visits = {.rate = {{0.15, 0.05, 0.05}, {0.8, 0.3, 0.3}},
                                          .first_month = 1.5,
                                          .slope = 0.1,
                                          .unmeasured = 1,
                                          .period = 90,
                                          .entry_stage = {0, 0.4, 0.9, 0}};

static const Site no_limit[] = {{.share = 1}};
static const Site limit_200[] = {{.share = 1, .limit = 200}};
static const Site limit_350[] = {{.share = 1, .limit = 350}};
static const Site five_sites[] = {
    {"central", 0.3, 350, 0, 0},    {"east", 0.2, 350, -0.7, -0.3}, {"north", 0.2, 500, -0.2, 0.3},
    {"south", 0.2, 250, 0.2, -0.2}, {"west", 0.1, 350, 0.6, 0.1},
};

#define SITES(list) .sites = (list), .n_sites = (int)(sizeof(list) / sizeof *(list))

const ClinicTraits clinic_traits[N_CLINICS] = {
    {"hiv", &by_judgement, SITES(no_limit)},
    {"diabetes", &by_judgement, SITES(no_limit), .diabetes = true},
    {"guideline", &by_guideline, SITES(limit_350)},
    {"moving_limit", &by_guideline, SITES(limit_200), .n_changes = 2,
     .change = {{MID_2011, 350}, {MID_2013, 500}}, .health_trend = 0.06},
    {"illness", &by_guideline, SITES(limit_350), .illness = true},
    {"sick_visits", &by_guideline, SITES(limit_350), .sick_visits = true},
    {"falling_marker", &by_guideline, SITES(limit_350), .log_falling = 0.9},
    {"sites", &by_guideline, SITES(five_sites)},
    {"periodic", &at_periodic_visits, SITES(limit_350)},
    {"no_effect", &by_guideline, SITES(limit_350), .no_effect = true},
    {"pharmacy", SITES(no_limit), .form = TREATMENT_EPISODES},
    {"refills", SITES(no_limit), .form = TREATMENT_REFILLS},
    {"useless_drugs", SITES(no_limit), .form = TREATMENT_EPISODES, .no_effect = true},
    {"comparator", SITES(no_limit), .form = TREATMENT_EPISODES, .users = USERS_STARTING},
    {"current_users", SITES(no_limit), .form = TREATMENT_EPISODES, .users = USERS_CURRENT},
    {"doses", SITES(no_limit), .form = TREATMENT_DOSES},
};
