import type { Ports } from '../sidecar/sidecar.js';
import type { BackendStatus } from '../observe/status/status.js';
import { table } from '../support/table.js';
import type { DemoBackend } from './backend.js';
import type { Frame, Totals, View } from './demo.js';
import type { Measurements, LatencyHistogram } from './traffic.js';

type Write = (text: string) => void;

const EVENTS_SHOWN = 4;
const BAR_WIDTH = 20;

const seconds = (ms: number): string => `${(ms / 1000).toFixed(1)}s`;
const percent = (share: number): string => `${Math.round(100 * share)}%`;
const loadOf = (status: BackendStatus | undefined): string => status?.load?.toFixed(2) ?? '-';

function latency(histogram: LatencyHistogram | undefined, share: number): string {
  const ms = histogram?.percentile(share);
  return ms === undefined ? '-' : `${ms}ms`;
}

function shareOf({ name }: DemoBackend, { byBackend, all }: Measurements): number {
  return (byBackend.get(name)?.count ?? 0) / Math.max(1, all.count);
}

function statusOf({ address }: DemoBackend, { status }: Frame): BackendStatus | undefined {
  return status.upstreams[0]?.backends.find((each) => each.address === address);
}

/** The reason that the sidecar's status gives for holding back each backend that refuses. */
function refusalsOf(frame: Frame): string[] {
  return frame.backends.flatMap((backend) => {
    const why = backend.refuses && statusOf(backend, frame)?.why;
    return why ? [`${backend.name} is held back: ${why}`] : [];
  });
}

function readinessOf({ status }: Frame): string {
  const failing = status.checks.filter(({ ok }) => !ok).map(({ detail }) => detail);
  return status.ready ? 'ready' : `not ready (${failing.join('; ')})`;
}

function banner({ listeners, probes, admin }: Ports): string {
  return [
    'Plimsoll demo: the real sidecar over four embedded backends of uneven speed',
    `  proxy      http://${listeners.join()}/work`,
    `  readiness  http://${probes}/health_check`,
    `  metrics    http://${probes}/metrics`,
    `  status     http://${admin}/  (or: plimsoll status --admin ${admin})`,
    '\n',
  ].join('\n');
}

/** A line a frame, for a pipe or a log. */
export function plainLines(write: Write): View {
  return {
    started: (ports) =>
      write(`${banner(ports)}Each backend: load, share of requests, median latency\n`),
    event: (elapsedMs, text) => write(`${seconds(elapsedMs).padStart(6)}  * ${text}\n`),
    frame(frame) {
      const cells = frame.backends.map((backend) => {
        const share = percent(shareOf(backend, frame.recent)).padStart(4);
        const median = latency(frame.recent.byBackend.get(backend.name), 0.5).padStart(5);
        return `${backend.name} ${loadOf(statusOf(backend, frame)).padStart(4)} ${share} ${median}`;
      });
      write(
        `${seconds(frame.elapsedMs).padStart(6)}  ${cells.join(' | ')} | ${readinessOf(frame)}\n`,
      );
      for (const line of refusalsOf(frame)) write(`${' '.repeat(8)}${line}\n`);
    },
  };
}

/** A table that is drawn again in place, for a terminal. */
export function liveScreen(write: Write): View {
  let events: string[] = [];
  let height = 0;
  return {
    started: (ports) => write(banner(ports)),
    event(elapsedMs, text) {
      events = [...events, `${seconds(elapsedMs).padStart(6)}  ${text}`].slice(-EVENTS_SHOWN);
    },
    frame(frame) {
      const rows = frame.backends.map((backend) => {
        const status = statusOf(backend, frame);
        const histogram = frame.recent.byBackend.get(backend.name);
        const share = shareOf(backend, frame.recent);
        const bar = '█'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH);
        const cells = [
          loadOf(status),
          latency(histogram, 0.5),
          latency(histogram, 0.99),
          percent(share),
        ];
        return [
          backend.name,
          (status?.state ?? '').padEnd(9),
          ...cells.map((cell) => cell.padStart(6)),
          bar,
        ];
      });
      const lines = [
        ...table([['BACKEND', 'STATE', 'LOAD', 'P50', 'P99', 'SHARE', ''], ...rows], 2),
        ...refusalsOf(frame),
        '',
        `This pod is ${readinessOf(frame)}. Ctrl-C ends the demo.`,
        '',
        ...events,
      ];
      // Moves the cursor to the top of the last frame and erases from there. Line wrapping is off,
      // so that `height` stays right.
      write(`${height > 0 ? `\x1b[${height}F\x1b[J` : ''}\x1b[?7l${lines.join('\n')}\x1b[?7h\n`);
      height = lines.length;
    },
  };
}

export function summary({ elapsedMs, backends, measured, readinessChanges }: Totals): string {
  const row = (name: string, histogram: LatencyHistogram | undefined, share: number): string[] => [
    name,
    String(histogram?.count ?? 0),
    percent(share),
    latency(histogram, 0.5),
    latency(histogram, 0.99),
  ];
  const rows = backends.map((each) =>
    row(each.name, measured.byBackend.get(each.name), shareOf(each, measured)),
  );
  const requests = measured.all.count + measured.failed;
  return [
    '',
    `Summary: ${requests} requests in ${seconds(elapsedMs)}, ${measured.failed} failed, ${measured.refused} refused; readiness changed ${readinessChanges} times`,
    ...table(
      [['BACKEND', 'REQUESTS', 'SHARE', 'P50', 'P99'], ...rows, row('all', measured.all, 1)],
      1,
    ),
    '',
  ].join('\n');
}
