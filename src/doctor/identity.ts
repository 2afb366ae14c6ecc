// This pod's SVID, and whether a caller could get around it.
import type { Config } from '../config/schema/index.js';
import { duration } from '../observe/status/words.js';
import { readTcpTable } from '../pod/report/signals/sockets.js';
import { messageOf } from '../support/errors.js';
import { Svid, timeOf, type Validity } from '../wire/net/svid.js';
import { failure, ok, warning, type Finding } from './finding.js';

/** Issuers renew with a third of the time left, or more. The alert in monitoring/ has the same rule. */
const OVERDUE = { share: 0.2, ms: 30 * 86_400_000 };

export async function examineIdentity(config: Config): Promise<Finding[]> {
  if (!config.identity) return [];
  return [...examineSvid(config.identity), ...(await examineAppPorts(config))];
}

function examineSvid(files: NonNullable<Config['identity']>): Finding[] {
  let svid: Svid;
  try {
    svid = Svid.load(files);
  } catch (error) {
    const remedy =
      "mount the issuer's files in the sidecar's container, and see that it renews them";
    return [failure(`identity: ${messageOf(error)}`, remedy)];
  }
  const { id, doubts } = svid;
  return [
    examineValidity(`the identity ${id}`, svid.validity, 'see why its issuer has not renewed it'),
    examineValidity(`the trust bundle ${files.ca}`, svid.bundleValidity, 'add the next root to it'),
    ...doubts.map((text) =>
      failure(
        text,
        'have it issued for both uses, with its intermediates, by a root that is in every bundle',
      ),
    ),
  ];
}

function examineValidity(subject: string, { fromMs, toMs }: Validity, remedy: string): Finding {
  const leftMs = toMs - Date.now();
  const text = `${subject} expires at ${timeOf(toMs)}, in ${duration(leftMs)}`;
  const isOverdue = leftMs < Math.min(OVERDUE.share * (toMs - fromMs), OVERDUE.ms);
  return isOverdue ? warning(text, remedy) : ok(text);
}

async function examineAppPorts({ inbound }: Config): Promise<Finding[]> {
  const ports = new Set(inbound.flatMap(({ mtls, app }) => (mtls && !app.path ? app.port : [])));
  // Only Linux has the table of TCP sockets.
  const rows = ports.size > 0 ? await readTcpTable().catch(() => []) : [];
  return [...ports].flatMap((port) => {
    const listening = rows.filter((row) => row.state === 'listen' && row.port === port);
    if (listening.length === 0) return [];
    return listening.every(({ isLoopback }) => isLoopback)
      ? ok(`the app's port ${port} is on loopback only`)
      : warning(
          `the app listens beyond loopback on port ${port}, where a caller passes no mtls and no guard`,
          'bind it to 127.0.0.1, or close the port by a NetworkPolicy that your network enforces',
        );
  });
}
