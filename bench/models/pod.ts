// A simulated model server. It reads one prompt at a time, less what its prefix cache has, and then
// streams the answers of many at once.
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { crc32 } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { HOST } from '../support/ports.js';

export const MODEL = 'simulated';

const BLOCK_CHARS = 256;
const TOKENS = /.{1,64}/gs;
const OVERHEAD_MS = 5;
/** Requests that it reads or answers at once. */
const SLOTS = 32;
/** Each answer under way slows the reading of a prompt by this share. */
const CONTENTION = 0.02;
const ANSWER = { chunks: 5, gapMs: 200 };

export interface Capacity {
  readonly charsPerMs: number;
  readonly cacheChars: number;
}

interface Body {
  readonly prompt?: string;
  readonly messages?: readonly { readonly role: string; readonly content: string }[];
}

interface Job {
  readonly prompt: string;
  readonly response: ServerResponse;
}

/** What the routers ask of a server before they use it. */
const INFO = JSON.stringify({
  model_path: MODEL,
  served_model_name: MODEL,
  is_generation: true,
  object: 'list',
  data: [{ id: MODEL, object: 'model' }],
});

function promptOf(body: string): string {
  const { prompt, messages = [] } = JSON.parse(body) as Body;
  return prompt ?? messages.map(({ role, content }) => `<${role}>${content}`).join('');
}

const rendered = new LRUCache<number, string>({ max: 64 });

/** vllm-router asks every pod for the tokens of every prompt. That takes no simulated time, and is done once. */
function tokensOf(body: string): string {
  const key = crc32(body);
  let answer = rendered.get(key);
  if (answer === undefined) {
    const pieces = promptOf(body).match(TOKENS) ?? [];
    answer = JSON.stringify({ token_ids: pieces.map((piece) => crc32(piece) >>> 16) });
    rendered.set(key, answer);
  }
  return answer;
}

export class Pod {
  readonly #server = createServer({ keepAliveTimeout: 0, noDelay: true }, (request, response) => {
    this.#serve(request, response).catch(() => response.destroy());
  });
  readonly #cache: LRUCache<number, true>;
  readonly #waiting: Job[] = [];
  #answering = 0;
  #isReading = false;

  constructor(private readonly capacity: Capacity) {
    this.#cache = new LRUCache({ max: Math.floor(capacity.cacheChars / BLOCK_CHARS) });
  }

  async listen(): Promise<number> {
    await once(this.#server.listen(0, HOST), 'listening');
    return (this.#server.address() as AddressInfo).port;
  }

  close(): void {
    this.#server.close().closeAllConnections();
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    if (request.method !== 'POST') {
      response.writeHead(request.url?.startsWith('/load_average') ? 404 : 200, {
        'Content-Type': 'application/json',
      });
      return void response.end(INFO);
    }
    const body = (await buffer(request)).toString('latin1');
    if (request.url?.endsWith('/render')) return void response.end(tokensOf(body));
    // As vLLM does, it sends the head before it has begun.
    response.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
    this.#waiting.push({ prompt: promptOf(body), response });
    this.#next();
  }

  #next(): void {
    if (this.#isReading || this.#answering >= SLOTS) return;
    const job = this.#waiting.shift();
    if (!job) return;
    if (job.response.destroyed) return this.#next();
    const cachedChars = this.#lookUp(job.prompt);
    const readingMs = OVERHEAD_MS + (job.prompt.length - cachedChars) / this.capacity.charsPerMs;
    this.#isReading = true;
    setTimeout(
      () => {
        this.#isReading = false;
        this.#answer(job, cachedChars);
        this.#next();
      },
      readingMs * (1 + CONTENTION * this.#answering),
    );
  }

  /** Gives how much of its beginning was cached, and caches all of it. The end of a prompt is the first to go. */
  #lookUp(prompt: string): number {
    const blocks: number[] = [];
    for (let at = 0; at + BLOCK_CHARS <= prompt.length; at += BLOCK_CHARS)
      blocks.push(crc32(prompt.slice(at, at + BLOCK_CHARS), blocks.at(-1) ?? 0));
    const missing = blocks.findIndex((block) => !this.#cache.has(block));
    for (const block of blocks.toReversed()) this.#cache.set(block, true);
    return BLOCK_CHARS * (missing < 0 ? blocks.length : missing);
  }

  /** Its first chunk tells the client of the cache's part. */
  #answer({ prompt, response }: Job, cachedChars: number): void {
    const usage = { prompt_tokens: prompt.length, cached_tokens: cachedChars };
    let left = ANSWER.chunks;
    this.#answering++;
    response.write(`data: ${JSON.stringify({ usage })}\n\n`);
    const timer = setInterval(() => {
      if (--left > 0 && !response.destroyed) return void response.write('data: {}\n\n');
      clearInterval(timer);
      response.end('data: [DONE]\n\n');
      this.#answering--;
      this.#next();
    }, ANSWER.gapMs);
  }
}
