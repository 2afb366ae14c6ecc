// What the answer to a poll means: the table in docs/reference/balancing.md.
import { fieldValue, type Fields } from '../../wire/http/fields.js';
import type { Answer } from '../../wire/client/ask.js';
import { parseLoad } from './number.js';
import type { ReportReader } from './reader.js';
import type { LoadReading } from '../estimates/queue.js';

export type PollResult =
  | { readonly kind: 'number'; readonly reading: LoadReading; readonly freshForMs: number }
  | {
      readonly kind: 'throttled';
      readonly reading?: LoadReading | undefined;
      readonly retryAfterMs: number;
    }
  | { readonly kind: 'unanswered'; readonly reason: string; readonly refused?: boolean }
  | { readonly kind: 'unknown'; readonly reason: string };

/** No answer can put the next poll off for longer. */
export const LONGEST_WAIT_MS = 60_000;

/** `wallClockMs` stands in for the server's own time when the answer has no `Date`. */
export function readPollAnswer(
  answer: Answer,
  reader: ReportReader,
  wallClockMs: number,
): PollResult {
  const { status, fields, body, truncated } = answer;
  const orca = reader.read(fields);
  const reading = typeof orca === 'object' ? orca : undefined;
  if (status === 429 || status === 503) {
    const retryAfter = fieldValue(fields, 'retry-after');
    const waitMs = seconds(retryAfter) ?? until(retryAfter, fields, wallClockMs);
    return { kind: 'throttled', reading, retryAfterMs: bounded(waitMs) };
  }
  const freshForMs = bounded(freshness(fields, wallClockMs));
  // A 5xx does not show spare capacity, whatever load it reports.
  if (reading && status < 500) return { kind: 'number', reading, freshForMs };
  if (status !== 200) return { kind: 'unknown', reason: `it returned ${status}` };
  // The body would be in another unit than the metric that was asked for.
  if (orca === 'other' && reader.metric !== 'auto')
    return { kind: 'unknown', reason: 'its report lacks load.metric' };
  const value = truncated ? undefined : parseLoad(body.toString('latin1'));
  if (value === undefined) return { kind: 'unknown', reason: 'the body is not a number' };
  return { kind: 'number', reading: { value }, freshForMs };
}

function freshness(fields: Fields, wallClockMs: number): number {
  const control = fieldValue(fields, 'cache-control') ?? '';
  if (/(?:^|[\s,])no-(?:cache|store)\s*(?:,|$)/i.test(control)) return 0;
  const maxAge = seconds(/(?:^|[\s,])max-age="?(\d+)/i.exec(control)?.[1]);
  const lifetimeMs = maxAge ?? until(fieldValue(fields, 'expires'), fields, wallClockMs);
  return lifetimeMs - (seconds(fieldValue(fields, 'age')) ?? 0);
}

function seconds(text: string | undefined): number | undefined {
  return text !== undefined && /^\s*\d+\s*$/.test(text) ? Number(text) * 1000 : undefined;
}

/** Counted on the server's clock, which may differ from ours. */
function until(date: string | undefined, fields: Fields, wallClockMs: number): number {
  // `Date.parse` finds a year in '0' and '3000'; an HTTP date has a time of day.
  if (!date?.includes(':')) return 0;
  return Date.parse(date) - (Date.parse(fieldValue(fields, 'date') ?? '') || wallClockMs);
}

function bounded(ms: number): number {
  return ms > 0 ? Math.min(ms, LONGEST_WAIT_MS) : 0;
}
