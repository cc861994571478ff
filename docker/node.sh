#!/bin/sh
# Starts `orbswarm node [OPTION]...` once the truth server's container has shared its keys.
set -eu
trap 'exit 130' INT TERM

waited=0
until [ -e /keys/node.key_secret ]; do
    if [ "$((waited += 1))" -gt 60 ]; then
        echo "error: no keys came from the truth service within 60 s" >&2
        exit 1
    fi
    sleep 1
done
exec orbswarm node --keys=/keys "$@"
