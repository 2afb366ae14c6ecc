import { connect, createServer } from 'node:net';
import { endpointSlice, startApiServer } from '../support/api-server.js';
import { hostAndPort, rawClient, send, tally } from '../support/clients.js';
import { runSidecar } from '../support/command.js';
import { deadAddress, httpServer, recordingServer, serve } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { useBrowser } from './support/browser.js';

const visit = useBrowser();

async function twoBackends(settings = {}) {
  const [a, b] = [await recordingServer('a'), await recordingServer('b')];
  const orders = { servers: [a.address, b.address], load: false, policy: 'round-robin' };
  return { a, b, ...(await runSidecar({ upstreams: { orders }, ...settings })) };
}

/** What `kubectl port-forward` does: the same bytes, from another port of localhost. */
async function portForward(address) {
  const { port } = await serve(
    createServer((near) => {
      const far = connect(hostAndPort(address)).on('error', () => near.destroy());
      near
        .on('close', () => far.destroy())
        .pipe(far)
        .pipe(near);
    }),
  );
  return `localhost:${port}`;
}

const focused = (page) => page.evaluate(() => document.activeElement.ariaLabel);

test('through a port-forward, and by keyboard alone, a backend is drained and restored', async () => {
  const { a, admin, proxy } = await twoBackends();
  const address = await portForward(admin);
  const { page, text, errors, requested } = await visit(address);
  await eventually(async () => expect(await text()).toContain('2 healthy'));

  await eventually(async () => {
    await page.keyboard.press('Tab');
    expect(await focused(page)).toBe(`Drain ${a.address}`);
  });
  await page.keyboard.press('Enter');
  await eventually(async () => expect(await focused(page)).toBe(`Restore ${a.address}`));
  expect(await tally(proxy, 4)).toEqual({ b: 4 });

  // The focus outlasts the refreshes that bring the traffic and its chart.
  await page.getByRole('img', { name: 'Share in the last minute: at most 100%' }).waitFor();
  expect(await text('tbody')).toContain(`${a.address} draining drained by an operator`);
  await page.keyboard.press('Space');
  await eventually(async () => expect(await text('#changes')).toContain('restored by an operator'));
  expect(await tally(proxy, 4)).toEqual({ a: 2, b: 2 });

  expect(errors).toEqual([]);
  expect(requested.filter((url) => !url.startsWith(`http://${address}/`))).toEqual([]);
});

test('it warns of a tunnel that carries gRPC, and says what to do', async () => {
  const listeners = [{ listen: '127.0.0.1:0', protocol: 'tcp' }];
  const { admin, proxy } = await twoBackends({ listeners });
  await rawClient(proxy, 'PRI * HTTP/2.0\r\n');
  const { text } = await visit(admin);
  await eventually(async () =>
    expect(await text()).toMatch(/carries gRPC.*To mend it: .*protocol: http/),
  );
});

test("at a phone's width it names its pod, shows a reload, and needs no scrolling sideways", async () => {
  const orders = {
    servers: [(await recordingServer()).address],
    load: false,
    fallback: await deadAddress(),
  };
  const { admin, child } = await runSidecar(
    { upstreams: { orders } },
    { env: { HOSTNAME: 'shop-7d9f8b6c5-x2x4z' } },
  );
  child.kill('SIGHUP');
  const { page, text } = await visit(admin, { viewport: { width: 360, height: 740 } });
  for (const wanted of [
    'shop-7d9f8b6c5-x2x4z',
    'configuration: reloaded',
    'cannot be reached: connection refused',
  ])
    await eventually(async () => expect(await text()).toContain(wanted));
  const beyond = () =>
    [...document.querySelectorAll('td, th, button')].filter(
      (it) => it.getBoundingClientRect().right > innerWidth,
    ).length;
  expect(await page.evaluate(beyond)).toBe(0);
});

test('it asks before the last healthy backend is drained, and says when the sidecar has gone', async () => {
  const { a, b, admin, proxy, child } = await twoBackends();
  const { page, text } = await visit(admin);
  const questions = [];
  page.on('dialog', (dialog) => questions.push(dialog.message()) && dialog.dismiss());
  await page.getByLabel(`Drain ${a.address}`).click();
  await page.getByLabel(`Restore ${a.address}`).waitFor();
  await page.getByLabel(`Drain ${b.address}`).click();
  expect(questions).toEqual([expect.stringContaining('No other backend of orders is healthy')]);
  expect((await send(proxy)).body).toBe('b');

  child.kill('SIGKILL');
  await eventually(async () => expect(await text()).toContain('The sidecar does not answer'));
});

