#!/usr/bin/env bash
# Fills a folder with the build context of the shop's image, from this machine's Go, Java and Python.
set -euo pipefail
HERE=$(cd "$(dirname "$0")" && pwd)
TOOLS=$HERE/../../../.tools
ROOT=$1/root
mkdir -p "$ROOT"/{app,etc,tmp,usr/bin,usr/lib}
chmod 1777 "$ROOT/tmp"
echo 'hosts: files dns' >"$ROOT/etc/nsswitch.conf"

# It takes grpc-go from the module of the other Go tools.
CGO_ENABLED=0 go -C "$HERE/../../system/support/go-tools" build -o "$ROOT/app/shop" "$HERE/main.go"

javac -d "$ROOT/app" "$HERE/Gateway.java"
jlink --add-modules java.net.http,jdk.httpserver --output "$ROOT/java"

PYTHON=$(realpath /usr/bin/python3)
cp "$PYTHON" "$ROOT/usr/bin/python3"
cp -r "/usr/lib/${PYTHON##*/}" "$ROOT/usr/lib/"
cp -r "$HERE/frontend.py" "$TOOLS"/pypi/{gunicorn,packaging} "$ROOT/app/"

{ find "$ROOT" -name '*.so' -o -name python3 -o -name java -type f | xargs ldd 2>/dev/null || true; } |
  grep -oE '\s/(usr/)?lib[^ :]*' | sort -u | xargs cp -L --parents -t "$ROOT"

cat >"$1/Dockerfile" <<END
FROM scratch
COPY root /
WORKDIR /app
ENV PATH=/app:/java/bin:/usr/bin
USER 65532:65532
END
