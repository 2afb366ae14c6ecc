import { UNKNOWN } from './partial-values.js';

export type Path = readonly (string | number)[];

export interface Mistake {
  readonly path: Path;
  readonly problem: string;
  /** Set where the path does not identify the line, as for a repeated key. */
  readonly line?: number;
  /**
   * Set if the cause is a variable or a file that this machine lacks. In the pod, the setting may
   * be valid.
   */
  readonly missing?: 'variable' | 'file';
  /** The setting that an unknown key probably stands for. */
  readonly meant?: string | undefined;
}

/** Thrown by a shape, with paths that start at the value it was reading. */
export class ValidationError extends Error {
  readonly #partial: unknown;

  constructor(
    readonly list: readonly Mistake[],
    partial: unknown = UNKNOWN,
  ) {
    super(list.map(({ path, problem }) => `${formatPath(path)}: ${problem}`).join('\n'));
    this.#partial = partial;
  }

  /** As much of the value as could be read. Look at it only within `whereKnown`. */
  get partial(): unknown {
    return this.#partial;
  }
}

export function refuse(problem: string, ...path: Path): never {
  throw new ValidationError([{ path, problem }]);
}

export function refuseMissing(missing: Mistake['missing'], ...problems: string[]): never {
  throw new ValidationError(problems.map((problem) => ({ path: [], problem, missing })));
}

/** Gathers the mistakes of several reads, so that all are reported at once. */
export class Collector {
  readonly list: Mistake[] = [];

  add(problem: string, ...path: Path): void {
    this.list.push({ path, problem });
  }

  /**
   * Runs `read`. If that throws `ValidationError`, records them under `prefix` and returns their partial
   * value.
   */
  at<T>(prefix: Path, read: () => T): T {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof ValidationError)) throw error;
      for (const each of error.list) this.list.push({ ...each, path: [...prefix, ...each.path] });
      return error.partial as T;
    }
  }

  /**
   * Returns `value` if there was no mistake. Otherwise throws `ValidationError`, with it as the partial
   * value.
   */
  valueOrThrow<T>(value: T): T {
    if (this.list.length > 0) throw new ValidationError(this.list, value);
    return value;
  }
}

export function formatPath(path: Path): string {
  // A key that lacks the space after its colon has its value in it, which may be a secret.
  const shown = (key: string): string =>
    escapeInvisible(key.replace(/(?<=^\s*\S+?[:= ]).+|(?<=^.{253}).+/s, '…'));
  const steps = path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${shown(key)}`));
  return steps.join('').replace(/^\./, '');
}

/** Spells out the characters that a terminal would hide, or act on. */
export function escapeInvisible(text: string): string {
  const escape = (it: string): string => `\\u${it.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replace(/(?! )[\p{Cc}\p{Cf}\p{Z}]/gu, escape);
}
