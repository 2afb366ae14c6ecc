import fc from 'fast-check';
import { parse } from 'yaml';
import { withValue } from '../../src/config/with-value.js';
import { parseConfig } from '../../src/config/load.js';
import { ValidationError } from '../../src/config/mistake.js';
import { CONFIGURATIONS } from '../support/docs.js';
import { load, mistakes, pathsIn } from './support.js';

/** Each mistake as `line key`. */
const placesIn = (text) =>
  mistakes(text)
    .split('\n')
    .map((line) => /^plimsoll\.yaml:(\d+): (\S+): /.exec(line).slice(1).join(' '));

const upstream = (settings) => `upstreams: { a: { service: a, ${settings} } }`;
const check = (settings) => `readiness: { target: "http://app", checks: [${settings}] }`;

test('mistakes of single settings and between settings come together, in the order of the file', () => {
  expect(
    placesIn(`shutdown: { delay: 1m }
listeners:
  - listen: 127.0.0.1:7142
    colour: red
    routes:
      - { upstream: nope, match: { prefix: /a, exact: /b, methods: [] } }
      - { timeouts: { idle: 5 } }
  - { listen: 127.0.0.1:53, protocol: udp, upstream: b, udp: { idle: long } }
upstreams:
  a:
    service: a
    servers: [192.0.2.1:80, nope, 192.0.2.1:80]
    policy: hash
    load: { interval: "\${UNSET}" }
  b: { service: b, slowStart: 5, slowStart: 5s, strict: no, sticky: true }
readiness:
  cache: 5
  checks:
    - { name: x, path: /, rise: 0 }
    - { name: x, type: redis, url: "redis://a", timeout: 9s, user: [] }
report: { source: requests, rateLimit: none }
`),
  ).toEqual([
    '1 shutdown.delay',
    '3 listeners[0].listen',
    '4 listeners[0].colour',
    '6 listeners[0].routes[0].match.methods',
    '6 listeners[0].routes[0].match',
    '6 listeners[0].routes[0].upstream',
    '7 listeners[0].routes[1].timeouts.idle',
    '7 listeners[0].routes[1]',
    '8 listeners[1].udp.idle',
    '10 upstreams.a',
    '10 upstreams.a.hashKey',
    '12 upstreams.a.servers[1]',
    '12 upstreams.a.servers[2]',
    '14 upstreams.a.load.interval',
    '15 upstreams.b.slowStart',
    '15 upstreams.b.strict',
    '15 upstreams.b.sticky',
    '17 readiness.cache',
    '19 readiness.checks[0].rise',
    '19 readiness.checks[0]',
    '20 readiness.checks[1].user',
    '20 readiness.checks[1].name',
    '20 readiness.checks[1].timeout',
    '21 report.rateLimit',
    '21 report.source',
  ]);
});

test.each([
  ['upstreams: { a: { servce: a } }', 'upstreams.a.servce'],
  ['upstreams: { a: { service: A! } }', 'upstreams.a.service'],
  [upstream('policy: hsh, hashKey: ip'), 'upstreams.a.policy'],
  ['shutdown: { delay: 30s, timeout: 60 }', 'shutdown.timeout'],
  ['shutdown: { delay: 30s, timeot: 60s }', 'shutdown.timeot'],
  ['inbound: [{ listen: ":7143", ap: "a:1" }]', 'inbound[0].ap'],
  ['readiness: { target: app, checks: [/] }', 'readiness.target'],
  [check('{ timeout: 5s, intervall: 9s }'), 'readiness.checks[0].intervall'],
  ['readiness: { checks: [{ type: mysql, url: nope }] }', 'readiness.checks[0].url'],
  ['upstreams: { a: 1 }\nlisteners: [{ upstream: a, protocol: tcp }]', 'upstreams.a'],
  [
    `{ ${upstream('sticky: true')}, listeners: [{ protocol: tcp }, { protocol: tcp, listen: "[::1]:1" }] }`,
    'upstreams.a.sticky',
  ],
])('one mistake begets no other: %j', (text, key) => {
  expect(placesIn(text)).toEqual([`1 ${key}`]);
});

