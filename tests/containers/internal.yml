# Laid over docker-compose.yml, so that no container has a way out.
networks:
  control: { internal: true }
  dask: { internal: true }
  readers: { internal: true }
