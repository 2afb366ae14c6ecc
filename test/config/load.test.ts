import { loadConfig } from '../../src/config/load.js';
import { tempFile } from '../support/files.js';
import { load, mistakes } from './support.js';

const SMALLEST = `upstreams:
  orders: { service: orders }
readiness:
  target: http://127.0.0.1:8080
  checks: [/, /path1, /path2]
`;

describe('defaults', () => {
  test('the smallest file gets the documented values', () => {
    const config = load(SMALLEST);
    expect(config).toMatchObject({
      listeners: [{ listen: { text: '127.0.0.1:7140' }, protocol: 'http' }],
      probes: { listen: { text: ':7141' } },
      admin: { listen: { text: '127.0.0.1:7142' } },
      readiness: { timeout: 800, cache: 500 },
      shutdown: { delay: 0, timeout: 25_000 },
      log: { level: 'info', access: false },
    });
    expect(config.upstreams.get('orders')).toMatchObject({
      policy: 'least-load',
      load: { path: '/load_average/', interval: 250, timeout: 100, budget: 50 },
      retry: { attempts: 2 },
      timeouts: { connect: 1000, headers: 60_000, idle: 3_600_000 },
    });
  });

  test.each([
    ['readiness alone', 'readiness: { target: "http://127.0.0.1:1", checks: [/] }'],
    ['an empty list of them', 'listeners: []\nupstreams: { a: { servers: [192.0.2.1:80] } }'],
    ['empty sections', 'upstreams:\nreadiness:\nlog:\n'],
  ])('there is no listener with %s', (_name, content) => {
    expect(load(content).listeners).toEqual([]);
  });
});

describe('precedence', () => {
  const file = 'log: { level: warn }';
  const env = { PLIMSOLL_LOG_LEVEL: 'error' };

  test('flags, then environment, then file', () => {
    expect(load(file).log.level).toBe('warn');
    expect(load(file, {}, env).log.level).toBe('error');
    expect(load(file, { 'log-level': 'debug' }, env).log.level).toBe('debug');
  });

  test('PLIMSOLL_CONFIG names the file, unless --config does', () => {
    const other = { PLIMSOLL_CONFIG: tempFile('other.json', '{"log": {"level": "debug"}}') };
    expect(loadConfig({}, other).log.level).toBe('debug');
    expect(load(file, {}, other).log.level).toBe('warn');
  });

  test('a Service named plimsoll and empty variables change nothing', () => {
    const injected = {
      PLIMSOLL_PORT: 'tcp://192.0.2.1:80',
      PLIMSOLL_SERVICE_HOST: '192.0.2.1',
      PLIMSOLL_ADMIN_PORT: 'tcp://192.0.2.1:80',
      PLIMSOLL_LOG_LEVEL: '',
    };
    expect(load(file, {}, injected)).toEqual(load(file));
  });

  test('flags alone make a configuration', () => {
    const config = loadConfig(
      {
        service: ['orders.shop:http'],
        upstream: ['legacy=192.0.2.1:80,192.0.2.2:80'],
        target: 'http://127.0.0.1:8080',
        check: ['/a', '/b'],
      },
      {},
    );
    expect(config.upstreams.get('orders').service).toEqual({
      name: 'orders',
      namespace: 'shop',
      port: 'http',
      portNumbers: 'ifSeveral',
    });
    expect(config.upstreams.get('legacy').servers).toHaveLength(2);
    expect(config.readiness.checks).toHaveLength(2);
  });

  test("a flag replaces an upstream's source and keeps its other settings", () => {
    const content = 'upstreams: { a: { service: a, policy: lowest-report } }';
    expect(load(content, { upstream: ['a=192.0.2.1:80'] }).upstreams.get('a')).toMatchObject({
      service: undefined,
      policy: 'lowest-report',
    });
  });
});

describe('variables in values', () => {
  const content = 'upstreams: { a: { servers: ["${HOST:-192.0.2.1}:${PORT}"] } }';
  const serverOf = (env) => load(content, {}, env).upstreams.get('a').servers[0].address.text;

  test('come from the environment, or their default', () => {
    expect(serverOf({ PORT: '81' })).toBe('192.0.2.1:81');
    expect(serverOf({ PORT: '81', HOST: '192.0.2.9' })).toBe('192.0.2.9:81');
  });

  test('must be set', () => {
    expect(mistakes(content)).toContain('servers[0]: the environment variable PORT is not set');
  });

  test('are escaped with a second $', () => {
    const escaped = 'upstreams: { a: { service: a, sticky: { secret: "$${A}$" } } }';
    expect(load(escaped).upstreams.get('a').sticky.secret).toBe('${A}$');
  });

  test('are never shown', () => {
    expect(mistakes(content, {}, { PORT: 'hunter2' })).not.toContain('hunter2');
  });
});

