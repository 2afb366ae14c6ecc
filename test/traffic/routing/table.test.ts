import fc from 'fast-check';
import { RE2JS, RE2Set } from 're2js';
import { parseConfig } from '../../../src/config/load.js';
import { routeTable } from '../../../src/traffic/routing/table.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const guard = (index) => ({ maxBody: `${index + 1}KiB` });

const ODD_PATH = `/x/a%252Fb;x/..%2F//C\\d/%2e%2e/e/${'%C3%89'.repeat(100)}`;

/** Gives the index of the route that takes a request, -1 for none, or 'refused'. */
function tableOf(routes) {
  const { listeners } = parseConfig({
    listeners: [{ routes: routes.map((route) => ({ upstream: 'app', ...route })) }],
    upstreams: { app: { service: 'app' } },
  });
  const choose = routeTable(
    listeners[0].routes.map((config, index) => ({ config, choose: () => index })),
    () => -1,
  );
  return (request) => {
    const chosen = choose({
      method: 'GET',
      target: '/',
      host: 'a',
      fields: [],
      peer: {},
      ...request,
    });
    return typeof chosen === 'number' ? chosen : 'refused';
  };
}

function callsOf(owner, method, run) {
  const spy = jest.spyOn(owner, method);
  try {
    run();
    return spy.mock.calls.length;
  } finally {
    spy.mockRestore();
  }
}

test.each(['prefix', 'exact', 'regex'])(
  'an odd path is folded no more often for 200 guarded %s routes than for one',
  (kind) => {
    const foldsWith = (count) => {
      const route = tableOf(times(count, (i) => ({ match: { [kind]: `/r${i}` }, ...guard(i) })));
      return callsOf(String.prototype, 'toLowerCase', () => route({ target: ODD_PATH }));
    };
    expect(foldsWith(1)).toBeGreaterThan(1);
    expect(foldsWith(200)).toBe(foldsWith(1));
  },
);

test.each([
  ['an odd path', (i) => ({ regex: `/r${i}/.*x$` }), { target: ODD_PATH }],
  ['a plain path', (i) => ({ regex: `^/r${i}/` }), { target: '/other' }],
  ['a header', (i) => ({ headers: { 'X-A': { regex: `v${i}$` } } }), { fields: ['x-a', 'w'] }],
])('32 regular expressions read %s no more often than one does', (_what, matchOf, request) => {
  const passesWith = (count) => {
    const route = tableOf(times(count, (i) => ({ match: matchOf(i), ...guard(i) })));
    return callsOf(RE2Set.prototype, 'match', () => route(request));
  };
  expect(passesWith(1)).toBeGreaterThan(0);
  expect(passesWith(32)).toBe(passesWith(1));
});

test('the first route whose expression matches by itself takes the request', () => {
  const joined = (...choices) =>
    fc.tuple(...choices.map((each) => fc.constantFrom(...each))).map((parts) => parts.join(''));
  const source = joined(
    ['^/', '/', '^?/', '(?i)^/', '^/b|/', '^/*', '\\b'],
    ['a', 'ab', '[ab]{2}', '(a|b)', '\\d+'],
    ['', '$', '/', '\\b', '/.*1$'],
  );
  const path = joined(['/a', '/b', '/A', '/1', '/c'], ['', 'b', '/a', '/ab'], ['', '/', '/1']);
  const sources = fc.array(source, { minLength: 1, maxLength: 100, size: 'max' });
  fc.assert(
    fc.property(sources, fc.array(path), (all, targets) => {
      const route = tableOf(all.map((regex) => ({ match: { regex } })));
      const alone = all.map((regex) => RE2JS.compile(regex));
      for (const target of targets)
        expect(route({ target })).toBe(alone.findIndex((each) => each.matcher(target).find()));
    }),
    { numRuns: 40, seed: 1 },
  );
});

test('the last of many guarded expressions is matched, and guarded in other spellings', () => {
  const route = tableOf(times(100, (i) => ({ match: { regex: `/r${i}/a$` }, ...guard(i) })));
  const targets = ['/x/r99/a', '/x/R99/a', '/r99/a/', '/r99%2Fa', '/r100/a'];
  expect(targets.map((target) => route({ target }))).toEqual([
    99,
    'refused',
    'refused',
    'refused',
    -1,
  ]);
});

test('the headers are read once, however many routes ask for one', () => {
  const readsWith = (count) => {
    let reads = 0;
    const fields = new Proxy(times(50, () => ['X-Other', 'v']).flat(), {
      get: (all, key) => (reads++, all[key]),
    });
    tableOf(times(count, (i) => ({ match: { headers: { [`x-${i}`]: 'v' } } })))({ fields });
    return reads;
  };
  expect(readsWith(200)).toBe(readsWith(1));
});

test('the lines of a header are matched as one value, in any case of its name', () => {
  const route = tableOf([
    { match: { headers: { 'X-A': '1, 2' } } },
    { match: { headers: { 'x-a': { regex: '^2' } } } },
    { match: { headers: { 'X-a': { present: true } } } },
  ]);
  const lines = [['x-a', '1', 'X-B', '3', 'X-A', '2'], ['X-A', '2'], ['X-A', ''], []];
  expect(lines.map((fields) => route({ fields }))).toEqual([0, 1, 2, -1]);
});