test('any damage to the examples gives mistakes, and never a crash', () => {
  const junk = fc.constantFrom(null, '', '?', '${UNSET}', 0, true, [], [[]], [null], {}, { a: {} });
  const damaged = fc
    .constantFrom(...CONFIGURATIONS.map(({ text }) => parse(text, { merge: true })))
    .chain((example) =>
      fc
        .array(fc.tuple(fc.constantFrom(...pathsIn(example)), junk), { maxLength: 3 })
        .map((edits) => edits.reduce((all, [path, value]) => withValue(all, path, value), example)),
    );
  const property = fc.property(damaged, (document) => {
    try {
      parseConfig(document);
    } catch (error) {
      if (!(error instanceof ValidationError)) throw error;
      expect(new Set(error.message.split('\n')).size).toBe(error.list.length);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test.each([
  [upstream('policy: round_robin'), 'found "round_robin"; did you mean "round-robin"?'],
  ['log: { level: INFO }', 'did you mean "info"? Letter case matters.'],
  [upstream('slowStart: 5 s'), 'did you mean "5s"? It has a space'],
  [upstream('fallback: “a:80”'), 'did you mean "a:80"? Its quotation marks are curly.'],
  [upstream('fallback: ａ:80'), 'did you mean "a:80"? It has characters that only look like'],
  [upstream('fallback: "https://a:443"'), 'did you mean "a:443"? TLS has a setting of its own'],
  [upstream('strict: no'), 'found "no"; did you mean "false"?'],
  ['upstreams: { a: { service: Orders } }', 'did you mean "orders"? Letter case matters.'],
  ['readiness: { target: "app:8080" }', 'did you mean "http://app:8080"?'],
  [check('healthz'), 'did you mean "/healthz"?'],
  ['limits: { connections: 10.000 }', 'expected a whole number from 1 to 1000000, found "10.000"'],
  ['limits: { connections: 1.25e1 }', 'expected a whole number'],
  [upstream('sticky: { secret: "${KEY:none}" }'), 'secret: a variable is written ${NAME} or'],
  [upstream('sticky: { secret: "${A:-${B}}" }'), 'secret: a variable is written ${NAME} or'],
  [upstream('fallback: "${A}:${B}"'), 'the environment variable A is not set'],
  [upstream('fallback: "${A}:${B}"'), 'the environment variable B is not set'],
  ['admin: { listen: 127.0.0.1:7141 }', '127.0.0.1:7141 is also given to probes.listen, as :7141'],
  ['probes: { listen: 0.0.0.0:7142 }', 'is also given to probes.listen, as 0.0.0.0:7142'],
  ['inbound: [{ listen: ":80", app: 127.0.0.1:80 }]', 'listen: is the port of the app itself'],
  ['apiVersion: v1\nkind: ConfigMap', ':1: this is a Kubernetes object'],
  [check('{ type: postgress }'), 'unknown type "postgress"; did you mean "postgres"?'],
  [`${upstream('')}\nlisteners: [{ upstream: A }]`, 'no upstream "A"; did you mean "a"?'],
  [upstream('load: { timeout: 0s }'), 'must be at least 1ms, found "0s"'],
  ['inbound: [{ listen: ":7143" }]', 'inbound[0].app: is required; expected an address'],
  ['readiness: { checks: /healthz }', 'expected a list, found "/healthz"'],
  ['log: debug', 'expected a section of settings, found "debug"'],
  ['log:\nlevel: debug', 'level: unknown setting; did you mean to indent it under "log"?'],
  ['log.level: debug', 'write "level" on a line of its own, indented under "log"'],
  ['log: { level:debug }', 'log.level:…: a colon and a space must stand between'],
  ['log:\n  level:debug\n  access: true', ':2: a space must follow the colon'],
  [
    'log:\n\u00a0\u00a0level: debug',
    '\\u00a0\\u00a0level: unknown setting; it has a no-break space',
  ],
  ['log: { level: ${LEVEL} }', ':1: quote a value that has ${NAME}'],
  ['log:\n<<<<<<< HEAD\n  level: info\n=======\n', ':2: this is the marker of a merge conflict'],
  [Buffer.from('log: {}\n# caf\xe9\n', 'latin1'), ':2: the file is not UTF-8 or UTF-16'],
])('the message for %j names the cause', (text, message) => {
  expect(mistakes(text)).toContain(message);
});

test.each([
  'probes: { listen: 127.0.0.2:7142 }',
  'probes: { listen: 0.0.0.0:80 }\nadmin: { listen: "[::1]:80" }',
  `${upstream('')}\nlisteners: [{ listen: 127.0.0.1:7141, protocol: udp }]`,
  'inbound: [{ listen: 192.0.2.1:80, app: 127.0.0.1:80 }]',
])('one port number may serve twice where the system allows it: %j', (text) => {
  expect(() => load(text)).not.toThrow();
});

test('a mistake in an anchor is told at the line where it is written', () => {
  const text = 'x-a: &a\n  slowStart: 5\nupstreams:\n  b:\n    <<: *a\n    service: b';
  expect(placesIn(text)).toEqual(['2 upstreams.b.slowStart']);
});

test('both of two sections of one name are checked', () => {
  const text = 'log: { level: loud }\nlog: { access: 2 }';
  expect(placesIn(text)).toEqual(['1 log.level', '2 log', '2 log.access']);
});

test('past a hundred, mistakes are counted', () => {
  const lines = mistakes(`listeners: [${'1,'.repeat(150)}]`).split('\n');
  expect(lines.slice(99)).toEqual([expect.stringContaining('listeners[99]'), 'and 50 more']);
});

const redis = (line) => `readiness:\n  checks:\n    - type: redis\n      ${line}\n      port: 0`;

test.each([
  'hunter2',
  redis('password: "${hunter2"'),
  redis('password: *hunter2'),
  redis('password: !hunter2'),
  redis('password: @hunter2'),
  redis('password: |hunter2'),
  redis('password: "\\hunter2"'),
  redis('password: [hunter2]'),
  redis('password:hunter2'),
  redis('pasword: hunter2'),
  redis('password: hunter2\n      password: hunter2'),
  redis('address: redis://:hunter2@db'),
  check('{ type: redis, password:hunter2 }'),
  check('{ type: redis, password hunter2 }'),
  check('password=hunter2'),
  check('{ headers: { X-Key:hunter2 } }'),
  check('{ headers: X-Key hunter2 }'),
  check('{ url: "http://a/?key=hunter2", path: / }'),
  check('{ type: upstream, upstream: "${SECRET}" }'),
  check('{ expect: { body: { regex: "(${SECRET}" } } }'),
  upstream('tls: { cert: a.crt, key: "${SECRET}" }'),
  upstream('tls: { cert: a.crt, key: hunter2 }'),
  upstream('sticky: secret:hunter2'),
])('the message for %j shows no secret', (text) => {
  expect(mistakes(text, {}, { SECRET: 'hunter2' })).not.toContain('unter2');
});

const laughs = Array.from({ length: 30 }, (_, n) => `&a${n + 1} [*a${n}, *a${n}]`);

test.each([
  [':2: the nesting is deeper than 100 levels', `log: {}\nx-a: ${'['.repeat(1e6)}`],
  [':2: the nesting is deeper than 100 levels', `x-a:\n${'- '.repeat(1e5)}a`],
  [':2: aliases expand to more than 4 MiB', `log: {}\nx-a: [&a0 a, ${laughs}]`],
  [':1: this alias is inside its own anchor', 'upstreams: &a { a: *a }'],
])('past a limit: %s', (message, text) => {
  expect(mistakes(text)).toBe(`plimsoll.yaml${message}`);
});
