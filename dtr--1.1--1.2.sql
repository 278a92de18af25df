\echo Use "ALTER EXTENSION dtr UPDATE" to load this file. \quit

-- A superuser runs this, and another role may have made the schema dtr. With that schema off the path, every
-- unqualified function, operator and type below is PostgreSQL's own. The path is restored when the script ends.
SET LOCAL search_path = pg_catalog, pg_temp;

-- What version 1.2 adds, each statement as it stands in dtr--1.2.sql.
