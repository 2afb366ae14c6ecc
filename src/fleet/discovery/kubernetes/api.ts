import { once } from 'node:events';
import { get as httpGet, type IncomingMessage } from 'node:http';
import { get as httpsGet } from 'node:https';
import type { V1Status } from '@kubernetes/client-node';
import type { Credentials } from './credentials.js';

/** The largest page of a list, and the largest event of a watch, in characters. */
const MAX_DOCUMENT = 64 * 1024 * 1024;

const HEADERS = { Accept: 'application/json', 'User-Agent': 'plimsoll' };

export type Query = Readonly<Record<string, string | undefined>>;

/** An error status from the API server. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    detail: string | undefined,
    readonly retryAfterMs = 0,
  ) {
    super(`the API server answered ${status}${detail ? `: ${detail.slice(0, 500)}` : ''}`);
  }
}

/** The signal aborted while waiting for something other than the API server: the credentials. */
export class CredentialsTimeout extends Error {
  constructor(readonly by: string) {
    super(`${by} did not answer`);
  }
}

/** Reads from the API server. The library's own calls never time out; here each step ends with its signal. */
export class KubernetesApi {
  #credentials: Credentials;
  #rejected = false;

  constructor(private readonly loadCredentials: () => Credentials) {
    this.#credentials = loadCredentials();
  }

  get namespace(): string {
    return this.#credentials.namespace;
  }

  async get<T>(path: string, query: Query, signal: AbortSignal): Promise<T> {
    return JSON.parse(await textOf(await this.#open(path, query, signal))) as T;
  }

  /** Resolves once the watch is open, and then gives its events until the server ends it. */
  async watch<T>(path: string, query: Query, signal: AbortSignal): Promise<AsyncIterable<T>> {
    return jsonLines<T>(await this.#open(path, { ...query, watch: 'true' }, signal));
  }

  async #open(path: string, query: Query, signal: AbortSignal): Promise<IncomingMessage> {
    // The library reads a token file only once a minute, and a kubeconfig only once.
    if (this.#rejected) this.#credentials = this.loadCredentials();
    this.#rejected = false;
    const credentials = this.#credentials;
    const url = new URL(credentials.server + path);
    for (const [name, value] of Object.entries(query)) if (value) url.searchParams.set(name, value);

    const options = await until(signal, credentials.issuer, credentials.optionsOf(HEADERS, signal));
    const request = (url.protocol === 'https:' ? httpsGet : httpGet)(url, options);
    // Once the answer has begun, it reports errors itself.
    request.on('error', () => undefined);
    const [response] = (await once(request, 'response', { signal })) as [IncomingMessage];
    response.setEncoding('utf8');
    this.#rejected ||= response.statusCode === 401;
    if (response.statusCode === 200) return response;

    const retryAfterMs = 1000 * (Number(response.headers['retry-after']) || 0);
    throw new ApiError(response.statusCode ?? 0, detailOf(await textOf(response)), retryAfterMs);
  }
}

function until<T>(signal: AbortSignal, who: string, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => reject(new CredentialsTimeout(who));
    signal.addEventListener('abort', giveUp);
    work.finally(() => signal.removeEventListener('abort', giveUp)).then(resolve, reject);
  });
}

/** Parses newline-delimited JSON. A last line with no newline was truncated, and is dropped. */
export async function* jsonLines<T>(chunks: AsyncIterable<string>): AsyncGenerator<T> {
  let partial = '';
  for await (const chunk of chunks) {
    const [first = '', ...rest] = chunk.split('\n');
    const lines = [partial + first, ...rest];
    partial = bounded(lines.pop() ?? '');
    for (const line of lines) if (line.trim() !== '') yield JSON.parse(line) as T;
  }
}

async function textOf(response: IncomingMessage): Promise<string> {
  let text = '';
  for await (const chunk of response) text = bounded(text + (chunk as string));
  return text;
}

function bounded(text: string): string {
  if (text.length > MAX_DOCUMENT) throw new RangeError('the API server sent over 64 MiB at once');
  return text;
}

function detailOf(body: string): string | undefined {
  try {
    return (JSON.parse(body) as V1Status).message;
  } catch {
    return undefined;
  }
}
