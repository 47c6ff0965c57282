ARG BASE_IMAGE=node:24-bookworm-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY src src
# DuckDB stays in the image, as the controller runs the queries of --check with it.
RUN npm run build \
    && npm prune --omit=dev --ignore-scripts \
    && rm -rf dist/.tsbuildinfo \
    && find dist node_modules -type f \( -name '*.d.ts' -o -name '*.map' \) -delete

FROM ${BASE_IMAGE}
ENV NODE_ENV=production
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
USER 1000:1000
# Node is process 1 and handles SIGTERM itself. It sizes its workers and their heaps from the container's limits.
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
CMD ["--help"]
