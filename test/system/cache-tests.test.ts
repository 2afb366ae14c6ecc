import { join } from 'node:path';
import { ROOT, start } from '../support/command.js';
import { read } from '../support/docs.js';
import { tempFile } from '../support/files.js';
import { eventually } from '../support/wait.js';
import { privateNetwork } from './support/namespace.js';
import { run } from './support/run.js';

const SUITE = join(ROOT, '.tools/npm/node_modules/http-cache-tests');

const MISSES = [
  // A response that sets a cookie is never stored.
  'headers-store-Set-Cookie',
  '304-etag-update-response-Set-Cookie',
  // A response in an unknown transfer coding cannot be passed on safely, so the client gets 502.
  'headers-store-Transfer-Encoding',
  // `Age: 0,7200` counts as stale. The test's title asks for that too, but its check expects a hit.
  'age-parse-prefix',
  // The origin hangs up, and the client rightly gets an error. The check wants a header that only
  // the origin could have sent.
  'stale-close-must-revalidate',
  'stale-close-proxy-revalidate',
  'stale-close-no-cache',
  'stale-close-s-maxage=2',
  // Surrogate-Control is meant for a CDN and is no part of RFC 9111, so it is passed on unread.
  'surrogate-max-age-other-target',
  'surrogate-max-age-age',
  'surrogate-max-age-0',
  'surrogate-max-age-0-expires',
  'surrogate-max-age-long-cc-max-age',
  'surrogate-no-store-cc-fresh',
  'surrogate-fresh-cc-nostore',
];

test('the cache passes http-cache-tests, but for the known misses', async () => {
  const inside = await privateNetwork();
  const node = (args, options) => start(...inside(process.execPath, args), options);
  const routes = [{ upstream: 'origin', cache: { staleIfError: '1h' } }];
  const settings = {
    listeners: [{ listen: '127.0.0.1:8001', routes }],
    upstreams: {
      origin: { servers: ['127.0.0.1:8000'], load: false, passive: false, retry: { attempts: 0 } },
    },
  };
  const env = {
    npm_config_protocol: 'http',
    npm_config_port: '8000',
    npm_config_pidfile: tempFile('pid', ''),
  };
  const origin = node([join(SUITE, 'server/server.mjs')], { env });
  const cache = node([
    join(ROOT, 'dist/plimsoll.js'),
    '-c',
    tempFile('a.json', JSON.stringify(settings)),
  ]);
  await eventually(() => expect(origin.output.stdout).toContain('Listening'));
  await eventually(() => expect(cache.output.stdout).toContain('"started"'));

  const client = [
    join(__dirname, 'support/scripts/cache-tests.mjs'),
    SUITE,
    'http://127.0.0.1:8001',
  ];
  const { required, missed } = JSON.parse(await run(...inside(process.execPath, client)));

  expect(Object.keys(missed).sort()).toEqual(MISSES.toSorted());
  expect(read('docs/reference/routes.md')).toContain(
    `${required - MISSES.length} of the ${required} required`,
  );
}, 180_000);
