import fc from 'fast-check';
import { isAvailable } from '../../../src/fleet/table/availability.js';
import { endpoint, tableOf } from '../../support/table.js';

const described = fc
  .record({
    name: fc.constantFrom(...'abcdef'),
    backup: fc.boolean(),
    drain: fc.boolean(),
    down: fc.constantFrom(false, false, true),
  })
  .map(({ name, ...rest }) => ({ ...endpoint(name), ...rest }));

const change = fc.record(
  {
    ejected: fc.boolean(),
    drained: fc.boolean(),
    check: fc.constantFrom('healthy', 'unhealthy', 'unknown', undefined),
  },
  { requiredKeys: [] },
);

function counted(backends) {
  const usable = backends.filter((each) => each.enabled && each.standing.check !== 'unhealthy');
  return {
    available: backends.filter(isAvailable).length,
    usable: usable.length,
    usableEjected: usable.filter(({ standing }) => standing.ejected).length,
    ejected: backends.filter(({ standing }) => standing.ejected),
  };
}

test('after any changes, the census is what a count of the backends gives', () => {
  const step = fc.oneof(fc.array(described), fc.record({ index: fc.nat(), change }));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (steps) => {
      const { upstream, set } = tableOf([]);
      // With those that have left, of which news may still come.
      const known = [];
      upstream.on('added', (backend) => known.push(backend));
      for (const each of steps) {
        if (Array.isArray(each)) set(each);
        else if (known.length > 0)
          upstream.update(known[each.index % known.length], each.change, 'as told');
        const up = upstream.backends.filter((it) => !it.endpoint.down);
        expect(upstream.census.primaries).toEqual(counted(up.filter((it) => !it.endpoint.backup)));
        expect(upstream.census.backups).toEqual(counted(up.filter((it) => it.endpoint.backup)));
      }
    }),
    { seed: 1 },
  );
});
