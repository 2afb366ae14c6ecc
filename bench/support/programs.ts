import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const SYSTEM = [...(process.env.PATH ?? '').split(delimiter), '/usr/local/sbin', '/usr/sbin'];

const onPath = (name: string): string[] => SYSTEM.map((folder) => join(folder, name));

const PLACES = {
  caddy: onPath('caddy'),
  etcd: [join(ROOT, '.tools/conda/bin/etcd'), ...onPath('etcd')],
  h2load: onPath('h2load'),
  haproxy: onPath('haproxy'),
  nginx: onPath('nginx'),
  'nginx-mainline': [join(ROOT, '.tools/peers/sbin/nginx')],
  python3: onPath('python3'),
  traefik: [join(ROOT, '.tools/peers/bin/traefik')],
  wrk: onPath('wrk'),
  // The wheel's launcher in bin/ works only with its folder on Python's path.
  envoy: [join(ROOT, '.tools/pypi/envoy/_bin/envoy')],
  'kube-apiserver': [join(ROOT, '.tools/conda/bin/kube-apiserver')],
  plimsoll: [join(ROOT, 'dist/plimsoll.js')],
  // Python packages, each a folder.
  grpcio: [join(ROOT, '.tools/pypi/grpc')],
  gunicorn: [join(ROOT, '.tools/pypi/gunicorn')],
  sglang_router: [join(ROOT, '.tools/routers/sglang_router')],
  vllm_router: [join(ROOT, '.tools/routers/vllm_router')],
};

export type Program = keyof typeof PLACES;

export function locate(name: Program): string {
  const path = PLACES[name].find((place) => existsSync(place));
  if (path) return path;
  const remedy = name === 'plimsoll' ? 'npm run build' : 'scripts/install-test-tools.sh';
  throw new Error(`${name} is missing: run ${remedy}`);
}
