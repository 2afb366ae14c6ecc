export type Path = readonly (string | number)[];

export interface Mistake {
  readonly path: Path;
  readonly problem: string;
}

/** Thrown by a shape, with paths that start at the value it was reading. */
export class Mistakes extends Error {
  constructor(readonly list: readonly Mistake[]) {
    super(list.map(({ path, problem }) => `${formatPath(path)}: ${problem}`).join('\n'));
  }
}

export function refuse(problem: string, ...path: Path): never {
  throw new Mistakes([{ path, problem }]);
}

/** Gathers the mistakes of several reads, so that all are reported at once. */
export class Collector {
  readonly #list: Mistake[] = [];

  add(problem: string, ...path: Path): void {
    this.#list.push({ path, problem });
  }

  /** The result may be used only once `throwIfAny` has passed. */
  at<T>(prefix: Path, read: () => T): T {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof Mistakes)) throw error;
      for (const { path, problem } of error.list) this.add(problem, ...prefix, ...path);
      return undefined as T;
    }
  }

  throwIfAny(): void {
    if (this.#list.length > 0) throw new Mistakes(this.#list);
  }
}

export function formatPath(path: Path): string {
  const steps = path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${key}`));
  return steps.join('').replace(/^\./, '');
}

/** Names the candidate closest to a mistyped word, or all of them if none is close. */
export function hint(word: string, candidates: readonly string[]): string {
  const tolerance = Math.min(3, Math.ceil(word.length / 3));
  const [closest] = candidates
    .filter((name) => Math.abs(name.length - word.length) <= tolerance)
    .map((name) => ({ name, edits: editDistance(word.toLowerCase(), name.toLowerCase()) }))
    .filter(({ edits }) => edits <= tolerance)
    .sort((a, b) => a.edits - b.edits);
  if (closest) {
    return `did you mean "${closest.name}"?${closest.edits === 0 ? ' Letter case matters.' : ''}`;
  }
  if (candidates.length === 0) return 'none is configured';
  return `known: ${candidates.slice(0, 25).join(', ')}${candidates.length > 25 ? ', …' : ''}`;
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const replace = (row[j] ?? 0) + (a[i] === b[j] ? 0 : 1);
      next.push(Math.min(replace, (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}
