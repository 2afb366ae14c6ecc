import { BLOCKS } from '../support/docs.js';
import { newNamespace } from './support/namespace.js';

const STEPS = BLOCKS.filter(
  ({ place, language }) => place.startsWith('docs/tutorial.md:') && language === 'sh',
);

test('the commands of the tutorial do what it says', async () => {
  const space = await newNamespace('tutorial');
  // The first step builds the image, which the cluster has already.
  const commands = STEPS.slice(1).map(({ text }) => `${text}echo ====\n`);
  const [, , called, examined, slowed, tapped, broken, removed] = (
    await space.sh(commands.join(''))
  ).split('====\n');

  expect(called).toMatch(/^orders-\S+ \d+ms$/m);
  expect(examined).toMatch(
    /may watch endpointslices.*report their load.*\n0 failures, 0 warnings/s,
  );
  const [, slowPod] = /^(orders-\S+) is slow/m.exec(slowed);
  const served = slowed.split('\n').filter((line) => /^orders-\S+ \d+ms$/.test(line));
  expect(served).toHaveLength(60);
  expect(served.filter((line) => line.startsWith(slowPod)).length).toBeLessThan(10);
  expect(tapped).toMatch(/try 1 .*orders-.*least-load: it had/);
  expect(broken).toMatch(/Not ready, because of \/healthz.*Upstream orders: 2 healthy/s);
  expect(removed).toContain('"orders" uninstalled');
});
