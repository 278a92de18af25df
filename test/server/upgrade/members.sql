-- All that the extension has installed, in a form that two databases can be compared by.
CREATE TEMPORARY VIEW members AS
SELECT classid, objid, pg_describe_object(classid, objid, 0) AS name FROM pg_depend
WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'dtr');

SELECT name, obj_description(objid, classid::regclass::name),
       CASE prokind WHEN 'f' THEN pg_get_functiondef(objid)
                    WHEN 'a' THEN concat_ws(' ', pg_get_function_arguments(objid), proparallel, pg_aggregate) END,
       (SELECT string_agg(attname || ' ' || format_type(atttypid, atttypmod), ', ' ORDER BY attnum)
        FROM pg_attribute WHERE attrelid = typrelid)
FROM members
LEFT JOIN pg_proc ON (classid, objid) = (pg_proc.tableoid, pg_proc.oid)
LEFT JOIN pg_aggregate ON aggfnoid = pg_proc.oid
LEFT JOIN pg_type ON (classid, objid) = (pg_type.tableoid, pg_type.oid)
ORDER BY name;

SELECT 'grants on ' || name, owner::regrole, acl
FROM members
JOIN (SELECT tableoid, oid, proowner, proacl FROM pg_proc UNION ALL SELECT tableoid, oid, typowner, typacl FROM pg_type)
    AS rights (classid, objid, owner, acl) USING (classid, objid)
UNION ALL SELECT 'grants on the schema', nspowner, nspacl FROM pg_namespace WHERE nspname = 'dtr'
ORDER BY 1;
