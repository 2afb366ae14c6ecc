import { parseConfig } from '../../src/config/load.js';
import { parseProvider } from '../../src/inject/identity.js';
import { DEPLOYMENT, inject, objectsIn, ofKind, podOf, sidecarOf } from '../inject/support.js';
import { parentChart, render } from './support/charts.js';
import { validateObjects } from './support/schemas.js';

const IN_SHOP = { flags: ['--namespace', 'shop'] };
const named = (items) => items.find(({ name }) => name === 'plimsoll-identity');
const portsOf = ({ spec }) => spec.ingress.flatMap(({ ports }) => ports.map(({ port }) => port));

describe.each([
  ['secret', {}],
  ['cert-manager:mesh', { issuerRef: { name: 'mesh' }, secretName: 'web-deployment-plimsoll' }],
  ['csi-spiffe', {}],
  ['pod-certificate:example.com/spiffe', { signerName: 'example.com/spiffe' }],
])('with the provider %s', (flag, more) => {
  const provider = flag.split(':')[0];
  const bundles = provider === 'csi-spiffe' ? [undefined] : [undefined, 'roots'];

  test.each(bundles)('and the bundle %s, the chart and inject agree', async (trustBundle) => {
    const values = { identity: { provider, trustBundle, ...more }, inbound: { mtls: 'required' } };
    const chart = await render('web', values, IN_SHOP);
    const identity = parseProvider(flag, undefined, trustBundle);
    const text = inject(DEPLOYMENT, { config: chart.file, identity });
    const [injected] = objectsIn(text);

    const { mountPath } = named(chart.sidecar.volumeMounts);
    expect(parseConfig(chart.config).identity.key).toBe(`${mountPath}/tls.key`);
    expect(named(chart.app.volumeMounts)).toBeUndefined();
    expect(named(sidecarOf(injected).volumeMounts)).toEqual(named(chart.sidecar.volumeMounts));
    expect(named(podOf(injected).volumes)).toEqual(named(chart.pod.volumes));
    expect(ofKind('Certificate', text)[0]?.spec).toEqual(chart.one('Certificate')?.spec);
    expect(ofKind('Role', text)[0]?.rules).toEqual(chart.one('Role')?.rules);
    expect(chart.one('Certificate')?.spec.uris).toEqual(
      provider === 'cert-manager' ? ['spiffe://cluster.local/ns/shop/sa/web'] : undefined,
    );
    expect(chart.all('RoleBinding')).toHaveLength(provider === 'csi-spiffe' ? 1 : 0);
    await validateObjects(chart.objects.filter(({ kind }) => kind !== 'Certificate'));
  });
});

describe("the app's own port", () => {
  const secured = { identity: { provider: 'secret' }, inbound: { mtls: 'optional' } };

  test('is closed, and the other ports that are declared stay open', async () => {
    const app = { extraPorts: [{ containerPort: 9090 }] };
    const service = { extraPorts: [{ name: 'direct', port: 81, targetPort: 8080 }] };
    const { one } = await render('web', { ...secured, app, service });
    expect(portsOf(one('NetworkPolicy'))).toEqual([7143, 7141, 9090]);
  });

  test('is closed in a parent chart too', async () => {
    const { one } = await render('web', { plimsoll: secured }, { chart: await parentChart() });
    expect(one('NetworkPolicy').spec.podSelector).toEqual(one('Deployment').spec.selector);
    expect(portsOf(one('NetworkPolicy'))).toEqual([7143, 7141]);
  });

  test('stays open with no mtls, or if the user says so', async () => {
    for (const values of [{ inbound: { mtls: null } }, { identity: { closeAppPort: false } }])
      expect((await render('web', [secured, values])).all('NetworkPolicy')).toEqual([]);
  });

  test("cannot be the Service's", async () => {
    await expect(render('web', { ...secured, service: { targetPort: 8080 } })).rejects.toThrow(
      'would pass around inbound.mtls',
    );
  });
});

test('the injector gives each pod an identity of its own', async () => {
  const values = (provider) => ({ mode: 'injector', identity: { provider } });
  const options = { flags: ['--kube-version', '1.36.0'] };
  const { text } = await render('all', values('csi-spiffe'), options);
  expect(text).toMatch(/spiffe.csi.cert-manager.io.*PLIMSOLL_IDENTITY_CERT/s);
  await expect(render('all', values('secret'), options)).rejects.toThrow('would share one Secret');
});

test.each([
  [{ inbound: { mtls: 'required' } }, 'mtls needs identity.provider'],
  [{ identity: { provider: 'cert-manager' } }, 'needs identity.issuerRef.name'],
  [{ identity: { provider: 'pod-certificate' } }, 'needs identity.signerName'],
])('%j is refused', async (values, problem) => {
  await expect(render('web', values)).rejects.toThrow(problem);
});
