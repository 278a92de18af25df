/* When a simulated patient starts treatment, given their visits as if never treated. */
#ifndef DTR_STARTING_H
#define DTR_STARTING_H

#include "simulate/simulate.h"

/* Fills in what the clinician knows after visit v, from its measurements and the visit before. */
void starting_assess(const Clinic *clinic, SimulatedPatient *patient, int v);
/* Infinite for no start. `rank` is uniform, and a greater one starts later. */
double starting_time(const Clinic *clinic, const SimulatedPatient *patient, const SimulatedRule *rule,
                     double rank);

#endif
