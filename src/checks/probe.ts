import { formatDuration, withDeadline, within, type Clock } from '../support/clock.js';
import { messageOf, shortageOf } from '../support/errors.js';
import type { Check, Verdict } from './check.js';

const MAX_DETAIL = 300;
const DEFAULT_LIMIT_MS = 5000;
const LAST_RUN_MS = 200;

/** What each kind of check provides. `checkOf` adds the deadline and the wording. */
export interface Probe {
  /** How the verdict's `detail` begins, such as "GET /healthz". */
  readonly subject: string;
  /** Text that a server might echo, and that must never be shown. */
  readonly secrets?: readonly (string | undefined)[];
  /**
   * Returns a verdict whose `detail` follows `subject`, or throws why there was no complete answer. It
   * must free its resources when the signal aborts. `waitingFor` names the current phase, for the
   * time-out message.
   */
  ask(signal: AbortSignal, waitingFor: (what: string) => void, limitMs: number): Promise<Verdict>;
  /** If set, a run in progress gets a moment to finish before `close`. */
  readonly closesGracefully?: boolean;
  close?(): Promise<void> | void;
}

export const pass = (detail: string): Verdict => ({ ok: true, detail });
export const fail = (detail: string): Verdict => ({ ok: false, detail });

/** A verdict's `detail`, followed by its hint. */
export const explain = ({ detail, hint }: Verdict): string =>
  hint ? `${detail}, ${hint}` : detail;

/** Runs that overlap share one result, so a check holds one connection at most. */
export function checkOf(probe: Probe, clock: Clock): Check {
  let running: Promise<Verdict> | undefined;
  let giveUp: (() => void) | undefined;

  const attempt = (timeoutMs: number): Promise<Verdict> =>
    withDeadline(clock, timeoutMs, (deadline) => {
      const work = new AbortController();
      let phase = '';
      return new Promise<Verdict>((resolve) => {
        const end = (verdict: Verdict): void => {
          resolve(verdict);
          work.abort();
        };
        giveUp = () => end(fail('was stopped'));
        deadline.addEventListener('abort', () =>
          end(fail(`timed out after ${formatDuration(timeoutMs)}${phase}`)),
        );
        probe
          .ask(work.signal, (what) => (phase = `, waiting for ${what}`), timeoutMs)
          .then(resolve, (error: unknown) => {
            const verdict = fail(`failed: ${redact(messageOf(error), probe)}`);
            resolve(shortageOf(error) ? { ...verdict, isLocal: true } : verdict);
          });
      });
    });

  return {
    run(timeoutMs = DEFAULT_LIMIT_MS) {
      return (running ??= attempt(timeoutMs).then((verdict) => {
        running = giveUp = undefined;
        const line = `${probe.subject} ${verdict.detail}`
          .replace(/[\p{Cc}\p{Zl}\p{Zp}]+/gu, ' ')
          .trim();
        return {
          ...verdict,
          detail: line.length > MAX_DETAIL ? `${line.slice(0, MAX_DETAIL)}…` : line,
        };
      }));
    },
    async close() {
      // A database counts a connection that is broken off in mid-query as aborted.
      if (running && probe.closesGracefully) await within(clock, LAST_RUN_MS, running);
      giveUp?.();
      await probe.close?.();
    },
  };
}

function redact(message: string, { secrets = [] }: Probe): string {
  return secrets.reduce<string>(
    (text, secret) => (secret ? text.replaceAll(secret, '***') : text),
    message,
  );
}
