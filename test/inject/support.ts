import { parseAllDocuments } from 'yaml';
import { parseDocument } from '../../src/config/document.js';
import { addSidecars, removeSidecars } from '../../src/inject/index.js';
import { settingsOf } from '../../src/inject/settings.js';
import { Source } from '../../src/inject/yaml/source.js';

export const CONFIG = 'upstreams:\n  orders: { service: orders }\n';

export const DEPLOYMENT = `# The shop's front end.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: web # short
  namespace: 'shop'
spec:
  selector:
    matchLabels: &labels { app: "web" }
  template:
    metadata:
      labels: *labels
    spec:
      serviceAccountName: web
      containers:
        - name: app
          image: web:1
          ports: [{ containerPort: 8080 }]
`;

/** `config: null` is as with no --config. */
export function outcomeOf(text, { config = CONFIG, ...choices } = {}) {
  const settings = config ? settingsOf('c.yaml', parseDocument('c.yaml', config)) : undefined;
  return addSidecars(Source.of('in.yaml', text), { settings, ...choices });
}

export const inject = (text, options?) => outcomeOf(text, options).text;
export const removal = (text, only?) => removeSidecars(Source.of('in.yaml', text), only);
export const remove = (text, only?) => removal(text, only).text;

/** The objects of a text, with a List's items in its place, as the library alone reads them. */
export function inOrder(text) {
  return parseAllDocuments(text, { version: '1.1' })
    .map((document) => {
      if (document.errors.length > 0) throw document.errors[0];
      return document.toJS({ maxAliasCount: -1 });
    })
    .flatMap((value) => (value?.kind === 'List' ? value.items : (value ?? [])));
}

/** The user's own first, and then those that came with the sidecars. */
export function objectsIn(text) {
  const isAdded = ({ metadata }) => Number(metadata?.labels?.['plimsoll/injected'] === 'true');
  return inOrder(text).toSorted((a, b) => isAdded(a) - isAdded(b));
}

export const ofKind = (kind, text) => objectsIn(text).filter((each) => each.kind === kind);

export const podOf = ({ spec }) => (spec.jobTemplate?.spec ?? spec).template?.spec ?? spec;

export const sidecarOf = (workload) =>
  podOf(workload).initContainers.find(({ name }) => name === 'plimsoll');
