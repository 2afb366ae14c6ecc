import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { parse, parseAllDocuments } from 'yaml';
import { ROOT } from '../../support/command.js';
import { tempFile, tempFolder } from '../../support/files.js';
import { program } from './programs.js';
import { run } from './run.js';

export const CHART = join(ROOT, 'charts/plimsoll');

export const ALL_VALUES = join(__dirname, 'all-values.yaml');

/** The file of an example's values. */
export const example = (name) => join(CHART, `examples/${name}.yaml`);

export const noCluster = () => ({ env: { KUBECONFIG: tempFile('kubeconfig', '') } });

export const helm = (...args) => run(program('helm'), args, noCluster());

/** Helm's flags for values, each of which is a file's name or an object. */
export function valueFlags(values) {
  const fileOf = (each) =>
    typeof each === 'string' ? each : tempFile('values.json', JSON.stringify(each));
  return [values].flat().flatMap((each) => ['--values', fileOf(each)]);
}

export async function render(release, values = {}, { chart = CHART, flags = [] } = {}) {
  return manifestOf(await helm('template', release, chart, ...valueFlags(values), ...flags));
}

export async function kustomize(folder) {
  return manifestOf(await run(program('kubectl'), ['kustomize', join(ROOT, folder)], noCluster()));
}

/** A copy of the example parent chart, with its dependency in place. */
export async function parentChart() {
  const folder = tempFolder();
  cpSync(join(ROOT, 'charts'), folder, { recursive: true });
  await helm('dependency', 'update', '--skip-refresh', join(folder, 'example-parent'));
  return join(folder, 'example-parent');
}

function manifestOf(text) {
  const documents = parseAllDocuments(text, { version: '1.1' });
  // Such as a repeated key, which Helm lets through.
  expect(documents.flatMap(({ errors }) => errors)).toEqual([]);
  const objects = documents.map((document) => document.toJS()).filter(Boolean);
  const all = (kind) => objects.filter((object) => object.kind === kind);
  const one = (kind) => all(kind)[0];
  const pod = one('Deployment')?.spec.template.spec;
  const container = (name) => pod && containersOf(pod).find((each) => each.name === name);
  const file = one('ConfigMap')?.data['plimsoll.yaml'];
  const [sidecar, app] = ['plimsoll', 'app'].map(container);
  return { text, objects, all, one, pod, sidecar, app, file, config: file && parse(file) };
}

function containersOf({ initContainers = [], containers }) {
  return [...initContainers, ...containers];
}
