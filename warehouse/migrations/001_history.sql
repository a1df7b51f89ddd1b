-- Hourly history, with every value that was ever loaded. All timestamps are in UTC.
-- Each table and view of the schema `main` is published; docs/warehouse.md describes their columns.

CREATE TABLE loads (
    load_id BIGINT PRIMARY KEY,
    series TEXT NOT NULL,
    kind TEXT NOT NULL,
    unit TEXT NOT NULL,
    typical_year BOOLEAN NOT NULL,
    loaded_utc TIMESTAMP NOT NULL,
    files TEXT NOT NULL,
    source_column TEXT NOT NULL,
    source_unit TEXT NOT NULL,
    source_timezone TEXT NOT NULL,
    source_resolution TEXT NOT NULL,
    content_hash TEXT NOT NULL,
    hours BIGINT NOT NULL,
    first_utc TIMESTAMP NOT NULL,
    last_utc TIMESTAMP NOT NULL,
    new_hours BIGINT NOT NULL,
    corrected_hours BIGINT NOT NULL,
    withdrawn_hours BIGINT NOT NULL
);

CREATE TABLE findings (
    load_id BIGINT NOT NULL,
    series TEXT NOT NULL,
    check_name TEXT NOT NULL,
    hours BIGINT NOT NULL,
    message TEXT NOT NULL
);

CREATE TABLE history_versions (
    series TEXT NOT NULL,
    time_utc TIMESTAMP NOT NULL,
    value DOUBLE NOT NULL,
    load_id BIGINT NOT NULL,
    superseded_by BIGINT
);

CREATE VIEW history AS
SELECT versions.series, kind, unit, time_utc, value, load_id
FROM history_versions AS versions JOIN loads USING (load_id)
WHERE superseded_by IS NULL;
