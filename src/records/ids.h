/* Patients' ids are matched and ordered by their text, so that their type and collation do not matter. */
#ifndef DTR_IDS_H
#define DTR_IDS_H

#include "records/labels.h"

#define ID_BUFFER_SIZE 36

/*
 * A uuid in lower case and without braces; 100000 for 1e+05; with `numeric`, a number without needless zeros.
 * The result lies in the id or in the buffer.
 */
Span ids_matching_form(Span id, bool numeric, char buffer[ID_BUFFER_SIZE]);
/* Whether they are one whole number, but for zeros. Such ids have neighbouring ranks. */
bool ids_equal_as_numbers(const char *a, const char *b);
/* Each id's place: unsigned numbers by value, then the rest byte by byte. NULL if memory is short. */
int32_t *ids_rank(DtrContext *ctx, const Labels *ids);

#endif
