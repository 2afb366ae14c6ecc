// Each way to install Plimsoll. All make or update a Deployment, with these settings.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'yaml';

const image = { repository: 'registry.example/plimsoll' };
const APP = { image: { repository: 'registry.example/shop', tag: '1.0.0' } };

/** Installs or upgrades a release. */
export function helm(space, name, values, chart = 'charts/plimsoll') {
  space.write(`${name}.json`, values);
  return space.sh(`helm upgrade --install ${name} ${chart} --values ${name}.json`);
}

export const workload = (space, name, values = {}, chart?) =>
  helm(space, name, { image, app: APP, replicaCount: 1, ...values }, chart);

export const balancer = (space, name, values, chart?) =>
  helm(space, name, { image, mode: 'balancer', replicaCount: 1, ...values }, chart);

/** A pod of the test app, with no sidecar. */
export const podTemplate = (name, container = {}) => ({
  metadata: { labels: { app: name } },
  spec: {
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    containers: [
      {
        name: 'app',
        image: 'registry.example/shop:1.0.0',
        ports: [{ name: 'http', containerPort: 8080 }],
        securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
        ...container,
      },
    ],
  },
});

/** A Deployment and its Service, as YAML. */
export const plainApp = (name, template = podTemplate(name)) =>
  [
    ['apps/v1', 'Deployment', { selector: { matchLabels: { app: name } }, template }],
    ['v1', 'Service', { selector: { app: name }, ports: [{ port: 80, targetPort: 'http' }] }],
  ]
    .map(([apiVersion, kind, spec]) => stringify({ apiVersion, kind, metadata: { name }, spec }))
    .join('---\n');

/** Does to an example what docs/reference/chart.md asks. */
export function adaptExample(space, name, more = {}) {
  const file = `manifests/examples/${name}/kustomization.yaml`;
  const example = parse(readFileSync(join(space.folder, file), 'utf8'));
  const images = [
    { name: 'app', newName: APP.image.repository, newTag: APP.image.tag },
    { name: 'plimsoll', newName: image.repository },
  ];
  space.write(file, { ...example, namespace: space.name, images, ...more });
}

export const WAYS = {
  workload: (space, settings) => workload(space, 'shop', settings),
  balancer: (space, settings) => balancer(space, 'shop', settings),
  async parent(space, settings) {
    await space.sh('helm dependency update --skip-refresh charts/example-parent');
    const plimsoll = { image, ...settings };
    const values = { image: 'registry.example/shop:1.0.0', replicaCount: 1, plimsoll };
    await helm(space, 'shop', values, 'charts/example-parent');
  },
  async kustomize(space, settings) {
    adaptExample(space, 'shop', { replicas: [{ name: 'app', count: 1 }] });
    space.write('manifests/examples/shop/plimsoll.yaml', settings);
    await space.sh('kubectl apply --kustomize manifests/examples/shop');
  },
  async inject(space, settings) {
    space.write('app.yaml', plainApp('shop'));
    space.write('plimsoll.yaml', settings);
    await space.sh(
      'plimsoll inject app.yaml --config plimsoll.yaml --image "$REGISTRY/plimsoll:0.2.0" | kubectl apply -f -',
    );
  },
};
