# A container for each craft and one for the truth server. See docs/containers.md.
#
#   docker compose up --build --exit-code-from truth

# If the host picks OpenBLAS's kernels, so do the containers: others round differently.
x-blas: &blas [OPENBLAS_CORETYPE, OPENBLAS_L2_SIZE]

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
      - --insecure
      - --wait=60
    working_dir: /results
    volumes:
      - .:/project:ro
      - ./runs:/results/runs
    # Last to start, so that a short run is not over before the spare nodes are there to hear it.
    # First to stop, so that it closes the recording and dismisses the nodes itself.
    depends_on: [hub, craft]
    stop_grace_period: 50s

  hub:
    build: .
    environment: *blas
    command: [node, "--connect=tcp://truth:5555", --standby, --wait=60, --name=hub]

  craft:
    build: .
    environment: *blas
    command: [node, "--connect=tcp://truth:5555", --standby, --wait=60]
    deploy:
      replicas: 20

networks:
  default:
    internal: true # the server admits any node, so nothing leads in or out
