# Deploys book.toml to a work pool. From this folder:
#
#   prefect work-pool create pricing --type process
#   prefect deploy --all
#   prefect worker start --pool pricing
name: pdifmp

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $PWD }}"   # where the spec is, on the worker's machine

deployments:
  - name: nightly
    entrypoint: pdifmp_flows.prefect_flows.scheduled_sweep
    work_pool:
      name: pricing
    schedules:
      - cron: "0 18 * * 1-5"
        timezone: Europe/Vienna
    concurrency_limit:   # a run that comes due during another is dropped, so none pile up
      limit: 1
      collision_strategy: CANCEL_NEW
    parameters:
      spec: book.toml
      store: runs/book-{time}.zarr
      timezone: Europe/Vienna
