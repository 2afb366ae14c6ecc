// The same requests go to nginx and to Plimsoll, configured alike. docs/guides/nginx.md lists what is meant to differ.
import { createHash } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { parse } from 'yaml';
import { begin, send } from '../support/clients.js';
import { ROOT, runSidecar } from '../support/command.js';
import { BLOCKS } from '../support/docs.js';
import { tempFile, tempFolder } from '../support/files.js';
import { settingsFor } from '../support/filters.js';
import { deadAddress, recordingServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { startDaemon } from './support/daemon.js';
import { startNginx } from './support/nginx.js';
import { program } from './support/programs.js';

const COMPARED =
  /^(x-(?!forwarded)|www-authenticate|content-range|strict-transport|location|set-cookie|content-disposition)/;
const only = (headers) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => COMPARED.test(name)));

const salted = (password, salt) =>
  Buffer.concat([
    createHash('sha1')
      .update(password + salt)
      .digest(),
    Buffer.from(salt),
  ]).toString('base64');
const HTPASSWD = `ann:{SSHA}${salted('secret', 'salt')}\n`;
const login = (auth) => ({ auth });
const post = (size, headers) => ({ method: 'POST', body: 'x'.repeat(size), headers });

/** It obeys the query: `status`, `body`, `hang`, and any other parameter of two letters or more as a header. */
function obedientApp() {
  return recordingServer('', ({ url, headers }, response) => {
    const query = Object.fromEntries(new URL(headers['x-say'] ?? url, 'http://a').searchParams);
    const { status = 200, hang, body = 'from the app' } = query;
    const fields = Object.fromEntries(Object.entries(query).filter(([name]) => name.length > 1));
    if (hang === undefined) response.writeHead(Number(status), fields).end(body);
    else response.writeHead(200).write('x'.repeat(100_000));
  });
}

