// `plimsoll status --selector`: asks the sidecar of each pod, and keeps only what the table needs.
import type { V1Pod, V1PodList } from '@kubernetes/client-node';
import { KubernetesApi } from '../../fleet/discovery/kubernetes/api.js';
import type { Credentials } from '../../fleet/discovery/kubernetes/credentials.js';
import { messageOf, PlimsollError } from '../../support/errors.js';
import { complaintOf, readStatus } from '../admin/client.js';
import type { Status } from '../status/status.js';
import { harmless } from '../status/terminal.js';
import { getThroughApiServer } from './port-forward.js';
import { podSummary, Votes, type PodSummary, type Summary } from './summary.js';

export const BOUNDS = { pods: 500, atOnce: 8, podMs: 10_000, listMs: 20_000, allMs: 90_000 };

export interface Selection {
  readonly selector: string;
  /** Nothing for all of them. */
  readonly namespace: string | undefined;
  readonly port: number;
  readonly token: string | undefined;
}

export async function surveyPods(
  credentials: Credentials,
  selection: Selection,
  onProgress: (asked: number, of: number) => void,
  bounds = BOUNDS,
): Promise<Summary> {
  const deadline = AbortSignal.timeout(bounds.allMs);
  const { pods, hasMore } = await listPods(credentials, selection, bounds);
  const [summaries, votes] = [[] as PodSummary[], new Votes()];

  const ask = async (pod: V1Pod): Promise<Status | string> => {
    if (deadline.aborted) return `not asked, since all had taken ${bounds.allMs / 1000}s`;
    const patience = AbortSignal.timeout(bounds.podMs);
    try {
      return await statusOf(credentials, pod, selection, patience);
    } catch (error) {
      const why = patience.aborted ? `no answer in ${bounds.podMs / 1000}s` : messageOf(error);
      return [why, ...circumstancesOf(pod)].join('; ');
    }
  };
  const next = pods.values();
  const work = async (): Promise<void> => {
    for (const pod of next) {
      const { name, namespace } = nameOf(pod);
      const answer = await ask(pod);
      if (typeof answer !== 'string') votes.add(answer);
      onProgress(summaries.push(podSummary(name, namespace, answer)), pods.length);
    }
  };
  onProgress(0, pods.length);
  await Promise.all(Array.from({ length: bounds.atOnce }, work));
  const order = ({ namespace, name }: PodSummary): string => `${namespace}/${name}`;
  summaries.sort((a, b) => order(a).localeCompare(order(b)));
  return { pods: summaries, hasMore, services: votes.services() };
}

async function listPods(
  credentials: Credentials,
  { selector, namespace }: Selection,
  bounds: typeof BOUNDS,
): Promise<{ pods: V1Pod[]; hasMore: boolean }> {
  const api = new KubernetesApi(() => credentials);
  const path = `/api/v1${namespace ? `/namespaces/${encodeURIComponent(namespace)}` : ''}/pods`;
  const signal = AbortSignal.timeout(bounds.listMs);
  const pods: V1Pod[] = [];
  let token: string | undefined;
  try {
    do {
      const query = { labelSelector: selector, limit: String(bounds.pods), continue: token };
      // On the wire it is `continue`, which the library's type spells otherwise.
      const page = await api.get<V1PodList & { metadata?: { continue?: string } }>(
        path,
        query,
        signal,
      );
      pods.push(...page.items.filter((pod) => !hasEnded(pod)));
      token = page.metadata?.continue;
    } while (token && pods.length <= bounds.pods);
  } catch (error) {
    const why = signal.aborted ? `no answer in ${bounds.listMs / 1000}s` : messageOf(error);
    const problem = `cannot list the pods at ${credentials.server}: ${why}`;
    throw new PlimsollError('CLUSTER', harmless(problem));
  }
  return { pods: pods.slice(0, bounds.pods), hasMore: pods.length > bounds.pods };
}

async function statusOf(
  credentials: Credentials,
  pod: V1Pod,
  { port, token }: Selection,
  signal: AbortSignal,
): Promise<Status> {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const request = { path: '/api/status', headers };
  const target = { ...nameOf(pod), port };
  const { status, body } = await getThroughApiServer(credentials, target, request, signal);
  if (status !== 200) throw new Error(complaintOf(status, token));
  return readStatus(body);
}

function nameOf({ metadata }: V1Pod): { name: string; namespace: string } {
  return { name: metadata?.name ?? '', namespace: metadata?.namespace ?? '' };
}

function hasEnded({ status }: V1Pod): boolean {
  return status?.phase === 'Succeeded' || status?.phase === 'Failed';
}

/** What Kubernetes knows of why a pod's sidecar may not answer. */
function circumstancesOf({ spec, status, metadata }: V1Pod): string[] {
  const isOurs = ({ name }: { name: string }): boolean => name === 'plimsoll';
  const containers = [...(spec?.initContainers ?? []), ...(spec?.containers ?? [])];
  const states = [...(status?.initContainerStatuses ?? []), ...(status?.containerStatuses ?? [])];
  const waitsFor = states.find(isOurs)?.state?.waiting?.reason;
  return [
    !containers.some(isOurs) && 'it has no container named plimsoll',
    waitsFor ? `its sidecar is in ${waitsFor}` : status?.phase === 'Pending' && 'it is Pending',
    metadata?.deletionTimestamp && 'it is terminating',
  ].filter((text) => typeof text === 'string');
}
