"""The Prefect flow, its outcomes and retries, and the temporary server."""