function folderWith(files) {
  const root = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(join(root, name, '..'), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return root;
}

/** What the client and the app have seen. The bodies of a proxy's own errors and redirects are its own affair. */
async function story(address, app, requests) {
  const answers = [];
  for (const request of requests) {
    const [path, options = {}] = [request].flat();
    const headers = { host: 'Shop.example', ...options.headers };
    if (path.includes('hang')) {
      const { request: open, answer } = begin(address, { path, headers });
      open.end();
      (await answer).on('error', () => undefined);
      continue;
    }
    const { status, body, headers: got } = await send(address, path, { ...options, headers });
    const isOwn = status >= 300 && /^(<html>|plimsoll: |$)/.test(body);
    answers.push({ path, status, headers: only(got), body: isOwn ? '' : body });
  }
  const seen = app.requests.splice(0).filter(({ body }) => body);
  return {
    answers,
    seen: seen.map(({ method, url, headers, body }) => [method, url, only(headers), body.length]),
  };
}

const CASES = {
  access: () => ({
    nginx: `set_real_ip_from 127.0.0.1; real_ip_header X-Forwarded-For;
      location / { deny 192.0.2.7; allow 192.0.2.0/24; deny all; PASS }`,
    port: { trustedProxies: '127.0.0.1' },
    routes: { access: { deny: '192.0.2.7', allow: '192.0.2.0/24' } },
    requests: ['192.0.2.1', '192.0.2.7', '198.51.100.1'].map((ip) => [
      '/',
      { headers: { 'x-forwarded-for': ip } },
    ]),
    statuses: [200, 403, 403],
  }),
  'a guarded prefix': () => ({
    nginx: 'location /in { deny all; } location / { PASS }',
    routes: { match: { prefix: '/in' }, access: { allow: [] } },
    requests: ['/in', '//in/a', '/%69n', '/a/../in', '/a/%2e%2e/in/', '/out'],
    statuses: [403, 403, 403, 403, 403, 200],
  }),
  rateLimit: () => ({
    http: 'limit_req_zone $http_x_user zone=a:1m rate=1r/m;',
    nginx: 'location / { limit_req zone=a burst=2 nodelay; limit_req_status 429; PASS }',
    routes: { rateLimit: { rate: '1/m', burst: 2, key: 'header:x-user' } },
    requests: [...'aaaab', '', '', '', ''].map((user) =>
      ['/', { headers: { 'x-user': user } }].slice(0, user ? 2 : 1),
    ),
    statuses: [200, 200, 200, 429, 200, 200, 200, 200, 200],
  }),
  concurrency: () => ({
    http: 'limit_conn_zone $arg_x zone=a:1m;',
    nginx: 'location / { limit_conn a 1; limit_conn_status 429; proxy_buffering off; PASS }',
    routes: { concurrency: { max: 1, key: 'query:x' } },
    requests: ['/?x=1&hang', '/?x=1', '/?x=2', '/'],
    statuses: [429, 200, 200],
  }),
  bandwidth: () => ({
    nginx: 'location / { limit_rate 100; limit_rate_after 1k; PASS }',
    routes: { bandwidth: { rate: '100B/s', after: '1KiB' } },
    requests: ['/'],
    statuses: [200],
  }),
  maxBody: () => ({
    nginx: 'location / { client_max_body_size 1k; PASS }',
    routes: { maxBody: '1KiB' },
    requests: [{}, { 'transfer-encoding': 'chunked' }].flatMap((headers) =>
      [1024, 1025].map((size) => ['/', post(size, headers)]),
    ),
    statuses: [200, 413, 200, 413],
  }),
  'basic auth': () => {
    const file = tempFile('htpasswd', HTPASSWD);
    return {
      nginx: `location / { auth_basic shop; auth_basic_user_file ${file}; PASS }`,
      routes: { auth: { basic: { file, realm: 'shop' } } },
      requests: [
        '/',
        ...['ann:secret', 'ann:wrong', 'bob:secret'].map((each) => ['/', login(each)]),
      ],
      statuses: [401, 200, 401, 401],
    };
  },
  'a subrequest': (judge) => ({
    nginx: `location / { auth_request /auth; auth_request_set $user $upstream_http_x_user;
        proxy_set_header X-User $user; PASS }
      location = /auth { proxy_pass ${judge.url}; proxy_pass_request_body off; proxy_set_header Content-Length ""; }`,
    routes: { auth: { request: { url: judge.url, copyHeaders: 'X-User' } } },
    requests: [
      'x-user=ann',
      'status=204',
      'status=401&www-authenticate=Bearer&body=',
      'status=403&body=',
      'status=503',
    ].map((query) => ['/', { headers: { 'x-user': 'root', 'x-say': `/?${query}` } }]),
    statuses: [200, 204, 401, 403, 500],
  }),
  'signed links': () => ({
    nginx: `location /p/ { secure_link_secret mySecret; if ($secure_link = "") { return 403; } rewrite ^ /p/$secure_link break; PASS }
      location /s/ { secure_link $arg_md5,$arg_expires; secure_link_md5 "$secure_link_expires$uri$remote_addr secret";
        if ($secure_link = "") { return 403; } if ($secure_link = "0") { return 410; } PASS }`,
    routes: [
      { match: { prefix: '/p' }, signedLink: { secret: 'mySecret', form: 'nginx' } },
      { match: { prefix: '/s' }, signedLink: { secret: 'secret', form: 'nginx-expiring' } },
    ],
    requests: [
      ...['index', 'other'].map((name) => `/p/a53bee08a4bf0bbea978ddf736363a12/${name}.html`),
      ...['link', 'other'].map(
        (name) => `/s/${name}?md5=_e4Nc3iduzkWRm01TBBNYw&expires=2147483647`,
      ),
      `/s/a%20b?md5=${createHash('md5').update('1000/s/a b127.0.0.1 secret').digest('base64url')}&expires=1000`,
    ],
    statuses: [200, 403, 200, 403, 410],
  }),
  headers: () => {
    const value =
      '$remote_addr $host $http_host $scheme $request_uri $proxy_add_x_forwarded_for $http_x_in $cookie_id $arg_a';
    return {
      nginx: `location / { proxy_set_header X-All "${value}"; proxy_set_header X-None $arg_none;
        add_header X-Out $arg_a always; proxy_hide_header X-Hidden; PASS }`,
      routes: {
        requestHeaders: { set: { 'X-All': value, 'X-None': '$arg_none' } },
        responseHeaders: { add: { 'X-Out': '$arg_a' }, remove: 'X-Hidden', always: true },
      },
      requests: [
        [
          '/a/../b?A=%0d%0a&x-out=own&x-hidden=1',
          {
            headers: {
              'x-in': '1',
              'x-none': '1',
              cookie: 'b=1; id=2',
              'x-forwarded-for': '192.0.2.1',
            },
          },
        ],
        '/?status=500&a=1',
      ],
      statuses: [200, 500],
    };
  },
  'respond, rewrite and errors': async () => ({
    nginx: `location = /hi { return 200 hello; } location = /old { return 301 https://$host/new; }
      location /u/ { rewrite ^/u/(\\d+)$ /users/$1 break; PASS }
      location /own { error_page 502 503 @soon; PASS }
      location /down { error_page 502 @soon; proxy_pass http://${await deadAddress()}; }
      location @soon { return 502 "Back soon"; }`,
    upstreams: { down: { address: await deadAddress() } },
    routes: [
      { match: { exact: '/hi' }, respond: { body: 'hello' } },
      {
        match: { exact: '/old' },
        respond: { status: 301, headers: { Location: 'https://$host/new' } },
      },
      { match: { regex: '^/u/(\\d+)$' }, rewrite: { path: '/users/$1' } },
      { match: { prefix: '/own' }, errors: { 503: { body: 'Back soon' } } },
      { match: { prefix: '/down' }, upstream: 'down', errors: { 502: { body: 'Back soon' } } },
    ],
    requests: ['/hi', '/old', '/u/7?a=1', '/own?status=503', '/down'],
    statuses: [200, 301, 200, 503, 502],
  }),
  files: () => {
    const root = folderWith({ 'index.html': 'home', 'a/index.html': 'a', 'b c.txt': '0123456789' });
    const ranged = (range) => ['/b%20c.txt', { headers: { range: `bytes=${range}` } }];
    return {
      nginx: `absolute_redirect off; location / { root ${root}; } location /app { root ${root}; try_files $uri /index.html =404; }`,
      routes: [
        { match: { prefix: '/app' }, files: { root, fallback: '/index.html' } },
        { files: { root } },
      ],
      requests: [
        '/',
        '/a?q',
        '/a/',
        '/none',
        '/app/x',
        ['/', { method: 'DELETE' }],
        ...['2-4', '-3', '8-99', '10-'].map(ranged),
      ],
      statuses: [200, 301, 200, 404, 200, 405, 206, 206, 206, 416],
    };
  },
  'default and statuses': () => ({
    http: "map $upstream_http_x_frame $frame { '' DENY; default ''; }",
    nginx: 'location / { add_header X-Frame $frame; add_header X-Keep long; PASS }',
    routes: {
      responseHeaders: {
        default: { 'X-Frame': 'DENY' },
        add: { 'X-Keep': 'long' },
        statuses: ['2xx', 304],
      },
    },
    requests: ['/', '/?x-frame=own', '/?status=304', '/?status=404', '/?status=500'],
    statuses: [200, 200, 304, 404, 500],
  }),
  'redirects and cookiePath': () => ({
    nginx:
      'location /shop/ { rewrite ^/shop(.*) $1 break; proxy_redirect off; proxy_cookie_path /cart /shop/cart; PASS }',
    routes: {
      match: { prefix: '/shop' },
      rewrite: { prefix: '/', redirects: false, cookiePath: true },
    },
    requests: ['/shop/a?status=302&location=/login', '/shop/a?set-cookie=a%3D1;%20Path%3D/cart/7'],
    statuses: [302, 200],
  }),
  'accel and internal': () => {
    const root = folderWith({ 'private/a b.txt': '0123456789' });
    const to = (path, options = {}) => [
      `/get?x-accel-redirect=${path}&x-lost=1&set-cookie=a&content-disposition=inline`,
      options,
    ];
    return {
      http: 'proxy_cache_path cache keys_zone=a:1m;',
      nginx: `location /private { internal; root ${root}; } location / { proxy_cache a; PASS }`,
      routes: [
        { match: { prefix: '/private' }, internal: true, files: { root } },
        { accel: true, cache: true },
      ],
      requests: [
        to('/private/a%2520b.txt'),
        to('/private/a%2520b.txt', post(10)),
        to('/private/a%2520b.txt', { headers: { range: 'bytes=2-4' } }),
        '/get?x-accel-redirect=/private/none',
        '/get?x-accel-redirect=/private/../private/a%2520b.txt',
        '/private/a%20b.txt',
        ...Array(2).fill('/?x-accel-expires=60&x-accel-limit-rate=100000'),
        ...Array(2).fill('/?x-accel-expires=0&cache-control=max-age%3D60'),
      ],
      statuses: [200, 200, 206, 404, 404, 404, 200, 200, 200, 200],
    };
  },
  cache: () => ({
    http: 'proxy_cache_path cache keys_zone=a:1m;',
    nginx: 'location / { proxy_cache a; proxy_cache_valid 200 1m; PASS }',
    routes: { cache: { ttl: '1m' } },
    requests: [
      ...[
        '',
        'cache-control=no-store',
        'cache-control=private',
        'set-cookie=a',
        'vary=*',
        'status=500',
        'status=404&cache-control=max-age%3D60',
      ].flatMap((query) => [`/?${query}`, `/?${query}`]),
      ...[...'aba'].map((lang) => ['/?vary=x-lang', { headers: { 'x-lang': lang } }]),
      '/?etag=%22a%22',
      ['/?etag=%22a%22', { headers: { 'if-none-match': '"a"' } }],
    ],
    statuses: [...Array(10).fill(200), 500, 500, 404, 404, 200, 200, 200, 200, 304],
  }),
};

test.each(Object.entries(CASES))('%s', async (_, build) => {
  const app = await obedientApp();
  const { nginx, http, routes, requests, statuses, port, upstreams } = await build(
    await obedientApp(),
  );
  const peer = await startNginx(nginx.replaceAll('PASS', `proxy_pass ${app.url};`), { http });
  const { proxy } = await runSidecar(settingsFor(routes, app, { port, upstreams }));

  const theirs = await story(peer.address, app, requests);
  expect(theirs.answers.map(({ status }) => status)).toEqual(statuses);
  expect(await story(proxy, app, requests)).toEqual(theirs);
});

test('compress', async () => {
  const text = 'a line of text\n'.repeat(500);
  const app = await recordingServer('', ({ url }, response) => {
    const { size = text.length, ...fields } = Object.fromEntries(
      new URL(url, 'http://a').searchParams,
    );
    const own = {
      'content-type': 'text/html',
      'content-length': size,
      etag: '"a"',
      'accept-ranges': 'bytes',
    };
    response.writeHead(200, { ...own, ...fields }).end(text.slice(0, size));
  });
  const peer =
    await startNginx(`gzip on; gzip_vary on; gzip_min_length 1024; gzip_types application/json;
    location / { proxy_pass ${app.url}; }`);
  const { proxy } = await runSidecar(settingsFor({ compress: true }, app));
  const seenAt = async (address, path, accepted) => {
    const { headers, bytes } = await send(address, path, {
      headers: { 'accept-encoding': accepted },
    });
    const { 'content-encoding': coding, 'accept-ranges': ranges, vary, etag } = headers;
    return {
      coding,
      ranges,
      vary,
      etag,
      text: String(coding === 'gzip' ? gunzipSync(bytes) : bytes),
    };
  };

  expect(await seenAt(peer.address, '/', 'gzip')).toMatchObject({ coding: 'gzip', text });
  for (const path of [
    '/',
    '/?size=1023',
    '/?content-type=image/png',
    '/?content-type=application/json',
    '/?content-encoding=br',
  ])
    for (const accepted of ['gzip', 'gzip;q=0', 'identity'])
      expect(await seenAt(proxy, path, accepted)).toEqual(
        await seenAt(peer.address, path, accepted),
      );
});

test('buffer, in front of Django on gunicorn, which by itself loses a chunked body', async () => {
  const address = await deadAddress();
  await startDaemon(
    program('gunicorn'),
    ['--bind', address, '--chdir', join(__dirname, 'support/scripts'), 'django_echo:application'],
    {
      ready: 'Listening at',
      env: { PYTHONPATH: join(ROOT, '.tools/pypi'), PYTHONDONTWRITEBYTECODE: '1' },
    },
  );
  const peer = await startNginx(`location / { proxy_pass http://${address}; }`);
  const { proxy } = await runSidecar(settingsFor({ buffer: '1MiB' }, { address }));
  const sizeAt = async (to) =>
    (await send(to, '/', post(300_000, { 'transfer-encoding': 'chunked' }))).body;
  expect([await sizeAt(peer.address), await sizeAt(proxy)]).toEqual(['300000', '300000']);
  expect((await send(address, '/', post(5, { 'transfer-encoding': 'chunked' }))).body).toBe('0');
});

test('an upstream on an inbound route', async () => {
  const [app, other] = [await obedientApp(), await obedientApp()];
  const peer = await startNginx(
    `location /ws { proxy_pass ${other.url}; } location / { proxy_pass ${app.url}; }`,
  );
  const routes = { match: { prefix: '/ws' }, upstream: 'other' };
  const sidecar = await runSidecar(
    settingsFor(routes, app, { place: 'inbound', upstreams: { other } }),
  );
  const [ours] = sidecar.logs().find(({ msg }) => msg === 'started').inbound;
  const requests = ['/', ['/ws/a', post(10)]];
  const theirs = await story(peer.address, other, requests);
  expect(theirs.seen).toEqual([['POST', '/ws/a', {}, 10]]);
  expect(await story(ours, other, requests)).toEqual(theirs);
});

test('mirror', async () => {
  const [app, canary] = [await obedientApp(), await obedientApp()];
  const peer = await startNginx(`location / { mirror /copy; proxy_pass ${app.url}; }
    location = /copy { proxy_pass ${canary.url}$request_uri; }`);
  const { proxy } = await runSidecar(
    settingsFor({ mirror: { upstream: 'canary' } }, app, { upstreams: { canary } }),
  );
  for (const address of [peer.address, proxy]) {
    await send(address, '/a?b', post(5000));
    await eventually(() => expect(canary.requests).toHaveLength(1));
    expect((await story(address, canary, [])).seen).toEqual([['POST', '/a?b', {}, 5000]]);
  }
});

test('the server block of docs/guides/nginx.md, and what it becomes', async () => {
  const app = await obedientApp();
  const www = folderWith({ 'index.html': 'home', 'static/a.css': 'css', '50x.html': 'sorry' });
  const file = tempFile('htpasswd', HTPASSWD);
  const [before, after] = BLOCKS.filter(({ place }) =>
    place.startsWith('docs/guides/nginx.md'),
  ).map(({ text }) =>
    text
      .replaceAll('/srv/www', www)
      .replaceAll('/etc/auth/htpasswd', file)
      .replaceAll('127.0.0.1:8080', app.address),
  );
  const [, http, server] = /^(.*?)^server \{\n\s*listen \d+;(.*)\}\s*$/ms.exec(before);
  const peer = await startNginx(server, { http: http.replace('/var/cache/nginx', 'cache') });
  const [entry] = parse(after, { merge: true }).inbound;
  const sidecar = await runSidecar({ inbound: [{ ...entry, listen: '127.0.0.1:0' }] });
  const ours = sidecar.logs().find(({ msg }) => msg === 'started').inbound[0];

  const requests = [
    ...['/', '/static/a.css', '/static/none', '/cart/7', '/healthz', '/blog/2020/hello'],
    ...[
      '/api/catalog/1',
      '/api/catalog/1',
      ['/api/orders', post(100)],
      ['/api/orders', post(1024 * 1024 + 1)],
    ],
    ...['/admin/users', ['/admin/users', login('ann:secret')]],
    ...Array(5).fill(['/api/login', post(1)]),
  ];
  const theirs = await story(peer.address, app, requests);
  expect(new Set(theirs.answers.map(({ status }) => status))).toEqual(
    new Set([200, 301, 401, 404, 413, 429]),
  );
  expect(await story(ours, app, requests)).toEqual(theirs);

  await app.stop();
  const down = await story(peer.address, app, ['/api/orders', '/api/catalog/1']);
  expect(down.answers).toMatchObject([{ status: 502, body: 'sorry' }, { status: 200 }]);
  expect(await story(ours, app, ['/api/orders', '/api/catalog/1'])).toEqual(down);
});
