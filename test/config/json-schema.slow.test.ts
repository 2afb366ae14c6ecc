import Ajv from 'ajv';
import { parse } from 'yaml';
import { parseDocument } from '../../src/config/document.js';
import { parseConfig } from '../../src/config/load.js';
import { schema } from '../../src/config/schema/index.js';
import { CONFIGURATIONS, read } from '../support/docs.js';
import { mistakes } from './support.js';

const ajv = new Ajv({ strictKeywords: true, allErrors: true, jsonPointers: true });
const validate = ajv.compile(JSON.parse(read('docs/plimsoll.schema.json')));

/** Where an editor would complain. */
function complaintsAbout(text) {
  validate(parse(text, { merge: true }));
  return (validate.errors ?? []).map(({ dataPath, params }) =>
    [dataPath, params.additionalProperty ?? params.missingProperty ?? []].flat().join('/'),
  );
}

const upstream = (settings) => `upstreams: { a: { service: a, ${settings} } }`;
const check = (settings) => `readiness: { target: "http://app", checks: [${settings}] }`;

test.each(CONFIGURATIONS)('it accepts the example at $place', ({ text }) => {
  expect(complaintsAbout(text)).toEqual([]);
});

test.each([
  'upstreams:\nreadiness:\nlog: { level: }',
  '{ "$schema": "plimsoll.schema.json", "x-note": [1] }',
  'log: { level: "${LEVEL}", access: "${ACCESS:-true}" }',
  upstream('load: { budget: "7", port: "${PORT}", interval: "${N}ms" }'),
  upstream('load: false, passive: "true", retry: { statuses: [503, 5xx] }'),
  upstream('check: { type: tcp, interval: 1s }'),
  check('/, { path: /, headers: { X-N: 1 } }, { type: group, checks: [/, { type: tcp }] }'),
])('it accepts %j', (text) => {
  expect(complaintsAbout(text)).toEqual([]);
});

test.each([
  ['upstream: {}', '/upstream'],
  ['log: { level: loud }', '/log/level'],
  ['log: { access: yes }', '/log/access'],
  ['shutdown: { delay: 5 }', '/shutdown/delay'],
  ['shutdown: { delay: 5 s }', '/shutdown/delay'],
  ['probes: { listen: 7141 }', '/probes/listen'],
  ['listeners: { listen: ":80" }', '/listeners'],
  ['inbound: [{ listen: ":7143" }]', '/inbound/0/app'],
  ['upstreams: { a: { servers: [192.0.2.1] } }', '/upstreams/a/servers/0'],
  [
    'upstreams: { a: { servers: [{ address: "a:1", wieght: 2 }] } }',
    '/upstreams/a/servers/0/wieght',
  ],
  ['upstreams: { a: { service: a/b } }', '/upstreams/a/service'],
  [upstream('load: { port: 70000 }'), '/upstreams/a/load/port'],
  [upstream('load: { intervall: 1s }'), '/upstreams/a/load/intervall'],
  [upstream('retry: { budget: 0.2 }'), '/upstreams/a/retry/budget'],
  [upstream('check: { rise: 0 }'), '/upstreams/a/check/rise'],
  [check('{ path: healthz }'), '/readiness/checks/0/path'],
  [check('{ type: smtp }'), '/readiness/checks/0/type'],
  [check('{ type: tcp, path: / }'), '/readiness/checks/0/path'],
  [check('{ type: dns }'), '/readiness/checks/0/host'],
  [check('{ path: /, optinal: true }'), '/readiness/checks/0/optinal'],
])('it refuses %j at %s, as validate does', (text, place) => {
  expect(complaintsAbout(text)).toContain(place);
  expect(mistakes(text)).toContain(
    place
      .slice(1)
      .replace(/\/(\d)/g, '[$1]')
      .replaceAll('/', '.'),
  );
});

test('it accepts each single value that validate does, in every setting', () => {
  const VALUES = [
    0,
    1,
    200,
    1.5,
    true,
    null,
    'a',
    '1',
    '2s',
    '20%',
    '/a',
    ':80',
    'a:80',
    'http://a:80',
  ];
  /** For each setting: a function that puts a value there, in a document with little else. */
  function* places(setting, put) {
    const { anyOf = [], items, properties = {}, additionalProperties, title } = setting;
    if (title) yield { put, values: [...VALUES, ...(setting.enum ?? [])] };
    for (const each of anyOf) yield* places(each, put);
    if (items) yield* places(items, (value) => put([value]));
    if (additionalProperties) yield* places(additionalProperties, (value) => put({ a: value }));
    const type = properties.type && { type: properties.type.default };
    for (const [key, each] of Object.entries(properties)) {
      yield* places(each, (value) => put({ ...type, [key]: value }));
    }
  }
  const faultsOf = (text) => {
    try {
      return parseConfig(parseDocument('', text).value) && [];
    } catch (error) {
      return error.list.map(({ path }) => `/${path.join('/')}`);
    }
  };

  const all = [...places(schema.description, (value) => value)];
  expect(all.length).toBeGreaterThan(300);
  for (const { put, values } of all) {
    for (const text of values.map((value) => JSON.stringify(put(value)))) {
      const complaints = complaintsAbout(text);
      const faults = complaints.length > 0 ? faultsOf(text) : [];
      // A condition that fails is also told at the section around it.
      const unfounded = complaints.filter((place) => !faults.some((it) => it.startsWith(place)));
      expect({ text, unfounded }).toEqual({ text, unfounded: [] });
    }
  }
});
