import { parse } from 'yaml';
import { IDENTITY_FILES, parseProvider } from '../../src/inject/identity.js';
import { DEPLOYMENT, inject, ofKind, outcomeOf, podOf, removal, remove } from './support.js';

const config = `identity: ${JSON.stringify(IDENTITY_FILES)}
inbound: [{ listen: ':7143', app: 127.0.0.1:8080, mtls: required }]
`;

test.each(['secret:own', 'cert-manager:Issuer/mesh', 'csi-spiffe', 'pod-certificate:a.example/b'])(
  '--identity %s is kept by a later run, and taken out by none or --remove',
  (flag) => {
    const text = inject(DEPLOYMENT, { config, identity: parseProvider(flag) });
    expect(text).toContain('plimsoll-identity');
    expect(inject(text, { config: null })).toBe(text);
    expect(inject(text, { config, identity: false })).toBe(inject(DEPLOYMENT, { config }));
    expect(remove(text)).toBe(DEPLOYMENT);
  },
);

test('cert-manager gives workloads of one name a Secret each', () => {
  const both = `${DEPLOYMENT}---\n${DEPLOYMENT.replace('kind: Deployment', 'kind: DaemonSet')}`;
  const text = inject(both, { config, identity: parseProvider('cert-manager:mesh') });
  const mounted = ['Deployment', 'DaemonSet'].map(
    (kind) =>
      podOf(ofKind(kind, text)[0]).volumes.find(({ name }) => name === 'plimsoll-identity')
        .projected.sources[0].secret.name,
  );
  expect(mounted).toEqual(['web-deployment-plimsoll', 'web-daemonset-plimsoll']);
  expect(ofKind('Certificate', text).map(({ spec }) => spec.secretName)).toEqual(mounted);
});

test('--remove warns while mtls is on', () => {
  const notesFor = (text) => removal(inject(DEPLOYMENT, { config: text })).notes.join();
  expect(notesFor(config)).toContain('Deployment web: applying this fails calls');
  expect(notesFor(config.replace(', mtls: required }]', ' }] # mtls: required'))).toBe('');
  const caller = `${config.split('\n')[0]}\nupstreams: { orders: { service: orders, mtls: true } }\n`;
  expect(notesFor(caller)).toContain('applying this fails calls');
  expect(notesFor('upstreams: { mtls: { service: mtls, mtls: False } }\n')).toBe('');
});

test('--remove takes out a configuration that is not even YAML', () => {
  const broken = inject(DEPLOYMENT, { config }).replace('mtls: required }]', 'mtls: required');
  expect(remove(broken)).toBe(DEPLOYMENT);
});

test('--auto writes the identity section itself', () => {
  const service = `---
apiVersion: v1
kind: Service
metadata: { name: web, namespace: shop }
spec: { selector: { app: web }, ports: [{ name: http, port: 80, targetPort: 8080 }] }
`;
  const choices = { config: null, auto: true, identity: parseProvider('secret') };
  const { text, notes } = outcomeOf(DEPLOYMENT + service, choices);
  expect(parse(ofKind('ConfigMap', text)[0].data['plimsoll.yaml']).identity).toEqual(
    IDENTITY_FILES,
  );
  expect(notes.join()).toContain('needs its SVID in the Secret web-identity');
  expect(inject(text, { config: null })).toBe(text);
});

test("the identity's mount is not taken for one that the user has added", () => {
  const withFile = `${config}upstreams: { a: { servers: [a.example:443], tls: { ca: /ca/a.pem } } }\n`;
  const text = inject(DEPLOYMENT, { config: withFile, identity: parseProvider('secret') });
  expect(outcomeOf(text, { config: withFile }).notes.join()).toContain(
    'needs the files of upstreams.a.tls.ca',
  );
  expect(outcomeOf(text, { config, identity: false }).notes.join()).toContain(
    'name their provider with --identity',
  );
});

test('it says what is missing', () => {
  const notes = outcomeOf(DEPLOYMENT, { config }).notes.join();
  expect(notes).toMatch(/name their provider with --identity.*own port 8080 passes no mtls/);
  expect(() => inject(DEPLOYMENT, { identity: parseProvider('secret') })).toThrow(
    'needs this in the configuration: identity: {',
  );
  const homeless = DEPLOYMENT.replace("  namespace: 'shop'\n", '');
  expect(() => inject(homeless, { config, identity: parseProvider('cert-manager:a') })).toThrow(
    'give --namespace',
  );
  expect(() => parseProvider('cert-manager')).toThrow('--identity takes');
});
