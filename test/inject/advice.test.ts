import { stringify } from 'yaml';
import { CONFIG, DEPLOYMENT, outcomeOf } from './support.js';

const notesOf = (text, config = CONFIG) => outcomeOf(text, { config, image: 'i' }).notes;
const withPod = (lines) => `${DEPLOYMENT}      ${lines}\n`;
const beside = (kind, rest, namespace = 'shop') =>
  `---\n${stringify({ apiVersion: 'v1', kind, metadata: { name: 'web', namespace }, ...rest })}`;
const policy = (spec, namespace?) => DEPLOYMENT + beside('NetworkPolicy', { spec }, namespace);

const NO_TOKEN = beside('ServiceAccount', { automountServiceAccountToken: false });
const INBOUND = 'inbound: [{ listen: ":7143", app: "127.0.0.1:8080" }]';
const checking = (target) => `readiness: { target: '${target}', checks: [/] }`;
const selecting = (operator) => ({
  podSelector: { matchExpressions: [{ key: 'app', operator, values: ['web'] }] },
  policyTypes: ['Egress'],
});

test.each([
  ['which the pod withholds', withPod('automountServiceAccountToken: false'), CONFIG],
  ['which the ServiceAccount web withholds', DEPLOYMENT + NO_TOKEN, CONFIG],
  ['those of the node', withPod('hostNetwork: true'), CONFIG],
  ['set serviceAccountName', DEPLOYMENT.replace(/.*serviceAccountName.*\n/, ''), CONFIG],
  ['shareProcessNamespace: true', DEPLOYMENT, 'report: { source: cpu }'],
  ['targetPort at 7143', DEPLOYMENT, 'inbound: [{ listen: ":7143", app: "${APP}" }]'],
  ['mount one emptyDir', DEPLOYMENT, `${CONFIG}listeners: [{ listen: unix:/run/p.sock }]`],
  ['checks[0].url', DEPLOYMENT, 'readiness: { checks: [{ type: redis, url: "redis://:pw@a" }] }'],
  [
    'readiness.target is port 3000, which no container has (they have 8080)',
    DEPLOYMENT,
    checking('http://localhost:3000'),
  ],
  ['inbound[0].app is port 81', DEPLOYMENT, INBOUND.replace('8080', '81')],
  ['of 5 is below shutdown.timeout (25s)', withPod('terminationGracePeriodSeconds: 5'), CONFIG],
  ['of 30 is below shutdown.timeout', DEPLOYMENT, 'shutdown: { timeout: 1m }'],
  ['must reach the API server', policy({ podSelector: {}, policyTypes: ['Egress'] }), CONFIG],
  ['limits its egress', policy(selecting('In')), CONFIG],
  [
    'closes port 7143',
    policy({ podSelector: {}, ingress: [{ ports: [{ port: 8080 }] }] }),
    INBOUND,
  ],
])('it says "%s"', (advice, text, config) => {
  expect(notesOf(text, config)).toContainEqual(expect.stringContaining(advice));
});

test.each([
  ['a plain Deployment', DEPLOYMENT, CONFIG],
  [
    "a pod that overrides its account's choice",
    withPod('automountServiceAccountToken: true') + NO_TOKEN,
    CONFIG,
  ],
  ['a target that a container has', DEPLOYMENT, checking('http://127.0.0.1:8080')],
  ['a target outside the pod', DEPLOYMENT, checking('http://other.example:3000')],
  ['a policy for other pods', policy(selecting('NotIn')), CONFIG],
  ['a policy in another namespace', policy(selecting('In'), 'far'), CONFIG],
  ['a policy that allows all egress', policy({ podSelector: {}, egress: [{}] }), CONFIG],
  ['a policy on ingress alone', policy({ podSelector: {} }), CONFIG],
])('it has nothing to say of %s', (_what, text, config) => {
  expect(notesOf(text, config)).toEqual([]);
});
