/* Brings a result schema to this version's layout: makes the tables, views and columns that it lacks. */
#ifndef DTR_RESULT_LAYOUT_H
#define DTR_RESULT_LAYOUT_H

#include "pg/saving/result_schema.h"

/* Raises the error that completing the layout, or adding a run to it, would meet. */
void result_require_writable(const ResultSchema *schema, bool with_patients);
/* Runs that must change the layout queue here until the one ahead commits. */
void result_await_turn(const ResultSchema *schema, bool with_patients);
void result_complete_layout(const ResultSchema *schema, bool with_patients);

#endif
