#!/bin/sh
# enter-root.sh ROOT NODE COMMAND...
# In new mount and PID namespaces: lays the base image under ROOT, and runs COMMAND there, read-only.
set -eu
root=$1 node=$2
shift 2

mount --bind "$root" "$root"
cd "$root"
mkdir -p dev proc usr/local/bin
touch dev/null usr/local/bin/node
mount --bind /dev/null dev/null
mount --bind "$node" usr/local/bin/node
mount -t proc proc proc
for folder in bin lib lib64 usr/bin usr/lib usr/lib64; do
  [ -d "/$folder" ] || continue
  mkdir -p "$folder"
  mount --rbind "/$folder" "$folder"
  mount -o remount,bind,ro "$root/$folder"
done
mount -o remount,bind,ro "$root"

# Unlike chroot, this leaves COMMAND free to make a user namespace.
pivot_root . .
umount --lazy --no-mtab .
cd /
exec "$@"
