import { StatusError } from './status.js';

const SEPARATOR = /,(?![^(]*\))/;
const EXISTENCE = /^(!?)([\w./-]+)$/;
const EQUALITY = /^([\w./-]+)\s*(==?|!=)\s*([\w.-]*)$/;
const MEMBERSHIP = /^([\w./-]+)\s+(in|notin)\s*\(([\w\s.,-]*)\)$/;

/** Whether an object is in `namespace` (in any, without one) and fits the selectors. */
export function selector(namespace, { labelSelector, fieldSelector }) {
  const name = fieldSelector && /^metadata\.name==?(.+)$/.exec(fieldSelector)?.[1];
  if (fieldSelector && !name)
    throw new StatusError(400, `field label not supported: ${fieldSelector}`);
  const requirements = labelSelector ? labelSelector.split(SEPARATOR).map(requirement) : [];
  return ({ metadata }) =>
    (!namespace || metadata.namespace === namespace) &&
    (!name || metadata.name === name) &&
    requirements.every((holds) => holds(metadata.labels ?? {}));
}

function requirement(text) {
  const existence = EXISTENCE.exec(text.trim());
  if (existence) return (labels) => Object.hasOwn(labels, existence[2]) === !existence[1];

  const comparison = EQUALITY.exec(text.trim()) ?? MEMBERSHIP.exec(text.trim());
  if (!comparison) throw new StatusError(400, `unable to parse requirement: ${text}`);
  const [, key, operator, operand] = comparison;
  const values = operand.split(',').map((value) => value.trim());
  const negated = operator === '!=' || operator === 'notin';
  return (labels) => values.includes(labels[key]) !== negated;
}
