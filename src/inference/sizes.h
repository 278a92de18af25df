/* How many patients stand behind each rule's estimates. */
#ifndef DTR_SIZES_H
#define DTR_SIZES_H

#include "inference/interval.h"

/* Fills the followers, and Kish's effective sizes under the weights at each horizon. */
void sizes_of_rules(DtrContext *ctx, const HorizonWeights *weights, IntervalRules *rules);

#endif
