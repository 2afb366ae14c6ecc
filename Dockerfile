ARG NODE_IMAGE=node:24-slim

# The bundle is plain JavaScript, so one build serves every platform.
FROM --platform=$BUILDPLATFORM ${NODE_IMAGE} AS build
WORKDIR /src
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts/build.js scripts/
COPY cmd cmd
COPY src src
RUN npm run build

FROM ${NODE_IMAGE}
LABEL org.opencontainers.image.title=Plimsoll org.opencontainers.image.licenses=Apache-2.0
# The bundle needs no node_modules, and package.json only to be read as an ES module.
COPY package.json LICENSE /opt/plimsoll/
COPY --from=build /src/dist/plimsoll.js /src/dist/THIRD-PARTY-LICENSES.txt /opt/plimsoll/
COPY --from=build /src/dist/chunks /opt/plimsoll/chunks
COPY scripts/plimsoll-prestop /usr/local/bin/
RUN ln -s /opt/plimsoll/plimsoll.js /usr/local/bin/plimsoll
# The package managers are of no use here.
RUN rm -rf /usr/local/lib/node_modules /usr/local/bin/npm /usr/local/bin/npx /usr/local/bin/corepack /usr/local/bin/yarn* /opt/yarn*
# With a hundred busy connections, Node 24 would let its young heap grow by about 90 MB more.
ENV NODE_ENV=production NODE_OPTIONS=--max-semi-space-size=4
# With an arena for each thread, what the compiler has freed is neither reused nor given back.
ENV MALLOC_ARENA_MAX=1
# A number, so that the kubelet can verify runAsNonRoot.
USER 65532:65532
EXPOSE 7141
# Plimsoll is PID 1: it handles SIGTERM itself, and starts no process that would need reaping.
ENTRYPOINT ["plimsoll"]
CMD ["run"]
