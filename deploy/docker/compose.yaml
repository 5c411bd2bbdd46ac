# Containers must listen beyond their own loopback, so every connection has mutual TLS.
name: treesampler

x-common: &common
  image: treesampler
  pull_policy: never
  # The owner of the certificates and of the working folder.
  user: ${TREESAMPLER_USER:?set it to your uid:gid}
  volumes:
    - ${TREESAMPLER_CERTIFICATES:?set it to the folder of certificates}:/certificates:ro
    - ${TREESAMPLER_WORK:?set it to the folder for data and stores}:/work

services:
  scheduler:
    <<: *common
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    command: >-
      dask scheduler --protocol tls --port 8786
      --tls-ca-file /certificates/ca.pem --tls-cert /certificates/scheduler.pem
      --no-dashboard --dashboard-address 127.0.0.1:0
    ports:
      - 127.0.0.1:8786:8786
    restart: unless-stopped

  worker:
    <<: *common
    command: >-
      dask worker tls://scheduler:8786 --nthreads 1 --memory-limit 2GiB --protocol tls
      --tls-ca-file /certificates/ca.pem --tls-cert /certificates/worker.pem
      --no-dashboard --dashboard-address 127.0.0.1:0
    depends_on: [scheduler]
    deploy:
      replicas: 2
    restart: unless-stopped

  # It sees a store at the same path as the workers do.
  client:
    <<: *common
    entrypoint: [treesampler]
    profiles: [client]