describe('the Drain button', () => {
  test('drains at a double click', async () => {
    const { a, admin, status } = await twoBackends();
    const { page, requested } = await visit(admin);
    await page.getByLabel(`Drain ${a.address}`).dblclick({ delay: 150 });
    await page.getByLabel(`Restore ${a.address}`).waitFor();
    expect(requested.filter((url) => url.endsWith('/drain'))).toHaveLength(1);
    expect((await status()).upstreams[0].backends[0].drained).toBe(true);
  });

  test('stays under the pointer while a banner comes and goes', async () => {
    const { a, admin } = await twoBackends();
    const { page } = await visit(admin);
    let error = 'a mistake\nand another';
    await page.route('**/api/status', async (route) => {
      const status = await (await route.fetch()).json();
      await route.fulfill({ json: { ...status, config: { ...status.config, error } } });
    });
    const [button, banner] = [page.getByLabel(`Drain ${a.address}`), page.locator('#mistakes')];
    await banner.waitFor();
    await button.hover();
    const { y } = await button.boundingBox();
    for (error of [null, 'one\ntwo\nthree\nfour\nfive']) {
      await banner.waitFor({ state: error ? 'visible' : 'hidden' });
      expect(Math.abs((await button.boundingBox()).y - y)).toBeLessThan(2);
    }
    await page.unrouteAll({ behavior: 'ignoreErrors' });
  });

  test('says that it failed only until the drain is seen to hold', async () => {
    const { a, admin } = await twoBackends();
    const { page, text } = await visit(admin);
    await page.route('**/drain', (route) => route.abort());
    await page.getByLabel(`Drain ${a.address}`).click();
    await eventually(async () => expect(await text()).toContain('Could not drain'));
    await send(admin, `/api/upstreams/orders/backends/${a.address}/drain`, { method: 'PUT' });
    await page.getByLabel(`Restore ${a.address}`).waitFor();
    expect(await text()).not.toContain('Could not drain');
  });
});

test('a frozen sidecar is not shown as ready, on the page or in its title', async () => {
  const { admin, child } = await twoBackends();
  const { page, text } = await visit(admin);
  const says = (state) =>
    eventually(async () => {
      expect(await text('#verdict')).toBe(state);
      expect(await page.title()).toMatch(RegExp(`^${state} · `));
    });
  await says('Ready');
  child.kill('SIGSTOP');
  await says('No answer').finally(() => child.kill('SIGCONT'));
  await says('Ready');
});

test('a check that hangs is named, and a route shows what its filters did', async () => {
  const app = await httpServer(() => undefined);
  const routes = [{ name: 'closed', upstream: 'orders', access: { deny: '127.0.0.0/8' } }];
  const { admin, proxy } = await twoBackends({
    readiness: { target: app.url, timeout: '1h', checks: ['/hangs'] },
    listeners: [{ listen: '127.0.0.1:0', routes }],
  });
  await tally(proxy, 3);
  const { text } = await visit(admin);
  await eventually(async () => expect(await text()).toContain('wait /hangs has not answered yet'));
  expect(await text('.routes tbody')).toMatch(/^closed \* .* 3 0 - 3 by access/);
});

test('with a token, it shows nothing until it is given the right one', async () => {
  const { a, admin } = await twoBackends({ admin: { listen: '127.0.0.1:0', token: 'sesame' } });
  const { page, text, response, requested } = await visit(admin);
  const signIn = async (token) => {
    await page.getByLabel('needs its token').fill(token);
    await page.keyboard.press('Enter');
  };
  expect(response.status()).toBe(401);
  await signIn('barley');
  await eventually(async () => expect(await text()).toContain('That token was refused'));
  expect(await page.content()).not.toContain(a.address);

  await signIn('sesame');
  await page.getByLabel(`Drain ${a.address}`).click();
  await page.getByLabel(`Restore ${a.address}`).waitFor();
  expect(requested.join()).not.toContain('sesame');
});

test('a page of another origin can neither drain a backend nor frame the page', async () => {
  const { a, admin, status } = await twoBackends();
  const other = await httpServer((_request, response) =>
    response.setHeader('Content-Type', 'text/html').end(`<iframe src="http://${admin}/"></iframe>`),
  );
  const { page } = await visit(other.address);
  const attempt = (url) =>
    fetch(url, { method: 'PUT' }).then(
      () => 'sent',
      () => 'refused',
    );
  const url = `http://${admin}/api/upstreams/orders/backends/${a.address}/drain`;
  expect(await page.evaluate(attempt, url)).toBe('refused');
  expect((await status()).upstreams[0].backends[0].state).toBe('healthy');
  expect(await page.frames()[1].title()).not.toContain('Plimsoll');
});

