-- A run's verdict: its AC check, its gap in money, and which of its notes are warnings.

ALTER TABLE runs ADD ac_check TEXT DEFAULT 'not_run';
ALTER TABLE runs ADD gap_money DOUBLE;
ALTER TABLE run_notes ADD is_warning BOOLEAN DEFAULT false;

UPDATE runs SET gap_money = abs(objective - bound);
UPDATE runs SET ac_check = CASE WHEN kpis.value > 0 THEN 'failed' ELSE 'passed' END
FROM kpis WHERE kpis.run_id = runs.run_id AND kpis.name = 'ac_violation_hours' AND runs.kind = 'feeder';

-- A withdrawn run is nobody's current plan, and one made for a future date comes after all others.

ALTER TABLE runs ADD withdrawn_utc TIMESTAMP;

CREATE OR REPLACE VIEW latest_runs AS
SELECT * FROM runs
WHERE status IN ('optimal', 'feasible') AND origin IN ('run', 'nightly', 'backfill') AND withdrawn_utc IS NULL
QUALIFY row_number() OVER (
    PARTITION BY study ORDER BY as_of > started_utc + INTERVAL 14 HOUR, as_of DESC, started_utc DESC
) = 1;

-- One row for each transaction. The feeds name the last one that they hold.

CREATE TABLE private.changes (position BIGINT NOT NULL, change_id TEXT NOT NULL, scope TEXT NOT NULL);
INSERT INTO private.changes VALUES (1, uuid(), 'all');

-- Tells whether a fetch continues the stored hours, or comes from another query or address.

ALTER TABLE loads ADD COLUMN source_hash TEXT;

-- The single meters of a series of the kind `loads`, whose total is in `history_versions`.

CREATE TABLE meter_versions (
    load_id BIGINT NOT NULL,
    meter TEXT NOT NULL,
    unit TEXT NOT NULL,
    time_utc TIMESTAMP NOT NULL,
    value DOUBLE NOT NULL
);
