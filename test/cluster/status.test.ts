import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { onCleanup } from '../support/cleanup.js';
import { useBrowser } from '../system/support/browser.js';
import { program } from '../system/support/programs.js';
import { newNamespace, soon } from './support/namespace.js';
import { workload } from './support/ways.js';

const ZONE = 'topology.kubernetes.io/zone';
const visit = useBrowser();

async function portForward({ folder }, pod) {
  const args = ['--kubeconfig', join(folder, 'kubeconfig'), 'port-forward', pod.name, ':7142'];
  const child = spawn(program('kubectl'), [...args, '--address=127.0.0.1']);
  onCleanup(() => child.kill());
  let output = '';
  child.stdout.on('data', (data) => (output += data));
  return soon(() => /from (127.0.0.1:\d+)/.exec(output)[1]);
}

test("an operator sees a pod's page through kubectl, and many pods in one table", async () => {
  const space = await newNamespace('status');
  await space.kubectl('label', 'nodes', `--selector=!${ZONE}`, `${ZONE}=zone-a`);
  const zone = (await space.get('nodes')).items[0].metadata.labels[ZONE];
  await workload(space, 'orders', { replicaCount: 2 });
  // Nothing listens on the port of this check, so every caller finds both pods in trouble.
  const upstreams = {
    orders: { service: 'orders' },
    checked: { service: 'orders', check: { type: 'tcp', port: 9 } },
  };
  await workload(space, 'shop', { replicaCount: 2, upstreams });
  const [[order], [shop]] = [await space.rolledOut('orders'), await space.rolledOut('shop')];

  const { page, text, errors } = await visit(await portForward(space, shop));
  const card = page.getByRole('region', { name: 'Upstream orders' });
  await soon(async () => expect(await text()).toMatch(RegExp(`${order.name} \\S+ · ${zone}`)));
  expect(await page.title()).toBe(`Ready · ${shop.name} · Plimsoll`);
  await card.getByLabel(`Drain ${order.name}`).click();
  await card.getByLabel(`Restore ${order.name}`).waitFor();
  expect(errors).toEqual([]);

  const table = async (flags = '') =>
    (await space.sh(`plimsoll status --selector '!none' ${flags} || true`)).replaceAll(/ +/g, ' ');
  await soon(async () => {
    const printed = await table();
    expect(printed).toContain('4 pods: 4 ready');
    expect(printed).toContain(`orders.${space.name}: 2 backends, most callers find 2 in trouble`);
    expect(printed).toContain(`${order.name} 2 of 2 its check fails`);
  });
  expect(await table('--admin 127.0.0.1:9')).toContain(
    `${shop.name} unreachable - nothing listens on its port 9`,
  );
});
