-- The tables that the manual's examples and the server tests use: clinic.patients and clinic.visits.
SELECT dtr.simulate_tables('clinic');