describe('over a Service', () => {
  async function serviceOf(endpoints) {
    const api = await startApiServer();
    api.apply(endpointSlice({ service: 'orders', ports: [{ name: 'http', port: 9 }], endpoints }));
    const upstreams = { orders: { service: 'orders', load: false } };
    return runSidecar({ upstreams }, { env: { KUBECONFIG: api.kubeconfig } });
  }

  test('markup in a name stays text', async () => {
    const markup = '<img src=x onerror="alert(1)"></script>&amp;';
    const { admin } = await serviceOf([{ address: '127.0.0.1', pod: markup, zone: markup }]);
    const { page, text, errors } = await visit(admin);
    await eventually(async () =>
      expect(await text('tbody')).toContain(`${markup} 127.0.0.1:9 · ${markup}`),
    );
    expect(await text('#changes')).toContain(markup);
    expect([await page.locator('img').count(), errors]).toEqual([0, []]);
  });

  test('of 1,000 backends it draws a page, leads with the odd one, and finds any', async () => {
    const addressOf = (index) => `127.0.${1 + (index >> 8)}.${index & 255}`;
    const { admin } = await serviceOf(
      Array.from({ length: 1000 }, (_, i) => ({ address: addressOf(i), pod: `pod-${i}` })),
    );
    const drain = `/api/upstreams/orders/backends/${addressOf(777)}:9/drain`;
    await send(admin, drain, { method: 'PUT' });
    const { page, text, errors } = await visit(admin);
    const names = () => page.locator('tbody .name').allInnerTexts();

    await eventually(async () => expect(await text()).toContain('999 healthy, 1 draining'));
    expect(await names()).toEqual(['pod-777', ...Array.from({ length: 49 }, (_, i) => `pod-${i}`)]);
    await page.getByRole('button', { name: 'Next' }).click();
    expect(await text('.pager')).toContain('51 to 100 of 1000');
    expect((await names())[0]).toBe('pod-49');

    await page.keyboard.press('/');
    await page.keyboard.type('pod-999');
    expect(await names()).toEqual(['pod-999']);
    expect(errors).toEqual([]);
  });

  test("on a phone, a filter's match and the next page are on the screen", async () => {
    const { admin } = await serviceOf(
      Array.from({ length: 120 }, (_, i) => ({ address: `127.0.1.${i + 1}`, pod: `pod-${i}` })),
    );
    const { page, text } = await visit(admin, { viewport: { width: 360, height: 500 } });
    const first = page.locator('tbody .name').first();
    const seen = async () => {
      const { y, height } = await first.boundingBox();
      return y >= 0 && y + height <= 500 && first.innerText();
    };
    await page.getByRole('button', { name: 'Next' }).click();
    expect(await seen()).toBe('pod-50');

    await page.getByLabel('Filter').fill('orders pod-77');
    expect(await seen()).toBe('pod-77');
    await page.getByLabel('Filter').fill('billing');
    expect(await text('main')).toBe('Nothing matches the filter.');
  });
});

test.each(['light', 'dark'])('in %s, all text has the contrast of WCAG AA', async (colorScheme) => {
  const app = await httpServer(({ url }, response) =>
    response.writeHead(url === '/' ? 200 : 500).end(),
  );
  const checks = ['/', '/broken', { path: '/extra', optional: true }];
  const servers = [app.address, { address: '127.0.0.1:9', down: true }];
  const { admin } = await runSidecar({
    upstreams: { orders: { servers, check: { path: '/broken' } } },
    readiness: { target: app.url, checks },
  });
  const { page, text } = await visit(admin, { colorScheme });
  await eventually(async () => expect(await text()).toContain('its check fails'));

  const { isDark, ratios } = await page.evaluate(() => {
    const canvas = new OffscreenCanvas(1, 1).getContext('2d', { willReadFrequently: true });
    const luminanceOf = (...layers) => {
      for (const colour of layers)
        Object.assign(canvas, { fillStyle: colour }).fillRect(0, 0, 1, 1);
      const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map(
        (byte) => ((byte / 255 + 0.055) / 1.055) ** 2.4,
      );
      return 0.2126 * r + 0.7152 * g + 0.0722 * b;
    };
    const behind = (node) =>
      node ? [...behind(node.parentElement), getComputedStyle(node).backgroundColor] : [];
    const ratioOf = (node) => {
      const pair = [luminanceOf(...behind(node)), luminanceOf(getComputedStyle(node).color)];
      return (Math.max(...pair) + 0.05) / (Math.min(...pair) + 0.05);
    };
    const leaves = [...document.querySelectorAll('body :not(:has(*))')];
    return {
      isDark: luminanceOf(...behind(document.body)) < 0.5,
      ratios: leaves
        .filter((node) => node.checkVisibility() && node.textContent)
        .map((node) => [node.textContent, ratioOf(node)]),
    };
  });
  expect(isDark).toBe(colorScheme === 'dark');
  expect(ratios.length).toBeGreaterThan(30);
  expect(ratios.filter(([, ratio]) => ratio < 4.5)).toEqual([]);
});
