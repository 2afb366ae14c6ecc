import { StatusError } from './status.js';

const namespaceOf = ({ metadata }) => metadata.namespace ?? 'default';

/** Throws 403 unless a RoleBinding among `objects` gives the account a Role that allows the request. */
export function authorize(objects, account, { verb, group, resource, namespace, name }) {
  const inScope = (kind) =>
    objects.filter((object) => object.kind === kind && namespaceOf(object) === namespace);
  const isAccount = (subject) =>
    subject.kind === 'ServiceAccount' &&
    subject.name === account.name &&
    (subject.namespace ?? namespace) === account.namespace;
  const bound = inScope('RoleBinding')
    .filter(({ subjects }) => subjects.some(isAccount))
    .map(({ roleRef }) => roleRef.name);
  const allows = ({ verbs, apiGroups, resources, resourceNames }) =>
    verbs.includes(verb) &&
    apiGroups.includes(group) &&
    resources.includes(resource) &&
    (resourceNames?.includes(name) ?? true);

  const roles = inScope('Role').filter(({ metadata }) => bound.includes(metadata.name));
  if (roles.some(({ rules }) => rules.some(allows))) return;
  const user = `system:serviceaccount:${account.namespace}:${account.name}`;
  throw new StatusError(403, `${resource} is forbidden: ${user} cannot ${verb} it in ${namespace}`);
}
