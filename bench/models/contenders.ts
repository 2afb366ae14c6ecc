import { dirname } from 'node:path';
import { plimsollArguments } from '../cost/proxies.js';
import { IMAGE_ENV } from '../support/image.js';
import { at } from '../support/lists.js';
import { freePorts, HOST } from '../support/ports.js';
import { locate } from '../support/programs.js';
import type { Stage } from '../support/stage.js';

/** Starts so many balancers over the pods, and gives their ports. */
export type Contender = (stage: Stage, pods: readonly number[], count: number) => Promise<number[]>;

/** The best of eight settings that were tried on `chats`, `documents` and a trace. */
const TUNED = '--balance-abs-threshold 16 --balance-rel-threshold 1.5 --cache-threshold 0.6';

async function startEach(
  count: number,
  start: (port: number, index: number) => Promise<void>,
): Promise<number[]> {
  const ports = await freePorts(count);
  for (const [index, port] of ports.entries()) await start(port, index);
  return ports;
}

function plimsoll(upstream: object, hasInbound = true): Contender {
  return async (stage, pods, count) => {
    const start = (port: number, settings: Record<string, unknown>): Promise<void> =>
      stage
        .start('plimsoll', plimsollArguments(stage, port, settings), IMAGE_ENV)
        .listening([port]);
    const entryFor = (port: number, index: number): Promise<void> => {
      const entry = { listen: `${HOST}:${port}`, app: `${HOST}:${at(pods, index)}` };
      return start(port, { listeners: [], inbound: [{ ...entry, streams: 'work' }] });
    };
    const backends = hasInbound ? await startEach(pods.length, entryFor) : pods;
    const llm = { servers: backends.map((port) => `${HOST}:${port}`), ...upstream };
    return startEach(count, (port) => start(port, { upstreams: { llm } }));
  };
}

function router(name: 'sglang_router' | 'vllm_router', flags = ''): Contender {
  return (stage, pods, count) =>
    startEach(count, async (port) => {
      const [metricsPort] = await freePorts(1);
      // With no hosts, it would listen on every address.
      const own = `--policy cache_aware --host ${HOST} --port ${port} --log-level error
        --prometheus-host ${HOST} --prometheus-port ${metricsPort ?? ''} ${flags} --worker-urls`;
      const urls = pods.map((pod) => `http://${HOST}:${pod}`);
      const command = [locate('python3'), '-m', `${name}.launch_router`, ...own.split(/\s+/)];
      const env = { PYTHONPATH: dirname(locate(name)), HF_HUB_OFFLINE: '1', HOME: stage.folder };
      const child = stage.start(name, [...command, ...urls], env);
      await child.until(async () => {
        const answer = await fetch(`http://${HOST}:${port}/workers`).catch(() => undefined);
        const healthy = (await answer?.text())?.match(/"is_healthy":true/g);
        return healthy?.length === pods.length;
      });
    });
}

export const PEERS = {
  'sglang-router': router('sglang_router'),
  'sglang-router-tuned': router('sglang_router', TUNED),
  'vllm-router': router('vllm_router'),
  'vllm-router-tuned': router('vllm_router', TUNED),
};

export const CONTENDERS = {
  affinity: plimsoll({ affinity: 'prompt' }),
  'affinity-no-inbound': plimsoll({ affinity: 'prompt' }, false),
  'least-load': plimsoll({}),
  ...PEERS,
};

export type ContenderName = keyof typeof CONTENDERS;
