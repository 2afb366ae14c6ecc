import { endpointSlice, startApiServer } from '../support/api-server.js';
import { start } from '../support/command.js';
import { eventually } from '../support/wait.js';
import { program } from './support/programs.js';

const ORDERS = '--selector=kubernetes.io/service-name=orders';

let api;
beforeEach(async () => {
  api = await startApiServer();
});

function getSlices(...args) {
  const command = ['--kubeconfig', api.kubeconfig, 'get', 'endpointslices', ...args];
  return start(program('kubectl'), command);
}

function slice(name, address, rest?) {
  const ports = [{ name: 'http', port: 8080 }];
  return endpointSlice({ name, service: 'orders', ports, endpoints: [{ address }], ...rest });
}

describe('kubectl, through the API server stand-in,', () => {
  it('lists the slices of one Service in one namespace, page by page', async () => {
    const wanted = [slice('orders-a', '127.0.0.2'), slice('orders-b', '127.0.0.3')];
    wanted.forEach(api.apply);
    api.apply(slice('search-a', '127.0.0.4', { service: 'search' }));
    api.apply(slice('orders-c', '127.0.0.5', { namespace: 'shop' }));

    const { stdout, ...result } = await getSlices(ORDERS, '--chunk-size=1', '--output=json').exited;

    expect(result).toEqual({ code: 0, stderr: '' });
    expect(JSON.parse(stdout).items).toMatchObject(wanted);
    expect(api.requests.filter(({ url }) => url.includes('continue='))).toHaveLength(1);
  });

  it('watches slices come, change and go', async () => {
    api.apply(slice('orders-a', '127.0.0.2'));
    const line = '{.type} {.object.metadata.name} {.object.endpoints[0].addresses[0]}{"\\n"}';
    const watch = getSlices(ORDERS, '--watch', '--output-watch-events', `-o=jsonpath=${line}`);
    await eventually(() => expect(api.watchers()).toBe(1));

    api.apply(slice('orders-b', '127.0.0.3'));
    api.apply(slice('search-a', '127.0.0.4', { service: 'search' }));
    api.apply(slice('orders-a', '127.0.0.5'));
    api.remove('orders-b');
    api.closeWatches();

    const { code, stdout } = await watch.exited;
    expect(stdout.trimEnd().split('\n')).toEqual([
      'ADDED orders-a 127.0.0.2',
      'ADDED orders-b 127.0.0.3',
      'MODIFIED orders-a 127.0.0.5',
      'DELETED orders-b 127.0.0.3',
    ]);
    expect(code).toBe(0);
  });

  it('understands a refusal', async () => {
    api.failNext(403);

    const { code, stderr } = await getSlices().exited;

    expect(stderr).toContain('Error from server (Forbidden)');
    expect(code).toBe(1);
  });

  it('is refused with a wrong token', async () => {
    const { code, stderr } = await getSlices('--token=wrong').exited;

    expect(stderr).toContain('You must be logged in to the server');
    expect(code).toBe(1);
  });
});
