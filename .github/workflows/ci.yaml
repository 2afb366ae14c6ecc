name: CI

on:
  pull_request:
  push:
    branches: [main]
    tags: ['v*']

permissions:
  contents: read

jobs:
  quick:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-node@v7
        with:
          node-version: 20
      - run: .ci/run quick

  slow:
    name: ${{ matrix.stage }}
    needs: quick
    strategy:
      fail-fast: false
      matrix:
        stage: [system, cluster]
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
        with:
          # The upgrade tests build an earlier release.
          fetch-depth: 0
          persist-credentials: false
      - uses: mamba-org/setup-micromamba@v3
        with:
          init-shell: none
      # The tests need Debian's packages and root. The runner has cgroup v2, so the cluster is kind's.
      - name: Run .ci/run
        run: |
          docker run --rm --privileged --network host \
            --volume "$PWD:/src" --workdir /src \
            --volume /var/run/docker.sock:/var/run/docker.sock \
            --volume /usr/libexec/docker/cli-plugins:/usr/libexec/docker/cli-plugins:ro \
            --volume "$(command -v docker):/usr/local/bin/docker:ro" \
            --volume "$(command -v kind):/usr/local/bin/kind:ro" \
            --volume "$(command -v micromamba):/usr/local/bin/micromamba:ro" \
            node:20-bookworm \
            sh -c 'git config --global --add safe.directory "*" && .ci/run ${{ matrix.stage }} --kind'

  publish:
    if: github.ref_type == 'tag'
    needs: slow
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    permissions:
      contents: read
      packages: write
    env:
      TOKEN: ${{ secrets.GITHUB_TOKEN }}
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: docker/setup-qemu-action@v4
      - uses: docker/setup-buildx-action@v4
      - name: Check that the tag is the version
        run: test "$GITHUB_REF_NAME" = "v$(jq -r .version package.json)"
      - name: Publish the image and the chart
        run: |
          image="ghcr.io/${GITHUB_REPOSITORY,,}"
          version="${GITHUB_REF_NAME#v}"
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$TOKEN"
          docker buildx build --platform linux/amd64,linux/arm64 --push --tag "$image:$version" \
            --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" .
          IMAGE=$image yq --inplace '.image.repository = strenv(IMAGE)' charts/plimsoll/values.yaml
          helm package charts/plimsoll --version "$version" --app-version "$version"
          helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$TOKEN"
          helm push "plimsoll-$version.tgz" "oci://$image/charts"
