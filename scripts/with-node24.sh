#!/usr/bin/env bash
# Runs a command with the image's Node first on the path. It comes from the npm package `node`.
set -euo pipefail

MAJOR=24
FOLDER=$(cd "$(dirname "$0")/.." && pwd)/.tools/node$MAJOR

if [[ ! -x $FOLDER/node_modules/node/bin/node ]]; then
  echo "Installing Node $MAJOR"
  npm install --prefix "$FOLDER" --no-save --no-audit --no-fund "node@$MAJOR"
fi
PATH=$FOLDER/node_modules/node/bin:$PATH exec "$@"
