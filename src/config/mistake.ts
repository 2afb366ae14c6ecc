import { UNKNOWN } from './partial-values.js';

export type Path = readonly (string | number)[];

export interface Mistake {
  readonly path: Path;
  readonly problem: string;
  /** Where the path alone does not tell. */
  readonly line?: number;
  /** What it takes that this machine lacks. Where that exists, there may be no mistake. */
  readonly lacks?: 'variable' | 'file';
  /** The setting that an unknown key probably stands for. */
  readonly meant?: string | undefined;
}

/** Thrown by a shape, with paths that start at the value it was reading. */
export class Mistakes extends Error {
  readonly #remains: unknown;

  constructor(
    readonly list: readonly Mistake[],
    remains: unknown = UNKNOWN,
  ) {
    super(list.map(({ path, problem }) => `${formatPath(path)}: ${problem}`).join('\n'));
    this.#remains = remains;
  }

  /** As much of the value as could be read. Look at it only within `whereKnown`. */
  get remains(): unknown {
    return this.#remains;
  }
}

export function refuse(problem: string, ...path: Path): never {
  throw new Mistakes([{ path, problem }]);
}

export function lack(lacks: Mistake['lacks'], ...problems: string[]): never {
  throw new Mistakes(problems.map((problem) => ({ path: [], problem, lacks })));
}

/** Gathers the mistakes of several reads, so that all are reported at once. */
export class Collector {
  readonly list: Mistake[] = [];

  add(problem: string, ...path: Path): void {
    this.list.push({ path, problem });
  }

  /** What `read` gives, or else the remains of that. */
  at<T>(prefix: Path, read: () => T): T {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof Mistakes)) throw error;
      for (const each of error.list) this.list.push({ ...each, path: [...prefix, ...each.path] });
      return error.remains as T;
    }
  }

  /** Gives `value` back if there was no mistake, and else throws them, with it as their remains. */
  settle<T>(value: T): T {
    if (this.list.length > 0) throw new Mistakes(this.list, value);
    return value;
  }
}

export function formatPath(path: Path): string {
  // A key that lacks the space after its colon has its value in it, which may be a secret.
  const shown = (key: string): string =>
    visible(key.replace(/(?<=^\s*\S+?[:= ]).+|(?<=^.{253}).+/s, '…'));
  const steps = path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${shown(key)}`));
  return steps.join('').replace(/^\./, '');
}

/** Spells out the characters that a terminal would hide, or act on. */
export function visible(text: string): string {
  const escape = (it: string): string => `\\u${it.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replace(/(?! )[\p{Cc}\p{Cf}\p{Z}]/gu, escape);
}
