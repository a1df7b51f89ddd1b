-- A run's verdict: its AC check, its gap in money, and which of its notes are warnings.

ALTER TABLE runs ADD ac_check TEXT DEFAULT 'not_run';
ALTER TABLE runs ADD gap_money DOUBLE;
ALTER TABLE run_notes ADD is_warning BOOLEAN DEFAULT false;

UPDATE runs SET gap_money = abs(objective - bound);
UPDATE runs SET ac_check = CASE WHEN kpis.value > 0 THEN 'failed' ELSE 'passed' END
FROM kpis WHERE kpis.run_id = runs.run_id AND kpis.name = 'ac_violation_hours' AND runs.kind = 'feeder';

CREATE OR REPLACE VIEW latest_runs AS
SELECT * FROM runs
WHERE status IN ('optimal', 'feasible') AND origin IN ('run', 'nightly', 'backfill')
QUALIFY row_number() OVER (PARTITION BY study ORDER BY as_of DESC, started_utc DESC) = 1;

-- Tells whether a fetch continues the stored hours, or comes from another query or address.
ALTER TABLE loads ADD COLUMN source_hash TEXT;
