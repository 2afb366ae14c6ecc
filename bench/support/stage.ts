import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { accepts } from './ports.js';

const START_LIMIT_MS = 30_000;

export interface Child {
  readonly pid: number;
  /** Waits for the JSON line whose `msg` is `started`. */
  started<T>(): Promise<T>;
  listening(ports: readonly number[]): Promise<void>;
  /** Waits for any other sign that it is ready. */
  until(ready: () => Promise<boolean>): Promise<void>;
  tell(line: string): void;
  stop(): Promise<void>;
}

/** The processes and files of one run. They go with `close`, or else when this process exits. */
export class Stage {
  readonly folder = mkdtempSync(join(tmpdir(), 'plimsoll-bench-'));
  readonly #running = new Map<ChildProcessWithoutNullStreams, Promise<void>>();
  readonly #undos: (() => void)[] = [];
  #failure: Error | undefined;

  constructor() {
    process.once('exit', this.#clear);
  }

  write(name: string, content: string | Uint8Array): string {
    const path = join(this.folder, name);
    writeFileSync(path, content);
    return path;
  }

  /** The child gets none of the caller's settings, which could change a contender's defaults. */
  start(
    name: string,
    [program = '', ...args]: readonly string[],
    env: Record<string, string> = {},
  ): Child {
    const child = spawn(program, args, { env: { PATH: process.env.PATH, ...env } });
    let stopped = false;
    let stdout = '';
    let stderr = '';
    child.stdout.setEncoding('utf8').on('data', (text: string) => (stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text: string) => (stderr += text));
    for (const each of [child, child.stdin]) {
      each.on('error', (error: Error) => (stderr += error.message));
    }
    const output = (): string => `${stdout}${stderr}`.slice(-2000);
    const ended = new Promise((resolve) => child.on('close', resolve)).then(() => {
      if (!stopped) this.#failure ??= new Error(`${name} ended early:\n${output()}`);
    });
    this.#running.set(child, ended);

    const until = async (ready: () => boolean | Promise<boolean>): Promise<void> => {
      const limitMs = performance.now() + START_LIMIT_MS;
      while (!(await ready())) {
        this.assertRunning();
        if (performance.now() > limitMs) throw new Error(`${name} did not start:\n${output()}`);
        await sleep(20);
      }
    };
    const startedLine = (): string => /^.*"msg":"started".*\n/m.exec(stdout)?.[0] ?? '';
    return {
      pid: child.pid ?? NaN,
      stop() {
        stopped = true;
        child.kill('SIGKILL');
        return ended;
      },
      async started<T>() {
        await until(() => startedLine() !== '');
        return JSON.parse(startedLine()) as T;
      },
      async listening(ports) {
        for (const port of ports) await until(() => accepts(port));
      },
      until,
      tell: (line) => void child.stdin.write(`${line}\n`),
    };
  }

  /** `undo` runs once the children have been killed. It may run at exit, so it must be synchronous. */
  onClose(undo: () => void): void {
    this.#undos.push(undo);
  }

  assertRunning(): void {
    if (this.#failure) throw this.#failure;
  }

  async close(): Promise<void> {
    process.off('exit', this.#clear);
    this.#clear();
    await Promise.all(this.#running.values());
  }

  readonly #clear = (): void => {
    for (const child of this.#running.keys()) child.kill('SIGKILL');
    rmSync(this.folder, { recursive: true, force: true });
    for (const undo of this.#undos.splice(0)) undo();
  };
}
