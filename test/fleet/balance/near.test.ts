import { endpoint, tableOf } from '../../support/table.js';

const at = (name, zone, node) => ({ ...endpoint(name), zone, node });
const FLEET = [at('mine', 'east', 'n1'), at('next', 'east', 'n2'), at('far', 'west', 'n3')];
const preferring = (prefer, here) => tableOf(FLEET, { prefer, here, policy: 'round-robin' });

test('traffic stays in the zone, or on the node', () => {
  const zonal = preferring('zone', { zone: 'east' }).shares(100);
  expect([zonal.mine, zonal.next]).toEqual([0.5, 0.5]);
  expect(preferring('node', { node: 'n1' }).shares(100).mine).toBe(1);
});

test('the zone is learned from a backend on the same node', () => {
  expect(preferring('zone', { node: 'n3' }).shares(100).far).toBe(1);
});

test.each([{}, { zone: 'north', node: 'n9' }])('with nothing near %j, all share', (here) => {
  expect(preferring('node', here).shares(99).far).toBe(1 / 3);
});

test('an unhealthy node spills to its zone, and an unhealthy zone to the rest', () => {
  const { upstream, backend, shares } = preferring('node', { node: 'n1' });
  upstream.update(backend('mine'), { check: 'unhealthy' }, '');
  expect(shares(100).next).toBe(1);
  upstream.update(backend('next'), { check: 'unhealthy' }, '');
  expect(shares(100).far).toBe(1);
});

test('traffic spills when the near report far more load, and not for a little more', () => {
  const { report, shares } = preferring('zone', { zone: 'west' });
  report({ far: 1.4, mine: 1, next: 1 });
  expect(shares(100).far).toBe(1);
  report({ far: 3 });
  expect(shares(100).far).toBe(0);
});

test('with no reports, it spills by its own requests', () => {
  const { upstream, backend } = preferring('zone', { zone: 'west' });
  for (let i = 0; i < 73; i++) upstream.lease();
  expect(['far', 'mine', 'next'].map((name) => backend(name).inFlight)).toEqual([33, 20, 20]);
});
