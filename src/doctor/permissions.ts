import type { Config } from '../config/schema/index.js';
import { messageOf } from '../support/errors.js';
import type { Environment } from '../support/runtime.js';
import { failure, ok, type Finding } from './finding.js';

export async function examinePermissions(config: Config, env: Environment): Promise<Finding[]> {
  const services = [...config.upstreams.values()].flatMap(({ service }) => service ?? []);
  if (services.length === 0) return [];
  const { auditAccess } = await import('../fleet/discovery/kubernetes/audit.js');
  try {
    const trials = await auditAccess(services, config.kubernetes, env);
    const general = trials.find(({ problem, status }) => problem && status !== 403);
    if (general) {
      const remedy =
        general.status === 401
          ? "renew the kubeconfig's credentials, or check the pod's ServiceAccount"
          : "check the server's address, and that no NetworkPolicy keeps this pod from it";
      return [failure(`Kubernetes: ${general.problem ?? ''}`, remedy)];
    }
    return [
      ok('Kubernetes takes the credentials'),
      ...trials.map(({ action, problem }) =>
        problem ? failure(`may not ${action}`, problem.replace(/^.*?; /, '')) : ok(`may ${action}`),
      ),
    ];
  } catch (error) {
    const remedy =
      "run doctor in the sidecar's container, or set KUBECONFIG to a file that kubectl can use";
    return [failure(messageOf(error), remedy)];
  }
}
