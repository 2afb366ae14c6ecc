// What a pod's containers are told: their variables, their arguments and the ConfigMaps that they mount.
import { inNamespaceOf } from '../neighbours.js';
import { named } from '../pod.js';
import { containersOf } from '../review.js';
import type { Resource, Workload } from '../workloads.js';
import { at, listAt, mappingAt, textAt, type Mapping } from '../yaml/data.js';

/** Caps expansion, since `$(NAME)` can double a value's length with each variable. */
const MAX_EXPANDED_LENGTH = 64 * 1024;

export interface Text {
  readonly container: Mapping;
  /** The variable's name. Undefined for arguments and files. */
  readonly variable?: string;
  /** For a single argument: the list that it is in, and the flag before it. */
  readonly list?: 'command' | 'args';
  readonly flag?: string;
  readonly written: string;
  /** With `$(NAME)` filled in, as far as the input tells. */
  readonly expanded: string;
}

export function textsOf(workload: Workload, resources: readonly Resource[]): Text[] {
  const configMaps = inNamespaceOf(workload, 'ConfigMap', resources);
  const dataOf = (reference: unknown): Map<string, string> => {
    const configMap = configMaps.find(({ name }) => name === at(reference, 'name'));
    const entries = Object.entries(mappingAt(configMap?.value, 'data'));
    return new Map(entries.map(([key, value]) => [key, String(value)]));
  };

  return containersOf(workload.pod).flatMap((container) => {
    const variables = new Map<string, Text>();
    const expand = (text: string): string => {
      let length = text.length;
      return text.replace(/\$\(([\w.-]+)\)/g, (whole, name: string) => {
        const value = variables.get(name)?.expanded ?? whole;
        return (length += value.length) > MAX_EXPANDED_LENGTH ? whole : value;
      });
    };
    const set = (variable: string, written: string, expanded = written): unknown =>
      variables.set(variable, { container, variable, written, expanded });

    for (const source of listAt(container, 'envFrom')) {
      const prefix = textAt(source, 'prefix') ?? '';
      for (const [key, value] of dataOf(at(source, 'configMapRef'))) set(prefix + key, value);
    }
    for (const entry of listAt(container, 'env')) {
      const [name = '', value] = [textAt(entry, 'name'), textAt(entry, 'value')];
      const reference = at(entry, 'valueFrom', 'configMapKeyRef');
      const referred = dataOf(reference).get(textAt(reference, 'key') ?? '');
      if (value !== undefined) set(name, value, expand(value));
      else if (referred !== undefined) set(name, referred);
      else variables.delete(name);
    }

    const line = [...listAt(container, 'command'), ...listAt(container, 'args')].join(' ');
    const files = listAt(container, 'volumeMounts')
      .map((mount) => listAt(workload.pod, 'volumes').find(named(at(mount, 'name'))))
      .flatMap((volume) => [volume, ...listAt(volume, 'projected', 'sources')])
      .flatMap((source) => [...dataOf(at(source, 'configMap')).values()]);
    return [
      ...variables.values(),
      { container, written: line, expanded: expand(line) },
      ...files.map((file) => ({ container, written: file, expanded: file })),
    ];
  });
}

/**
 * A container's arguments one by one, as they can be edited. `textsOf` joins them into one line.
 */
export function argumentsOf(container: Mapping): Text[] {
  return (['command', 'args'] as const).flatMap((list) =>
    listAt(container, list).flatMap((written, index, all) => {
      const flag = /^-[\w.-]+$/.exec(String(all[index - 1]))?.[0];
      return typeof written === 'string'
        ? { container, list, flag, written, expanded: written }
        : [];
    }),
  );
}

/** Whether it is a script that takes any open port, or any answer, for a sign that a server is up. */
export function waitsByConnecting({ variable, expanded }: Text): boolean {
  const takesAnyAnswer =
    /\b(until|while)\b/.test(expanded) &&
    /\bcurl\b/.test(expanded) &&
    !/\s(-[a-zA-Z]*f|--fail)/.test(expanded);
  return (
    !variable && (takesAnyAnswer || /\bnc\s|\/dev\/tcp|wait-for|telnet|-wait tcp:/.test(expanded))
  );
}

/** The names of a container's variables that hold its pod's address. */
export function addressVariablesOf(container: Mapping): string[] {
  return listAt(container, 'env')
    .filter((entry) => textAt(entry, 'valueFrom', 'fieldRef', 'fieldPath')?.includes('.podIP'))
    .map((entry) => textAt(entry, 'name') ?? '');
}
