-- What every run stores. The result tables of the study kinds are made from their declarations.

CREATE TABLE runs (
    run_id TEXT PRIMARY KEY,
    study TEXT NOT NULL,
    kind TEXT NOT NULL,
    origin TEXT NOT NULL,
    as_of DATE NOT NULL,
    status TEXT NOT NULL,
    objective DOUBLE,
    bound DOUBLE,
    gap DOUBLE,
    solve_seconds DOUBLE,
    objective_label TEXT,
    objective_unit TEXT,
    currency TEXT,
    summary TEXT,
    error TEXT,
    started_utc TIMESTAMP NOT NULL,
    finished_utc TIMESTAMP,
    last_data_utc TIMESTAMP,
    sweep_id TEXT,
    variant TEXT,
    start_run_id TEXT,
    plan_view TEXT,
    study_file TEXT NOT NULL,
    settings TEXT,
    settings_hash TEXT,
    fingerprint TEXT
);

CREATE VIEW latest_runs AS
SELECT * FROM runs
WHERE status IN ('optimal', 'feasible') AND origin IN ('run', 'nightly', 'backfill')
QUALIFY row_number() OVER (PARTITION BY study ORDER BY as_of DESC, started_utc DESC) = 1;

CREATE TABLE kpis (run_id TEXT NOT NULL, name TEXT NOT NULL, value DOUBLE NOT NULL, unit TEXT NOT NULL);

CREATE TABLE convergence (run_id TEXT NOT NULL, seconds DOUBLE NOT NULL, objective DOUBLE, bound DOUBLE);

CREATE TABLE run_notes (run_id TEXT NOT NULL, position BIGINT NOT NULL, note TEXT NOT NULL);

CREATE TABLE run_inputs (
    run_id TEXT NOT NULL,
    input TEXT NOT NULL,
    type TEXT NOT NULL,
    source TEXT NOT NULL,
    content_hash TEXT NOT NULL,
    row_count BIGINT NOT NULL,
    unit TEXT,
    first_utc TIMESTAMP,
    last_utc TIMESTAMP,
    mean DOUBLE
);

CREATE TABLE run_loads (run_id TEXT NOT NULL, input TEXT NOT NULL, load_id BIGINT NOT NULL);

CREATE TABLE run_libraries (run_id TEXT NOT NULL, library TEXT NOT NULL, version TEXT NOT NULL);

CREATE TABLE run_timings (run_id TEXT NOT NULL, step TEXT NOT NULL, seconds DOUBLE NOT NULL);

CREATE TABLE result_columns (
    kind TEXT NOT NULL,
    view_name TEXT NOT NULL,
    view_description TEXT NOT NULL,
    column_name TEXT NOT NULL,
    unit TEXT NOT NULL,
    description TEXT NOT NULL
);
