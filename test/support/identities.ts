import { once } from 'node:events';
import { renameSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { issue } from '../../bench/support/svid.js';
import { hostAndPort } from './clients.js';
import { tempFolder } from './files.js';
import { serve } from './servers.js';

export const DOMAIN = 'spiffe://shop.example';

/** `NAMESPACE/ACCOUNT`, spelled out. */
export const idOf = (name, domain = DOMAIN) => `${domain}/ns/${name.replace('/', '/sa/')}`;

/** A root. `svid(name)` gives the PEMs of an identity that it has issued, with itself as the bundle. */
export async function trustDomain(domain = DOMAIN) {
  const root = await issue({ isAuthority: true, uris: [domain], lastsMs: 365 * 86_400_000 });
  const svid = async (name, order = {}) => ({
    ...(await issue({ uris: [idOf(name, domain)], issuer: root, ...order })),
    ca: root.cert,
  });
  return { root, svid };
}

/** Files that hold these PEMs, as the `identity` setting names them. `write` replaces some. */
export function mounted(pems = {}) {
  const folder = tempFolder();
  const [cert, key, ca] = ['tls.crt', 'tls.key', 'ca.crt'].map((name) => join(folder, name));
  const files = { cert, key, ca };
  const write = (next) => {
    for (const [name, content] of Object.entries(next)) {
      writeFileSync(join(folder, 'next'), content);
      renameSync(join(folder, 'next'), files[name]);
    }
  };
  write(pems);
  return { files, write };
}

/** What neither side may take for `name`, by what is wrong with it. */
export const WRONG = {
  'another authority': async (_ours, name) => (await trustDomain()).svid(name),
  'another trust domain': (ours, name) =>
    ours.svid(name, { uris: [idOf(name, 'spiffe://other.example')] }),
  'a trust domain that only begins alike': (ours, name) =>
    ours.svid(name, { uris: [idOf(name, `${DOMAIN}.other.example`)] }),
  'a name that only begins alike': (ours, name) => ours.svid(`${name}-two`),
  'a name below the right one': (ours, name) => ours.svid(name, { uris: [`${idOf(name)}/x`] }),
  'an expiry in the past': (ours, name) => ours.svid(name, { lastsMs: -60_000 }),
  'two URI names': (ours, name) => ours.svid(name, { uris: [idOf(name), idOf('shop/other')] }),
  'no URI name': (ours, name) => ours.svid(name, { uris: [] }),
  'a name hidden in another': (ours, name) =>
    ours.svid(name, { uris: [`https://a.example/, URI:${idOf(name)}`] }),
  'a dot segment': (ours, name) =>
    ours.svid(name, { uris: [`${DOMAIN}/ns/x/../${name.replace('/', '/sa/')}`] }),
  "an authority's powers": (ours, name) => ours.svid(name, { isAuthority: true }),
  "the root's own certificate": (ours) => ours.root,
};

/** One request by Node's own client, which shows these PEMs and believes any server. */
export async function sendAs({ cert, key }, address, options = {}) {
  const own = { agent: false, rejectUnauthorized: false, cert, key };
  const sent = request({ ...hostAndPort(address), ...own, ...options }).end();
  const [answer] = await once(sent, 'response');
  const { statusCode: status, headers, socket } = answer;
  return { status, headers, socket, body: await text(answer) };
}

/** Node's own server, which shows these PEMs and believes any client. */
export async function serveAs({ cert, key }) {
  const paths = [];
  const server = createServer({ cert, key }, ({ url }, response) => {
    paths.push(url);
    response.end('ok');
  });
  return { ...(await serve(server)), paths };
}
