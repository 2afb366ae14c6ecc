import type { ReadinessResult } from '../../pod/readiness/item.js';
import type { Backend, BackendState } from '../../fleet/table/backend.js';
import type { Upstream } from '../../fleet/table/upstream.js';
import { increment } from '../../support/lookup.js';
import type { Change, ConfigStatus, MemoryStatus, Tone } from './status.js';
import { count, memoryOf, restartOf, STATE_TONES, subjectOf } from './words.js';

const KEPT = 100;
/** Of the backends that come or go together, so many are named. */
const NAMED = 3;
/** Backends that enter one state with less than this between them have done so together. */
const BURST_MS = 30_000;
const MAX_REASON = 300;

interface Burst {
  readonly named: Set<Backend>;
  readonly others: WeakSet<Backend>;
  count: number;
  atMs: number;
  /** The one line for all the others. */
  line?: Change;
}

/** The latest changes of state, in words. */
export class Journal {
  #changes: Change[] = [];

  /** The newest first. */
  get changes(): Change[] {
    return this.#changes.toReversed();
  }

  noteCheck({ name, ok, optional, detail }: ReadinessResult): void {
    const tone = ok ? 'good' : optional ? 'warn' : 'bad';
    this.#note(null, tone, `check ${name} ${ok ? 'passes' : 'fails'}: ${detail}`);
  }

  noteReload(status: ConfigStatus): void {
    const restart = restartOf(status);
    const reason = status.error?.replaceAll(/\s*\n\s*/g, '; ').slice(0, MAX_REASON);
    if (reason) this.#note(null, 'bad', `a reload was refused: ${reason}`, 'configuration');
    else
      this.#note(
        null,
        restart ? 'warn' : 'good',
        ['reloaded', restart].filter(Boolean).join('. '),
        'configuration',
      );
  }

  noteMemory(status: MemoryStatus): void {
    const tone =
      status.pressure === 'none' ? 'good' : status.pressure === 'refusing' ? 'bad' : 'warn';
    this.#note(null, tone, memoryOf(status) ?? 'memory has recovered', 'memory');
  }

  noteIdentity(text: string, isGood: boolean): void {
    this.#note(null, isGood ? 'good' : 'bad', text, 'identity');
  }

  noteDiscovery(upstream: string, problem: string | undefined): void {
    this.#note(upstream, problem ? 'bad' : 'good', problem ?? 'discovery has recovered');
  }

  /** For as long as the upstream lasts. */
  follow(upstream: Upstream): void {
    const [joined, left]: [Backend[], Backend[]] = [[], []];
    const noteAll = (backends: Backend[], verb: string): void => {
      if (backends.length > 0) this.#note(upstream.name, 'plain', `${namesOf(backends)} ${verb}`);
    };
    const bursts = new Map<BackendState, Burst>();
    const burstOf = (state: BackendState): Burst => {
      const [last, atMs] = [bursts.get(state), Date.now()];
      const fresh = { named: new Set<Backend>(), others: new WeakSet(), count: 0, atMs };
      const burst = last && atMs < last.atMs + BURST_MS ? last : fresh;
      bursts.set(state, Object.assign(burst, { atMs }));
      return burst;
    };
    upstream
      .on('added', (backend) => joined.push(backend))
      .on('removed', (backend) => left.push(backend))
      .on('reconciled', () => {
        noteAll(left.splice(0), 'left');
        noteAll(joined.splice(0), 'joined');
      })
      .on('state', (backend) => this.#noteState(upstream.name, backend, burstOf(backend.state)));
  }

  #noteState(upstream: string, backend: Backend, burst: Burst): void {
    const { state, reason = '' } = backend;
    const tone = STATE_TONES[state];
    if (burst.named.size < NAMED) burst.named.add(backend);
    if (burst.named.has(backend))
      return void this.#note(upstream, tone, `${nameOf(backend)} is ${state}: ${reason}`);

    if (!burst.others.has(backend)) burst.count++;
    burst.others.add(backend);
    this.#changes = this.#changes.filter((change) => change !== burst.line);
    const text = `${count(burst.count, 'more backend')} became ${state}; the last, ${nameOf(backend)}: ${reason}`;
    burst.line = this.#note(upstream, tone, text);
  }

  /** When it is full, the subject with the most lines loses its oldest, so that none can push the others out. */
  #note(upstream: string | null, tone: Tone, text: string, subject?: Change['subject']): Change {
    const change = { at: new Date().toISOString(), upstream, subject, text, tone };
    if (this.#changes.push(change) > KEPT) {
      const subjects = this.#changes.map(subjectOf);
      const lines = new Map<string, number>();
      for (const each of subjects) increment(lines, each);
      const most = Math.max(...lines.values());
      const oldest = subjects.findIndex((each) => lines.get(each) === most);
      this.#changes.splice(oldest, 1);
    }
    return change;
  }
}

function nameOf({ address, endpoint }: Backend): string {
  return endpoint.pod ? `${endpoint.pod} (${address.text})` : address.text;
}

function namesOf(backends: readonly Backend[]): string {
  return backends.length > NAMED
    ? count(backends.length, 'backend')
    : backends.map(nameOf).join(', ');
}
