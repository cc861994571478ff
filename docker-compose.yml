# A container for each craft and one for the truth server. See docs/containers.md.
#
#   docker compose up --build --exit-code-from truth

# If the host picks OpenBLAS's kernels, so do the containers: others round differently.
x-blas: &blas [OPENBLAS_CORETYPE, OPENBLAS_L2_SIZE]

x-node: &node
  build: .
  environment: *blas
  entrypoint: [sh, /src/docker/node.sh, "--connect=tcp://truth:5555", --standby, --wait=60]
  volumes:
    - node-keys:/keys:ro

services:
  truth:
    build: .
    environment: *blas
    user: root # only until the entry script has made ./runs writable; the server is not root
    entrypoint: [sh, /src/docker/truth.sh]
    command:
      - ${ORBSWARM_SCENARIO:-swarm20}
      - --speed=${ORBSWARM_SPEED:-0}
      - --bind=tcp://0.0.0.0:5555
      - --wait=60
      - --view-at=view:8080
    ports:
      - 127.0.0.1:${ORBSWARM_VIEW_PORT-8080}:8080
    networks:
      default:
      view: # the view shows the truth, so it listens only here, where no node is
        aliases: [view]
    working_dir: /results
    volumes:
      - .:/project:ro
      - ./runs:/results/runs
      - keys:/keys
      - node-keys:/node-keys
    # Last to start, so that a short run is not over before the spare nodes are there to hear it.
    # First to stop, so that it closes the recording and dismisses the nodes itself.
    depends_on: [hub, craft]
    stop_grace_period: 50s

  hub:
    <<: *node
    command: [--name=hub]

  craft:
    <<: *node
    command: []
    deploy:
      replicas: 20

volumes:
  keys:
  node-keys:

networks:
  default:
    internal: true # flight code has no way out
  view:
