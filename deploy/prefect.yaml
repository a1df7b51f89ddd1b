# Nightplan on a Prefect work pool. Copy this file, change the paths and the names, and then:
#
#   prefect work-pool create --type process nightplan
#   prefect deploy --all
#   prefect worker start --pool nightplan --limit 1
#
# Nightplan must be installed where the worker runs, so no code is built, pushed or pulled.
name: nightplan
build: null
push: null
pull: []

definitions:
  work_pool: &work_pool
    name: nightplan
    job_variables:
      env:
        DO_NOT_TRACK: "1"
        PREFECT_LOGGING_EXTRA_LOGGERS: nightplan # shows the run's steps in Prefect's log
  paths: &paths # as the worker sees them
    study: /srv/nightplan/north/study.toml
    workspace: /var/lib/nightplan

deployments:
  - name: north
    entrypoint: nightplan.flows.nightly:nightly
    work_pool: *work_pool
    tags: [nightplan]
    parameters:
      <<: *paths
      name: north # as in the study file
      kind: feeder
      timezone: Europe/Berlin # that of the schedule
    schedules:
      - cron: "0 2 * * *"
        timezone: Europe/Berlin

  - name: north
    entrypoint: nightplan.flows.backfill:backfill
    work_pool: *work_pool
    tags: [nightplan]
    parameters: *paths
