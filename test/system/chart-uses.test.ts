import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parse } from 'yaml';
import { plimsoll, ROOT } from '../support/command.js';
import { PAGES, read } from '../support/docs.js';
import { tempFile } from '../support/files.js';
import { mounted, trustDomain } from '../support/identities.js';
import {
  ALL_VALUES,
  CHART,
  example,
  helm,
  parentChart,
  render,
  valueFlags,
} from './support/charts.js';
import { validateObjects } from './support/schemas.js';

const DOCUMENTED = PAGES.flatMap((page) =>
  [...read(page).matchAll(/^```yaml\n(# values\.yaml.*?)^```/gms)].map(([, text], index) => [
    `example ${index + 1} of ${page}`,
    { values: parse(text) },
  ]),
);

const USES = [
  ['the default values', {}],
  ['a workload', { values: example('shop') }],
  ['a workload with every option', { values: ALL_VALUES }],
  [
    'a worker with no port',
    { values: [example('shop'), { app: { port: 0 }, readiness: { checks: [] } }] },
  ],
  [
    'a plain sidecar on an old cluster',
    { values: [example('shop'), { nativeSidecar: false }], version: '1.25' },
  ],
  ['a balancer', { values: [example('balancer'), { networkPolicy: { enabled: true } }] }],
  ['a UDP balancer', { values: [example('balancer'), { listener: { protocol: 'udp' } }] }],
  ['a parent chart', { parent: true }],
  [
    'a parent chart whose pods do not roll',
    { values: { plimsoll: { rollOnConfigChange: false } } },
  ],
  ['a balancer that scales', { values: [example('balancer'), { autoscaling: { enabled: true } }] }],
  ...DOCUMENTED.filter(([, { values }]) => values.mode !== 'injector'),
];

/** Only a pod has the files of an identity, so this issues one in their place. */
async function withIdentity(file) {
  const { files } = mounted(await (await trustDomain()).svid('shop/web'));
  return file.replaceAll('/var/run/secrets/plimsoll', dirname(files.cert));
}

test.each(USES)(
  '%s: Helm, the Kubernetes schemas and plimsoll validate accept it',
  async (_, { values = {}, version, parent = 'plimsoll' in Object(values) }) => {
    const chart = parent ? await parentChart() : CHART;
    const flags = version ? ['--kube-version', version] : [];
    const [{ objects, sidecar, file }] = await Promise.all([
      render('shop', values, { chart, flags }),
      helm('lint', '--strict', chart, ...valueFlags(values), ...flags),
    ]);

    const env = { DATABASE_URL: 'postgres://app@db.example/app' };
    const config = values.identity ? await withIdentity(file) : file;
    const [validated] = await Promise.all([
      plimsoll(['validate', '--config', tempFile('plimsoll.yaml', config)], { env }).exited,
      // Kubernetes has no schema for the Prometheus Operator's kind, or for cert-manager's.
      validateObjects(
        objects.filter(({ kind }) => kind !== 'PodMonitor' && kind !== 'Certificate'),
        version,
      ),
    ]);
    expect(validated).toMatchObject({ code: 0, stderr: '' });
    expect(sidecar.securityContext.readOnlyRootFilesystem).toBe(true);
  },
);

test('the docs have examples of values', () => {
  expect(DOCUMENTED.length).toBeGreaterThanOrEqual(3);
});

test('the schemas refuse a misspelt field that the chart passes through', async () => {
  const { all } = await render('shop', { tolerations: [{ kee: 'web' }] });
  await expect(validateObjects(all('Deployment'))).rejects.toThrow(/'kee' was unexpected/);
});

test("the chart and its default image carry the package's version", async () => {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect(parse(await helm('show', 'chart', CHART))).toMatchObject({ version, appVersion: version });
});
