import { soon } from './namespace.js';

const ENOUGH = 20;

const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);

/** Has a pod's app send POSTs to each target, on kept-alive connections and with no retries. */
export async function startLoad(space, pod, targets) {
  for (const target of targets) {
    // A Service takes a moment to learn of its first pods.
    await soon(async () =>
      expect(await space.tell(pod, 'call', target)).toMatch(/^[a-z-]+-\w+-\w{5}$/),
    );
  }
  const read = () => Promise.all(targets.map((target) => space.tell(pod, 'load', target)));
  await read();

  return {
    /** Waits for further answers from these pods, and for every pod that is stopping to have gone. */
    async expectNoLoss(servers) {
      await soon(async () => {
        const { items } = await space.get('pods');
        expect(items.filter(({ metadata }) => metadata.deletionTimestamp)).toHaveLength(0);
      });
      const before = await read();
      const loads = await soon(async () => {
        const now = await read();
        now.forEach(({ served, failed }, index) => {
          if (total(failed) > 0) return;
          expect(total(served)).toBeGreaterThan(total(before[index].served) + ENOUGH);
          expect(servers.filter(({ name }) => served[name])).not.toHaveLength(0);
        });
        return now;
      });
      const failures = loads.map(({ failed }, index) => [targets[index], failed]);
      expect(failures).toEqual(targets.map((target) => [target, {}]));
    },
  };
}
