load_from:
  - grpc_server:
      location_name: roofwright
      host:
        env: CODE_HOST
      port:
        env: CODE_PORT
