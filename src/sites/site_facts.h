/* What holds for a whole site, and has to be read from its rows: size, reference, level and failed checks. */
#ifndef DTR_SITE_FACTS_H
#define DTR_SITE_FACTS_H

#include "sites/network.h"

/* Fills the sites, the reference, the warnings and each row's fails_on. False if the sites disagree. */
bool site_facts_find(DtrContext *ctx, Network *network);

/* Whether nobody can have had the outcome before time zero. */
bool site_facts_all_at_risk(const char *outcome);

#endif
