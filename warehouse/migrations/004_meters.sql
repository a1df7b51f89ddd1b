-- The single meters of a series of the kind `loads`, whose total is in `history_versions`.

CREATE TABLE meter_versions (
    load_id BIGINT NOT NULL,
    meter TEXT NOT NULL,
    unit TEXT NOT NULL,
    time_utc TIMESTAMP NOT NULL,
    value DOUBLE NOT NULL
);
