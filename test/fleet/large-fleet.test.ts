import { Backend } from '../../src/fleet/table/backend.js';
import { endpoint, tableOf } from '../support/table.js';
import { ejectingTable, get } from '../support/traffic.js';

const namesOf = (size) => Array.from({ length: size }, (_, index) => `pod-${index}`);

/** How often `run` reads this property of any backend. */
function readsOf(property, run) {
  const spy = jest.spyOn(Backend.prototype, property, 'get');
  try {
    run();
    return spy.mock.calls.length;
  } finally {
    spy.mockRestore();
  }
}

/** A table of which the last fifth is ejected. */
function withEjected(size, options?) {
  const table = ejectingTable(namesOf(size), options);
  const out = table.upstream.backends.slice(0.8 * size);
  for (const backend of out) table.upstream.update(backend, { ejected: true }, 'it fails');
  return { ...table, out };
}

const updateAll =
  (change) =>
  ({ upstream }) =>
    upstream.backends.forEach((backend) => upstream.update(backend, change, 'as told'));

test.each([
  ['one backend leaves', ({ set }, size) => set(namesOf(size).slice(1))],
  ['all go unhealthy', updateAll({ check: 'unhealthy' })],
  ['all are drained', updateAll({ drained: true })],
  [
    'all are set to drain',
    ({ set }, size) => set(namesOf(size).map((name) => ({ ...endpoint(name), drain: true }))),
  ],
])('when %s, the work grows no faster than the fleet', (_what, happen) => {
  const workFor = (size) => {
    const table = withEjected(size);
    return readsOf('enabled', () => happen(table, size));
  };
  expect(workFor(200)).toBeLessThan(4.5 * workFor(50));
});

test('when the cap shrinks, those that joined first come back first', () => {
  const { upstream, backend, set, ejected } = ejectingTable([...'abcdef']);
  for (const name of 'cab') upstream.update(backend(name), { ejected: true }, 'it fails');
  set([...'abcd']);
  expect(ejected()).toEqual(['b', 'c']);
});

describe.each(['hash', 'consistent-hash'])('under %s', (policy) => {
  const keyed = (key, more?) => get('/', { key, ...more });

  test('a request costs no more for many pending trials than the fleet is large', () => {
    const workFor = (size) => {
      const { upstream, out } = withEjected(size, { policy });
      for (const backend of out) upstream.offerTrial(backend, () => undefined);
      return readsOf('address', () => namesOf(5).forEach((key) => upstream.lease(keyed(key))));
    };
    expect(workFor(200)).toBeLessThan(6 * workFor(50));
  });

  test('each of many trials is made with a key that belongs to its backend', () => {
    const whole = tableOf(namesOf(20), { policy }).upstream;
    const { upstream, out } = withEjected(20, { policy });
    const tried = [];
    for (const backend of out) upstream.offerTrial(backend, (lease) => tried.push(lease));
    for (const key of namesOf(300)) {
      upstream.lease(keyed(key));
      const [trial] = tried.splice(0);
      if (!trial) continue;
      expect(trial.backend.address).toEqual(whole.lease(keyed(key)).backend.address);
      upstream.update(trial.backend, { ejected: false }, 'its trial request succeeded');
    }
    expect(out.filter(({ standing }) => standing.ejected)).toEqual([]);
  });

  test('neither a retry nor a change of health sorts the fleet again', () => {
    const { upstream } = tableOf(namesOf(200), { policy });
    const { backend } = upstream.lease(keyed('k'));
    const retry = () => upstream.lease(keyed('k', { tried: [backend] }));
    expect(readsOf('address', retry)).toBeLessThan(220);
    upstream.update(backend, { check: 'unhealthy' }, 'as told');
    expect(readsOf('address', () => upstream.lease(keyed('k')))).toBeLessThan(220);
  });
});

test('a request that comes in the middle of a change of the set leaves no stale ranking', () => {
  const { upstream, set } = tableOf(['a']);
  upstream.once('removed', () => upstream.lease());
  set(['b']);
  expect(upstream.lease().backend.address.host).toBe('b');
});
