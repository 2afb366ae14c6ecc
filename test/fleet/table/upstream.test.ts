import fc from 'fast-check';
import { avoiding, endpoint, tableOf } from '../../support/table.js';

test('what is known of a backend outlives a change to its neighbours', () => {
  const { set, backend, report } = tableOf(['a', 'b']);
  report({ a: 3 });
  const before = backend('a');
  set(['c', 'a']);
  expect(backend('a')).toBe(before);
  expect(backend('a').report.value).toBe(3);
  expect(backend('b')).toBeUndefined();
});

test('a backend that leaves gets no more, and retires when its last request ends', () => {
  const { upstream, set, shares } = tableOf(['a']);
  const retired = jest.fn();
  upstream.on('retired', retired);
  const lease = upstream.lease();
  set(['b']);
  expect(shares(10).b).toBe(1);
  expect(retired).not.toHaveBeenCalled();
  lease.release();
  expect(retired.mock.calls).toEqual([[lease.backend]]);
});

test('a lease is released only once', () => {
  const { upstream, backend } = tableOf(['a']);
  const lease = upstream.lease();
  lease.release();
  lease.fail('too late');
  expect(backend('a')).toMatchObject({ inFlight: 0, failures: 0 });
});

test('there is no lease when there is no backend', () => {
  expect(tableOf([]).upstream.lease()).toBeUndefined();
});

test('a backend that fails its polls ranks behind the others, but is not removed', () => {
  const { upstream, backend, report, shares } = tableOf(['a', 'b', 'c']);
  report({ a: 0, b: 5, c: 5 });
  upstream.update(backend('a'), { poll: 'silent' });
  expect(shares(100).a).toBe(0);
  expect(upstream.lease(avoiding(backend('b'), backend('c'))).backend).toBe(backend('a'));
});

test('where most polls fail, failing them counts for nothing', () => {
  const { upstream, backend, shares } = tableOf(['a', 'b', 'c']);
  for (const name of ['a', 'b']) upstream.update(backend(name), { poll: 'silent' });
  expect(shares().c).toBeLessThan(0.4);
});

test('after any run of sets, repeats and all, the table holds the last one', () => {
  const all = ['a', 'b', 'c', 'd'].flatMap((name) =>
    ['1', '2'].map((uid) => ({ ...endpoint(name), uid })),
  );
  const byAddress = (list) => new Map(list.map((each) => [each.address.text, each]));
  fc.assert(
    fc.property(fc.array(fc.array(fc.constantFrom(...all), { maxLength: 5 })), (sets) => {
      const { upstream } = tableOf([]);
      for (const set of sets) {
        upstream.reconcile(set);
        expect(byAddress(upstream.backends.map((each) => each.endpoint))).toEqual(byAddress(set));
      }
    }),
    { numRuns: 500 },
  );
});
