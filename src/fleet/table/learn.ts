import type { Stamp } from '../estimates/pick-context.js';
import type { Lease } from './lease.js';

/** Adds what one request has shown of its backend to what is known of it. */
export function learnFrom(lease: Lease, now: Stamp): void {
  const { backend, outcome, served, failure } = lease;
  const { conduct, experience } = backend;
  const refusal = outcome.kind === 'answered' && !served && !failure ? outcome.status : undefined;
  // Where most answers are refusals, they are the work, and show speed as any other answer does.
  const isUsual = refusal !== undefined && conduct.peersRefused > 0.5 && conduct.strikes < 1;
  experience.learn(lease, served || isUsual, now);
  if (served) conduct.served(lease);
  else if (outcome.kind === 'expired') conduct.expired(lease);
  else if (refusal !== undefined || failure !== undefined) conduct.notServed(refusal);
}
