#include "stats/aalen_johansen.h"

void aalen_johansen_step(Incidence *incidence, double at_risk, double events, double competing)
{
    double leaving = events + competing;
    if (leaving == 0)
        return;
    at_risk = at_risk < leaving ? leaving : at_risk;
    double risk = incidence->risk + incidence->event_free * (events / at_risk);
    incidence->risk = risk > 1 ? 1 : risk;
    incidence->event_free *= (at_risk - leaving) / at_risk;
}
