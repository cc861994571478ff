#!/bin/sh
# Starts `orbswarm truth SCENARIO [OPTION]...` as a user whose files the host's user can delete.
# It begins as root, because Docker makes a missing ./runs as root.
set -eu

if [ "$(stat -c %u runs)" = 0 ]; then
    chown --reference=/project runs
fi
uid=$(stat -c %u runs)
gid=$(stat -c %g runs)

# Root owns the project, or the host's user appears as root here: share through the group.
if [ "$uid" = 0 ]; then
    uid=$(id -u orbswarm)
    chmod g+rwx runs
    umask 002
fi

scenario=$1
shift
if [ -f "/project/$scenario" ]; then
    scenario=/project/$scenario
fi

export HOME=/tmp
exec setpriv --reuid="$uid" --regid="$gid" --clear-groups --no-new-privs \
    orbswarm truth "$scenario" "$@"
