// Arbitrary manifests, in the many ways that people and programs write them.
import fc from 'fast-check';
import {
  Document,
  isCollection,
  isMap,
  isScalar,
  Pair,
  parseAllDocuments,
  Scalar,
  visit,
} from 'yaml';

const TEXTS = ['x', 'no', '0644', 'a: b', '# c', 'a, b]', 'é😀', 'a\nb\n', 'a\n\n', ' a\nb', ''];
const text = fc.constantFrom(...TEXTS);
const items = (prefix) =>
  fc.array(fc.record({ name: fc.constantFrom(`${prefix}1`, `${prefix}2`), note: text }), {
    maxLength: 2,
  });

const pod = fc
  .record(
    {
      containers: items('app').map((more) => [{ name: 'app' }, ...more]),
      initContainers: fc.option(items('init')),
      volumes: fc.option(items('data')),
      hostname: text,
    },
    { requiredKeys: ['containers'] },
  )
  .chain((spec) => {
    const pairs = Object.entries(spec);
    return fc.shuffledSubarray(pairs, { minLength: pairs.length }).map(Object.fromEntries);
  });

const KINDS = {
  Pod: ['v1', (template) => template.spec],
  Deployment: ['apps/v1', (template) => ({ template })],
  Job: ['batch/v1', (template) => ({ template, backoffLimit: 1 })],
  CronJob: ['batch/v1', (template) => ({ jobTemplate: { spec: { template } } })],
  ReplicaSet: ['apps/v1', (template) => ({ template })],
};

/** Objects that share pods and lists, which the writer may turn into aliases. */
const objects = fc
  .tuple(
    fc.array(pod, { minLength: 1, maxLength: 2 }),
    fc.array(fc.tuple(fc.constantFrom(...Object.keys(KINDS)), fc.nat(1), fc.boolean()), {
      minLength: 1,
      maxLength: 3,
    }),
  )
  .map(([pods, picks]) => {
    const templates = pods.map((spec) => ({ spec }));
    return picks.map(([kind, pick, copied], index) => {
      const template = templates[pick % templates.length];
      const spec = KINDS[kind][1](copied ? { spec: { ...template.spec } } : template);
      return { apiVersion: KINDS[kind][0], kind, metadata: { name: `w${index}` }, spec };
    });
  });

const yamlStyle = fc.record({
  indent: fc.constantFrom(2, 3, 4, 8),
  indentSeq: fc.boolean(),
  nullStr: fc.constantFrom('', '~', 'null'),
  lineWidth: fc.constantFrom(0, 40, 80),
  flowCollectionPadding: fc.boolean(),
  trailingComma: fc.boolean(),
  defaultStringType: fc.constantFrom('PLAIN', 'QUOTE_SINGLE', 'QUOTE_DOUBLE'),
  aliases: fc.boolean(),
  dice: fc.array(fc.nat(24), { minLength: 37, maxLength: 37 }),
});

function asYaml(value, { aliases, dice, ...options }) {
  const document = new Document(value, { version: '1.1', aliasDuplicateObjects: aliases });
  let rolls = 0;
  const roll = () => dice[rolls++ % dice.length];
  visit(document, {
    Node(key, node) {
      const die = roll();
      if (die === 24 && isCollection(node)) node.flow = true;
      if (die === 23 && key !== 'value') node.commentBefore = ' before';
      if (die === 22 && key !== 'value') node.spaceBefore = true;
      if (die >= 20 && die < 22 && key !== 'key' && !(isScalar(node) && node.value === null)) {
        node.comment = ' after';
      }
    },
  });
  // Some aliases become merge keys.
  visit(document, {
    Pair(_key, pair) {
      const target = pair.value?.resolve?.(document);
      if (!isMap(target) || pair.key.value === '<<' || roll() < 12) return;
      const merge = new Pair(Object.assign(new Scalar('<<'), { type: 'PLAIN' }), pair.value);
      pair.value = document.createNode({});
      pair.value.items.push(merge);
    },
  });
  return document.toString({ ...options, directives: false });
}

const asList = (all) => ({ apiVersion: 'v1', items: all, kind: 'List' });

const written = fc.oneof(
  fc
    .tuple(objects, yamlStyle)
    .map(([all, style]) => all.map((each) => asYaml(each, style)).join('---\n')),
  fc.tuple(objects, yamlStyle).map(([all, style]) => asYaml(asList(all), style)),
  fc
    .tuple(objects, yamlStyle)
    .map(([all, style]) => asYaml(asList(all), { ...style, aliases: true })),
  fc
    .tuple(objects, fc.boolean(), fc.constantFrom(0, 2, 4, '\t'))
    .map(([all, list, step]) => `${JSON.stringify(list ? asList(all) : all[0], null, step)}\n`),
);

export const manifest = fc
  .record({
    before: fc.constantFrom('', '', '---\n', '# top\n', '\ufeff', '---\n---\n'),
    body: written,
    after: fc.constantFrom('', '', '\n', '---\n', '...\n', '# end\n', `${' '.repeat(30)}# deep\n`),
    newline: fc.constantFrom('\n', '\r\n'),
    cut: fc.boolean(),
  })
  .map(({ before, body, after, newline, cut }) => {
    const whole = before + body + after;
    return (cut ? whole.slice(0, -1) : whole).replaceAll('\n', newline);
  })
  // The library's writer puts some comments where they break the document.
  .filter((text) => parseAllDocuments(text).every(({ errors }) => errors.length === 0));
