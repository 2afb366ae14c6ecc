import { refusalFor } from '../../../src/observe/admin/guard.js';
import { parseConfig } from '../../../src/config/load.js';
import { send } from '../../support/clients.js';
import { recordingServer } from '../../support/servers.js';
import { FREE, proxyTo } from '../../support/sidecar.js';

const access = (admin) => parseConfig({ admin }).admin;
const statusFor = ({ host, ...headers }, admin = {}) =>
  refusalFor({ host, fields: Object.entries(headers).flat() }, access(admin))?.status ?? 200;

describe('on loopback', () => {
  test.each(['localhost', 'localhost:51234', 'LOCALHOST:80', '127.0.0.1:9', '[::1]:8080'])(
    'the Host %s is its own, at any port',
    (host) => expect(statusFor({ host })).toBe(200),
  );

  test.each([
    'shop.example',
    'localhost.shop.example:7142',
    '127.0.0.1.shop.example',
    'localhost@shop.example',
    '192.0.2.1:7142',
    ':7142',
    '',
  ])('the Host "%s" is foreign', (host) => expect(statusFor({ host })).toBe(403));

  test.each([
    ['http://localhost:9000', 200],
    ['http://localhost:9001', 403],
    ['http://localhost', 403],
    ['http://shop.example:9000', 403],
    ['null', 403],
    ['', 403],
  ])('at localhost:9000, the Origin "%s" gets %d', (origin, status) => {
    expect(statusFor({ host: 'localhost:9000', origin })).toBe(status);
  });
});

describe('beyond loopback', () => {
  const admin = { listen: ':7142', token: 'sesame' };

  test.each([undefined, ''])('a token of %j is a mistake', (token) => {
    expect(() => access({ ...admin, token })).toThrow('admin.token must be set');
  });

  test.each([
    ['192.0.2.1:7142', 'Bearer sesame', 200],
    ['[2001:db8::1]:7142', 'bearer sesame', 200],
    ['shop.example:7142', 'Bearer sesame', 403],
    ['192.0.2.1:7142', 'Bearer sesam', 401],
    ['192.0.2.1:7142', 'sesame', 401],
    ['localhost:7142', undefined, 401],
  ])('%s with %j gets %d', (host, authorization, status) => {
    expect(statusFor({ host, authorization }, admin)).toBe(status);
  });
});

test('a refused request learns nothing and changes nothing', async () => {
  const pod = await recordingServer();
  const { admin, backends } = await proxyTo(pod, {}, { admin: { ...FREE, token: 'sesame' } });
  const authorization = 'Bearer sesame';

  for (const [headers, status] of [
    [{}, 401],
    [{ authorization, host: 'shop.example' }, 403],
    [{ authorization, origin: 'http://shop.example' }, 403],
  ]) {
    for (const [method, path] of [
      ['GET', '/api/status'],
      ['GET', '/api/upstreams'],
      ['PUT', '/api/prestop'],
      ['PUT', `/api/upstreams/orders/backends/${pod.address}/drain`],
    ]) {
      const answer = await send(admin, path, { method, headers });
      expect(answer).toMatchObject({ status, body: expect.not.stringContaining(pod.address) });
    }
  }
  expect(await backends()).toMatchObject([{ state: 'healthy' }]);
  const { status, body } = await send(admin, '/api/status', { headers: { authorization } });
  expect({ status, body }).toEqual({ status: 200, body: expect.not.stringContaining('sesame') });
});
