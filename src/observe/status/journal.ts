import type { Result } from '../../pod/readiness/item.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { Upstream } from '../../fleet/table/upstream.js';
import type { Change, ConfigStatus, MemoryStatus, Tone } from './status.js';
import { count, memoryOf, restartOf, STATE_TONES } from './words.js';

const KEPT = 100;
/** Of the backends that come or go together, so many are named. */
const NAMED = 3;

/** The latest changes of state, in words. */
export class Journal {
  readonly #changes: Change[] = [];

  /** The newest first. */
  get changes(): Change[] {
    return this.#changes.toReversed();
  }

  noteCheck({ name, ok, optional, detail }: Result): void {
    const tone = ok ? 'good' : optional ? 'warn' : 'bad';
    this.#note(null, tone, `check ${name} ${ok ? 'passes' : 'fails'}: ${detail}`);
  }

  noteReload(status: ConfigStatus): void {
    const restart = restartOf(status);
    if (status.error !== null) this.#note(null, 'bad', 'a reload was refused', 'configuration');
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
    upstream
      .on('added', (backend) => joined.push(backend))
      .on('removed', (backend) => left.push(backend))
      .on('reconciled', () => {
        noteAll(left.splice(0), 'left');
        noteAll(joined.splice(0), 'joined');
      })
      .on('state', (backend) => {
        const { state, reason = '' } = backend;
        this.#note(upstream.name, STATE_TONES[state], `${nameOf(backend)} is ${state}: ${reason}`);
      });
  }

  #note(upstream: string | null, tone: Tone, text: string, subject?: Change['subject']): void {
    if (this.#changes.push({ at: new Date().toISOString(), upstream, subject, text, tone }) > KEPT)
      this.#changes.shift();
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
