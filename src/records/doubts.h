/* Signs, in the cleaned records as a whole, that they do not mean what they seem to. */
#ifndef DTR_DOUBTS_H
#define DTR_DOUBTS_H

#include "records/cleaning.h"

/* Fills clean->doubts, and adds a finding for each that is worth a warning. The cohort is not empty. */
void doubts_raise(CleanRecords *clean);

#endif
