ARG NODE_IMAGE=node:24-slim
FROM ${NODE_IMAGE}
COPY app.js /app.mjs
USER 65532:65532
CMD ["node", "/app.mjs"]
