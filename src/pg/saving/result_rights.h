/*
 * Whose rights are used in a result schema.
 *
 * Whoever owns a table or view can read all that goes into it, and can make it run code, through a trigger,
 * an index or its definition. So only roles that act for the owner may save, and statements on another role's
 * objects run as that role, as PostgreSQL's own maintenance commands do.
 */
#ifndef DTR_RESULT_RIGHTS_H
#define DTR_RESULT_RIGHTS_H

#include "pg/saving/result_schema.h"

/* What result_rights_end puts back. An error does so too. */
typedef struct {
    Oid user;
    int security_context, settings_level;
} CallerRights;

/* These two take the rights of the one owner of dtr's objects in the schema, or raise an error. */
CallerRights result_rights_to_save(const ResultSchema *schema);
CallerRights result_rights_to_remove(const ResultSchema *schema);
/* Raises an error unless the caller may read the relation. */
CallerRights result_rights_to_read(const ResultSchema *schema, const char *relation);
void result_rights_end(CallerRights caller);

bool result_may_read(Oid relation);
/* The qualified name of a shape's table, locked so that no other role's table can take its place. */
const char *result_table_to_write(const ResultSchema *schema, const TableShape *shape);
/* Raises an error if the schema's own record of its version, where the caller may read it, is too new. */
void result_require_known_format(const ResultSchema *schema);

#endif
