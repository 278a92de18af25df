\echo Use "CREATE EXTENSION dtr" to load this file. \quit

GRANT USAGE ON SCHEMA dtr TO PUBLIC;

