/* The kinds of outcome. inference/comparison.h has their interface. */
#pragma once

#include "inference/comparison.h"

/* dtr.compare: the marker at each horizon, with death as its worst value. */
extern const OutcomeKind marker_outcome;
/* dtr.risks: the cumulative incidence of events. */
extern const OutcomeKind risk_outcomes;
