import { parseConfig } from '../../src/config/load.js';

const mistakeIn = (upstream, listener = {}) => {
  try {
    parseConfig({ upstreams: { a: { service: 'a', ...upstream } }, listeners: [listener] });
  } catch (error) {
    return error.message;
  }
};

test.each([
  [{ policy: 'least_conn' }, 'least-requests'],
  [{ max_conns: 5 }, 'maxInFlight'],
  [{ health_check: {} }, 'check'],
  [{ check: { uri: '/' } }, 'path'],
  [{ sticky: { expires: '1h' } }, 'ttl'],
  [{ load: { path: '/a b' } }, '/a%20b'],
])('%j is answered with "%s"', (upstream, meant) => {
  expect(mistakeIn(upstream)).toContain(`did you mean "${meant}"?`);
});

test('a check with no type sends no HTTP to a port that may not speak it', () => {
  const tcp = { protocol: 'tcp' };
  expect(mistakeIn({ check: { interval: '1s' } }, tcp)).toContain('needs a type such as tcp');
  for (const check of [{ type: 'tcp' }, { path: '/' }, { port: 8080 }])
    expect(mistakeIn({ check }, tcp)).toBeUndefined();
});

test('a prefix with a star is refused, since it would match nothing', () => {
  const routes = [{ match: { prefix: '/api/*' }, upstream: 'a' }];
  expect(mistakeIn({}, { routes })).toContain('leave out the *');
});
