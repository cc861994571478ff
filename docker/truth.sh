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

# The keys last as long as their volumes. The nodes see only the two files that they need.
[ -e /keys/node.key_secret ] || orbswarm keys /keys >/dev/null
chown -R "$uid" /keys
for file in server.key node.key_secret; do
    install -o orbswarm -m 400 "/keys/$file" /node-keys/draft
    mv /node-keys/draft "/node-keys/$file"
done

scenario=$1
shift
if [ -f "/project/$scenario" ]; then
    scenario=/project/$scenario
fi

export HOME=/tmp
exec setpriv --reuid="$uid" --regid="$gid" --clear-groups --no-new-privs \
    orbswarm truth "$scenario" --keys=/keys "$@"
