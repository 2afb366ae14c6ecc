import { endpointSlice, startApiServer } from '../../support/api-server.js';
import { send } from '../../support/clients.js';
import { startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

let api;
beforeEach(async () => {
  api = await startApiServer();
});

const following = (service) => ({ upstreams: { orders: { service, load: false } } });

async function started(settings = following('orders')) {
  const sidecar = await startSidecar(settings, { env: { KUBECONFIG: api.kubeconfig } });
  const readiness = () => send(sidecar.probes, '/readyz');
  const becomes = (status) =>
    eventually(async () => expect((await readiness()).status).toBe(status));
  const hasProblem = (problem) =>
    eventually(async () =>
      expect((await sidecar.sidecar.status()).upstreams.at(-1).problem).toMatch(problem),
    );
  return { ...sidecar, readiness, becomes, hasProblem };
}

function publish() {
  const [ports, endpoints] = [[{ name: 'http', port: 8080 }], [{ address: '192.0.2.1' }]];
  api.apply(endpointSlice({ service: 'orders', ports, endpoints }));
}

test('a sidecar that is refused from the start is started but not ready, says why, and recovers', async () => {
  api.forbidden.add('endpointslices');
  const { probes, readiness, becomes, logs } = await started();
  expect((await send(probes, '/startupz')).status).toBe(200);
  expect(await readiness()).toMatchObject({
    status: 503,
    body: expect.stringMatching(/^- upstream orders: forbidden to list and watch endpointslices/),
  });
  expect(logs).toContainEqual(
    expect.objectContaining({ msg: 'not ready', reason: expect.stringContaining('forbidden') }),
  );
  api.forbidden.clear();
  await becomes(200);
});

test('so is one whose token is refused', async () => {
  api.rotateToken();
  expect((await (await started()).readiness()).body).toContain('the API server answered 401');
});

test('an outage after the refusal does not make it ready', async () => {
  api.forbidden.add('endpointslices');
  const { readiness, hasProblem } = await started();
  api.setAway(true);
  await hasProblem(/cannot watch/);
  expect((await readiness()).status).toBe(503);
});

test.each([
  ['orders:80', 503],
  ['orders:8080', 200],
])(
  'refused only the Service of %s, whose pods have port 8080, it answers %d',
  async (service, status) => {
    publish();
    api.forbidden.add('services');
    expect((await (await started(following(service))).readiness()).status).toBe(status);
  },
);

describe('it stays ready', () => {
  test('with the setting off', async () => {
    api.forbidden.add('endpointslices');
    const settings = { ...following('orders'), kubernetes: { requireAccess: false } };
    expect((await (await started(settings)).readiness()).status).toBe(200);
  });

  test.each([
    ['with no API server', () => api.setAway(true)],
    ['with one that fails', () => api.failNext(500, 1000)],
    ['with no such Service', () => undefined],
  ])('%s', async (_name, arrange) => {
    arrange();
    expect((await (await started()).readiness()).status).toBe(200);
  });

  test('when it is refused after it has had a set', async () => {
    publish();
    const { readiness, hasProblem } = await started();
    api.forbidden.add('endpointslices');
    api.dropConnections();
    await hasProblem(/forbidden/);
    expect((await readiness()).status).toBe(200);
  });

  test('when a reload adds an upstream that is refused', async () => {
    const { readiness, hasProblem, reload } = await started();
    api.forbidden.add('endpointslices');
    await reload({ upstreams: { ...following('orders').upstreams, more: { service: 'more' } } });
    await hasProblem(/forbidden/);
    expect((await readiness()).status).toBe(200);
  });
});
