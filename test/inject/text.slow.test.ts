import { CONFIG, DEPLOYMENT, inject, objectsIn, ofKind, podOf, remove } from './support.js';
import { sidecarOf } from './support.js';

const POD =
  'apiVersion: v1\nkind: Pod\nmetadata: { name: a }\nspec:\n  containers: [{ name: a }]\n';

test("the user's lines come out as they went in, around ours", () => {
  const head = `%YAML 1.1\n---\n# only a comment\n---\nkind:   "Service"   # odd\n---\n`;
  const output = inject(head + DEPLOYMENT);
  expect(output.slice(0, head.length)).toBe(head);
  expect(output).toContain(`\n---\n${DEPLOYMENT}`);
});

test.each([
  ['  containers:\n  - name: a\n', '\n  initContainers:\n  - name: plimsoll\n'],
  ['    containers:\n        - name: a\n', '\n    initContainers:\n        - name: plimsoll\n'],
])('new lines take on the indentation and line endings of %j', (theirs, ours) => {
  const output = inject(POD.replace(/ +containers.*/s, theirs).replaceAll('\n', '\r\n'));
  expect(output).toContain(ours.replaceAll('\n', '\r\n'));
  expect(output).not.toMatch(/[^\r]\n/);
});

test.each([
  '  volumes:\n',
  '  volumes:   # none yet\n',
  '  volumes: ~\n',
  '  volumes: [ ] # none\n',
  '  volumes:\n    # none\n    []\n',
  '  volumes:\n  # - name: old\n  initContainers: null\n',
  '  volumes: [\n    { name: v }, # one\n  ]\n',
  '  volumes: !!seq\n  -\n    name: v\n    # why\n\n',
  '  ? volumes\n  : - name: v\n',
  '  x: &none []\n  volumes: *none\n  initContainers: *none\n',
  '  <<: { volumes: [{ name: v }] }\n',
  '  note: |+\n    kept\n\n',
  '  note: >\n    folded\n   # not its text\n',
])('%j is injected with its comments, and comes back exactly', (lines) => {
  const output = inject(POD + lines);
  expect(podOf(objectsIn(output)[0]).volumes.at(-1).name).toBe('plimsoll-config');
  expect(output.split('---').at(-1).match(/#.*/g)).toEqual(lines.match(/#.*/g));
  expect(remove(output)).toBe(POD + lines);
});

test.each([
  '  log: {}\n',
  'log: {} # \u2028\u00e9\n',
  'readiness:\n  checks:\n  - url: http://a\n    body: |+\n      b\n\n',
])('the configuration %j reaches the ConfigMap unchanged', (config) => {
  const text = `kind: List\nitems:\n    - ${POD.replaceAll('\n', '\n      ')}\n\n`;
  expect(ofKind('ConfigMap', inject(text, { config }))[0].data['plimsoll.yaml']).toBe(config);
});

test('a second run takes its style from the same lines as the first', () => {
  const config = 'readiness:\n  checks:\n    - http://a/\nupstreams: { a: { service: a } }\n';
  const once = inject(POD.replace(/ +containers.*/s, '  containers:\n  - name: a\n'), { config });
  expect(inject(once, { config })).toBe(once);
});

test('a tab in a name is written as an escape, which every parser reads', () => {
  const output = inject(POD.replace('name: a', 'name: "a\\tb"'));
  expect(output).toContain('name: "a\\tb-pod-plimsoll"');
  expect(output).not.toContain('\t');
});

describe('JSON', () => {
  const [workload] = objectsIn(DEPLOYMENT);

  test('a List stays JSON, in its own indentation', () => {
    const output = inject(JSON.stringify({ kind: 'List', items: [workload] }, null, '\t'));
    expect(output).toBe(JSON.stringify(JSON.parse(output), null, '\t'));
    expect(objectsIn(output)).toEqual(objectsIn(inject(DEPLOYMENT)));
  });

  test('one object comes after YAML, so that kubectl does not take the file for JSON', () => {
    const output = inject(JSON.stringify(workload));
    expect(output).toMatch(/^apiVersion/);
    expect(objectsIn(output)).toEqual(objectsIn(inject(DEPLOYMENT)));
  });
});

describe('anchors', () => {
  const LIST = `kind: List
items:
  - &first
    apiVersion: apps/v1
    kind: Deployment
    metadata: { name: a }
    spec:
      template: &template
        spec:
          containers: [{ name: app, args: ['no', '0644'], tty: no }]
          volumes: [{ name: v, secret: { defaultMode: 0644 } }]
  - <<: *first
    metadata: { name: b }
  - apiVersion: v1
    kind: PodTemplate
    template: *template
`;

  test('carry no edit to another object, and what is written out means what it did', () => {
    const output = inject(LIST);
    const [a, b, bystander] = objectsIn(output);
    expect([a, b].map((each) => podOf(each).volumes[1].configMap.name)).toEqual([
      expect.stringMatching(/^a-deployment-plimsoll-/),
      expect.stringMatching(/^b-deployment-plimsoll-/),
    ]);
    expect(bystander).toEqual(objectsIn(LIST)[2]);
    expect(bystander.template.spec.volumes[0].secret.defaultMode).toBe(0o644);
    expect(remove(output)).toBe(LIST);
  });

  test('are not put back once the two places have come to differ', () => {
    const edited = inject(LIST).replace('tty: no', 'tty: yes');
    const [a, , bystander] = objectsIn(remove(edited));
    expect([podOf(a), bystander.template.spec].map((pod) => pod.containers[0].tty)).toEqual([
      true,
      false,
    ]);
  });

  test('stay written out if the note of them is damaged', () => {
    const damaged = inject(LIST).replaceAll(/(plimsoll\/displaced:).*/g, '$1 "{"');
    expect(objectsIn(remove(damaged))).toEqual(objectsIn(LIST));
  });
});

test('a key called __proto__ is a key like any other', () => {
  const text = `${POD}  __proto__: { initContainers: [{ name: x }] }\n`;
  expect(sidecarOf(objectsIn(inject(text, { config: CONFIG }))[0])).toBeDefined();
  expect(remove(inject(text))).toBe(text);
});

const laughs = Array.from({ length: 30 }, (_, n) => `&a${n + 1} [*a${n}, *a${n}]`);

test.each([
  ['a second document', `${POD}---\na: b: c\n`, ':7: not valid YAML'],
  ['a tab', `${POD}\tx: 1\n`, ':6: YAML does not allow tabs'],
  ['a Markdown fence', `\`\`\`yaml\n${POD}\`\`\`\n`, ':1: this is a Markdown fence'],
  ['a comment in JSON', '// note\n{\n"kind": "Pod"}', ':1: a comment starts with #'],
  ['a no-break space', POD.replace('kind: ', 'kind:\u00a0'), ':2: this line has a no-break space'],
  ['a cut file', `${POD}  x: [1,\n`, ':6: not valid YAML'],
  ['a repeated key', `${POD}kind: Pod\n`, ':6: the key kind is repeated'],
  ['a template', `${POD}  x: {{ .Values.x }}\n`, ':6: a key must be text; render a template'],
  ['an alias across documents', `a: &a 1\n---\nb: *a\n`, ':3: this alias has no anchor'],
  ['a cycle', `${POD}x: &x [*x]\n`, ':6: this alias is inside its own anchor'],
  ['a merge of text', `${POD}<<: x\n`, ':6: << takes a mapping'],
  ['deep nesting', `${POD}x: ${'['.repeat(1e6)}`, ':6: the nesting is deeper than 100'],
  ['an alias bomb', `${POD}x: [&a0 a, ${laughs}]`, ':6: aliases expand to more than 4 MiB'],
  [
    'another letter case',
    `${POD}---\n${POD.replace('kind', 'Kind')}`,
    ':8: write "Kind" as "kind"',
  ],
  ['no text', '', ':1: found no Kubernetes object'],
  ['a configuration', CONFIG, ':1: found no Kubernetes object'],
  [
    'a layout it misjudges',
    POD.replace(/spec:.*/s, 'spec: { containers: [a], volumes }'),
    ':1: this YAML cannot be edited',
  ],
])('%s is refused with its line', (_what, text, message) => {
  expect(() => inject(text)).toThrow(`in.yaml${message}`);
});