describe('mistakes', () => {
  const upstream = (settings) => `upstreams: { a: { servers: [192.0.2.1:80], ${settings} } }`;

  test.each([
    [upstream('load: { budget: 5s }'), 'upstreams.a.load.budget: expected a whole number'],
    [upstream('load: { port: 80x }'), 'upstreams.a.load.port: expected a whole number'],
    [upstream('load: { port: 0x50 }'), 'upstreams.a.load.port: expected a whole number'],
    [
      upstream('load: { interval: 250 }'),
      'upstreams.a.load.interval: expected a duration with a unit',
    ],
    [upstream('load: { interval: 0s }'), 'upstreams.a.load.interval: must be at least 1ms'],
    [upstream('timeouts: { idle: 9999h }'), 'upstreams.a.timeouts.idle: expected a duration'],
    [
      upstream('load: { intervall: 1s }'),
      'load.intervall: unknown setting; did you mean "interval"?',
    ],
    [upstream('service: a'), 'upstreams.a: needs exactly one of'],
    [upstream('policy: fastest'), 'upstreams.a.policy: expected one of least-load'],
    [upstream('policy: lowest-report, load: false'), 'lowest-report needs load reports'],
    ['log: { access: "no" }', 'log.access: expected true or false'],
    ['log: { access: 0 }', 'log.access: expected true or false'],
    ['log: { access: "" }', 'log.access: expected true or false'],
    ['log: { level: { a: { b: 1 } } }', 'log.level: expected one of'],
    ['limits: { memory: 512Mi }', 'did you mean "512MiB"?'],
    ['cache: { size: 4096 }', 'did you mean "4096B"?'],
    ['log: loud', 'log: expected a section of settings'],
    ['Log: {}', 'did you mean "log"? Letter case matters.'],
    ['__proto__: { x: 1 }', '__proto__: unknown setting'],
    ['- a', 'expected a section of settings, found a list'],
    ['upstreams: { a: { servers: [192.0.2.1] } }', 'upstreams.a.servers[0]: expected an address'],
    ['upstreams: { a: { servers: [192.0.2.300:80] } }', 'servers[0]: expected an address'],
    ['upstreams: { a: { servers: [{ address: 192.0.2.1:80, wieght: 2 }] } }', 'servers[0].wieght'],
    ['upstreams: { a: { servers: [192.0.2.1:80, 192.0.2.1:80] } }', 'is listed twice'],
    ['upstreams: { a: { service: ../secrets } }', 'upstreams.a.service: expected a Service'],
    ['listeners: [{ listen: ":80" }]', 'listeners[0].listen: a listener beyond loopback must set'],
    ['listeners: [{ routes: [{ upstream: nope }] }]', 'routes[0].upstream: no upstream "nope"'],
    ['listeners: [{}, {}]', 'listeners[1].listen: 127.0.0.1:7140 is also given to listeners[0]'],
    ['readiness: { checks: [/] }', 'readiness.checks[0]: needs a server'],
    ['shutdown: { delay: 30s }', 'shutdown.delay: must be shorter than shutdown.timeout'],
    ['log: {}\nlog: {}', 'plimsoll.yaml:2: log: the key is repeated; it is also on line 1'],
    ['log:\n\tlevel: info', 'plimsoll.yaml:2: YAML does not allow tabs'],
    ['log: {}\n---\nlog: {}', 'more than one YAML document'],
    ['# nothing', 'the file holds no settings'],
    ['log: [', 'not valid YAML or JSON'],
  ])('%s', (content, message) => {
    expect(mistakes(content)).toContain(message);
  });

  test('all are reported at once, each with its origin', () => {
    const content = 'upstreams:\n  a:\n    servers:\n      - nope\nshutdown:\n  delay: 5\n';
    const lines = mistakes(content, { check: ['x y'] }, { PLIMSOLL_LOG_LEVEL: 'loud' }).split('\n');
    expect(lines.map((line) => line.split(': ', 2).join(' '))).toEqual([
      'plimsoll.yaml:4 upstreams.a.servers[0]',
      'plimsoll.yaml:6 shutdown.delay',
      '--check readiness.checks[0]',
      'PLIMSOLL_LOG_LEVEL log.level',
    ]);
  });

  test('a file that is too large, or expands without end, is refused', () => {
    expect(mistakes('#'.repeat(2 << 20))).toContain('larger than 1 MiB');
    const levels = Array.from({ length: 30 }, (_, i) => `a${i + 1}: &a${i + 1} [*a${i}, *a${i}]`);
    expect(mistakes(['a0: &a0 x', ...levels].join('\n'))).toMatch(/alias/i);
  });
});

describe('files as people save them', () => {
  test.each([
    ['a byte-order mark', `\ufeff${SMALLEST}`],
    ['CRLF', SMALLEST.replaceAll('\n', '\r\n')],
    ['UTF-16LE', Buffer.from(`\ufeff${SMALLEST}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${SMALLEST}`, 'utf16le').swap16()],
    ['document markers', `---\n${SMALLEST}---\n`],
  ])('%s', (_name, content) => {
    expect(JSON.stringify(load(content))).toBe(JSON.stringify(load(SMALLEST)));
    expect(load(content).upstreams).toEqual(load(SMALLEST).upstreams);
  });

  test.each([
    ['servers: ["HTTP://a:81/"]', 'servers: [a:81]'],
    ['servers: ["http://[::1]"]', 'servers: ["[::1]:80"]'],
    ['dns: http://a.example', 'dns: a.example:80'],
    ['service: "http://a.shop:80/"', 'service: a.shop:80'],
    ['service: a, maxInFlight: 1e+06', 'service: a, maxInFlight: 1000000'],
    ['service: a, maxInFlight: 12.0', 'service: a, maxInFlight: 12'],
    [
      'service: a, policy: hash, hashKey: ip, hashLoadBound: 1.25E+00',
      'service: a, policy: hash, hashKey: ip, hashLoadBound: 1.25',
    ],
    ['service: a, load: null, retry: , check: ~', 'service: a'],
  ])('%s', (written, plain) => {
    const read = (settings) => load(`upstreams: { a: { ${settings} } }`).upstreams;
    expect(read(written)).toEqual(read(plain));
  });

  test('dotted names, merge keys, quoted numbers and http:// before an address', () => {
    const { upstreams } = load(`upstreams:
      a.shop: &base { servers: ["http://192.0.2.1:80/"], load: { budget: "7" } }
      b.shop: { <<: *base }`);
    expect([...upstreams.keys()]).toEqual(['a.shop', 'b.shop']);
    expect(upstreams.get('b.shop')).toMatchObject({
      servers: [{ address: { text: '192.0.2.1:80' } }],
      load: { budget: 7 },
    });
  });
});
