"""Work that goes on without its user: submissions and schedules on a Prefect server."""

from macrovol.flows.execution.prefect_server import disable_telemetry

disable_telemetry()  # before any module here imports Prefect
