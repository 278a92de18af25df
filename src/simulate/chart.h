/* One simulated patient's records as a cohort, so that rules read them as they read real ones. */
#ifndef DTR_CHART_H
#define DTR_CHART_H

#include "simulate/simulate.h"

/* Its variables are the columns of dtr.simulate_tables. Conditions can be parsed against it at once. */
Cohort *chart_create(DtrContext *ctx, const Clinic *clinic);
/* Takes the patient's visits as if never treated. */
void chart_fill(Cohort *chart, const Clinic *clinic, const SimulatedPatient *patient);

#endif
