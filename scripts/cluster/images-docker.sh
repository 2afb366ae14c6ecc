#!/usr/bin/env bash
# Builds the tests' images with Docker, and prints their names.
set -euo pipefail

build() {
  docker build --tag "$REGISTRY/$1" "$2" >&2
  echo "$REGISTRY/$1"
}

build plimsoll:0.2.0 .
build shop:1.0.0 test/cluster/app
build orders:1.0.0 test/cluster/app
test/cluster/shop/assemble.sh "$STATE/shop" >&2
build polyglot:1.0.0 "$STATE/shop"
shopt -s nullglob
for tree in "$RELEASED_TREES"/*; do build "plimsoll:released-${tree##*/}" "$tree"; done
