// Paths are relative, so that the page also works under a proxy's prefix.
import type { Status, UpstreamHistory } from '../status.js';

const TOKEN_KEY = 'plimsoll.token';
const TIMEOUT_MS = 15_000;

export class Unauthorised extends Error {}

/** It is kept for this tab alone, and never in the address. */
export function useToken(token: string): void {
  sessionStorage.setItem(TOKEN_KEY, token);
}

export function fetchStatus(): Promise<Status> {
  return call('GET', 'api/status');
}

export function fetchHistory(
  upstream: string,
  addresses: readonly string[],
): Promise<UpstreamHistory> {
  const query = new URLSearchParams(addresses.map((address) => ['backend', address]));
  return call('GET', `${pathOf(upstream)}/history?${query.toString()}`);
}

export async function setDrained(
  upstream: string,
  address: string,
  drained: boolean,
): Promise<void> {
  const path = `${pathOf(upstream)}/backends/${encodeURIComponent(address)}/drain`;
  await call(drained ? 'PUT' : 'DELETE', path);
}

function pathOf(upstream: string): string {
  return `api/upstreams/${encodeURIComponent(upstream)}`;
}

async function call<T>(method: string, path: string): Promise<T> {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(path, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.status === 401) throw new Unauthorised(token ? 'That token was refused.' : '');
  if (!response.ok) throw new Error((await response.text()).trim().slice(0, 200));
  return (await response.json()) as T;
}
