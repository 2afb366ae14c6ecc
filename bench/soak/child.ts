import { spawn, type ChildProcess } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const KEPT_CHARACTERS = 2000;

/** One plain file of a module beside this one, which starts far sooner than through a loader. */
export function bundle(module: string, folder: string): string {
  const outfile = join(folder, `${module.replace(/\W/g, '-')}.mjs`);
  buildSync({
    entryPoints: [fileURLToPath(new URL(module, import.meta.url))],
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    banner: {
      js: "const require = process.getBuiltinModule('module').createRequire(import.meta.url);",
    },
  });
  return outfile;
}

/** A Node process that runs `answerParent`. It gets none of the caller's settings. */
export class Child<News extends object> {
  /** Its exit code or signal, once all its news has come. */
  readonly ended: Promise<number | string>;
  readonly ready: Promise<unknown>;
  /** The end of what it has written to each stream. */
  readonly output = { stdout: '', stderr: '' };
  readonly #process: ChildProcess;
  readonly #askers: ((reply: unknown) => void)[] = [];

  constructor(args: string[], env: NodeJS.ProcessEnv, onNews: (news: News) => void) {
    const child = spawn(process.execPath, args, { env, stdio: ['ignore', 'pipe', 'pipe', 'ipc'] });
    this.#process = child;
    for (const name of ['stdout', 'stderr'] as const) {
      child[name]?.setEncoding('utf8').on('data', (text: string) => {
        this.output[name] = (this.output[name] + text).slice(-KEPT_CHARACTERS);
      });
    }
    child.on('message', (message: News | { reply: unknown }) => {
      if ('reply' in message) this.#askers.shift()?.(message.reply);
      else onNews(message);
    });
    const kill = (): void => this.signal('SIGKILL');
    process.once('exit', kill);
    this.ended = new Promise((resolve) => {
      child.on('close', (code, signal) => {
        process.off('exit', kill);
        resolve(code ?? String(signal));
      });
    });
    this.ready = new Promise((resolve) => this.#askers.push(resolve));
  }

  /** Never settles if the process ends first: `ended` tells of that. */
  ask<Reply>(question: object): Promise<Reply> {
    this.#process.send(question, () => undefined);
    return new Promise((resolve) => this.#askers.push(resolve as (reply: unknown) => void));
  }

  signal(name: NodeJS.Signals): void {
    this.#process.kill(name);
  }
}
