import { join } from 'node:path';
import { ROOT, start } from '../support/command.js';
import { read } from '../support/docs.js';
import { tempFile } from '../support/files.js';
import { eventually } from '../support/wait.js';
import { privateNetwork } from './support/namespace.js';
import { run } from './support/run.js';

const SUITE = join(ROOT, '.tools/npm/node_modules/http-cache-tests');

test('the cache passes http-cache-tests, but for the misses that the docs explain', async () => {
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

  const page = read('docs/reference/routes.md');
  expect(Object.entries(missed).filter(([id]) => !page.includes(`\`${id}\``))).toEqual([]);
  expect(page).toContain(`${required - Object.keys(missed).length} of its ${required} required`);
}, 180_000);
