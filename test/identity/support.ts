import { mounted } from '../support/identities.js';
import { recordingServer } from '../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../support/sidecar.js';

/** A pod whose sidecar has these PEMs and stands in front of a recording app. */
export async function callee(pems, entry = {}, { app, ...more } = {}) {
  app ??= await recordingServer();
  const { files, write } = mounted(pems);
  const settingsWith = (changes) => ({
    identity: files,
    inbound: [{ ...FREE, app: app.address, mtls: 'required', ...entry, ...changes }],
    ...more,
  });
  const sidecar = await startSidecar(settingsWith({}));
  const change = (changes) => sidecar.reload(settingsWith(changes));
  return { ...sidecar, app, files, write, change, address: sidecar.inbound[0] };
}

/** A pod whose sidecar has these PEMs and calls `servers`. */
export async function caller(pems, servers, upstream = {}, more = {}) {
  const { files, write } = mounted(pems);
  const sidecar = await proxyTo(servers, { mtls: true, ...upstream }, { identity: files, ...more });
  return { ...sidecar, files, write };
}

export const identityOf = async ({ sidecar }) => (await sidecar.status()).identity;

export const rejectionsOf = ({ logs }) =>
  logs.filter(({ msg }) => msg === 'client rejected').map(({ reason }) => reason);
