// Makes requests, 32 at a time, and prints the microseconds of CPU that each took once warm.
import { Pool } from 'undici';
import { createDispatcher } from '../../dist/library/index.js';

const WARM_UP_SECONDS = 3;

const [kind, address, seconds] = process.argv.slice(2);
const origin = kind === 'pool' ? `http://${address}` : 'http://app';
const dispatcher =
  kind === 'pool'
    ? new Pool(origin)
    : createDispatcher({ upstreams: { app: { servers: [address] } } });

async function load(forSeconds) {
  const endMs = performance.now() + 1000 * forSeconds;
  let requests = 0;
  const client = async () => {
    for (; performance.now() < endMs; requests++) {
      const { statusCode, body } = await dispatcher.request({ origin, method: 'GET', path: '/' });
      if (statusCode !== 200 || (await body.text()).length !== 1024)
        throw new Error('a request failed');
    }
  };
  await Promise.all(Array.from({ length: 32 }, client));
  return requests;
}

await load(WARM_UP_SECONDS);
const before = process.cpuUsage();
const requests = await load(Number(seconds));
const { user, system } = process.cpuUsage(before);
console.log((user + system) / requests);
await dispatcher.close();
