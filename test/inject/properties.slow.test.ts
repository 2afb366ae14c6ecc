import fc from 'fast-check';
import { manifest } from './manifests.js';
import { inject, objectsIn, podOf, remove } from './support.js';

const CONFIGS = [
  'upstreams:\n  orders: { service: orders }\n',
  '  # indented\n  inbound: [{ listen: ":7143", app: "127.0.0.1:8080" }]\n\n',
  '---\nupstreams:\n  a: { service: a.b:80 }\nlog:\n  level: ${LEVEL}\n',
  '{"readiness": {"timeout": "2s", "checks": []}}',
];
const options = fc.record({
  config: fc.constantFrom(...CONFIGS),
  image: fc.constantFrom('one:1', 'two:2'),
});
const perhapsWired = fc.tuple(options, fc.boolean()).map(([chosen, wire]) => ({ ...chosen, wire }));

const holds = (...parts) => fc.assert(fc.property(...parts), { seed: 1, numRuns: 100 });

test('--remove gives back every byte, after any number of injections', () => {
  holds(manifest, fc.array(perhapsWired, { minLength: 1, maxLength: 2 }), (text, runs) => {
    expect(remove(runs.reduce((last, each) => inject(last, each), text))).toBe(text);
  });
});

test('a second run changes nothing, with the same flags or with none', () => {
  holds(manifest, perhapsWired, fc.boolean(), (text, chosen, bare) => {
    const once = inject(text, chosen);
    expect(inject(once, bare ? { config: null } : chosen)).toBe(once);
  });
});

test('an update means what a first injection would', () => {
  // The annotation tells of spellings, and a null may cancel what a merge key brings in.
  const meaning = (text) =>
    JSON.parse(
      JSON.stringify(objectsIn(text), (key, value) =>
        key === 'annotations' || value === null ? undefined : value,
      ),
    );
  holds(manifest, options, options, (text, first, second) => {
    expect(meaning(inject(inject(text, first), second))).toEqual(meaning(inject(text, second)));
  });
});

test('each workload gains its own container and volume, and all else means what it did', () => {
  holds(manifest, options, (text, chosen) => {
    const after = objectsIn(inject(text, chosen));
    objectsIn(text).forEach((before, index) => {
      const { initContainers, volumes, ...rest } = podOf(before);
      const { initContainers: inits, volumes: mounted, ...kept } = podOf(after[index]);
      const name = expect.stringMatching(
        `^${before.metadata.name}-${before.kind.toLowerCase()}-plimsoll-`,
      );
      const ours = (item) => (before.kind === 'ReplicaSet' ? [] : [expect.objectContaining(item)]);
      expect(kept).toEqual(rest);
      expect(inits ?? []).toEqual([...(initContainers ?? []), ...ours({ image: chosen.image })]);
      expect(mounted ?? []).toEqual([...(volumes ?? []), ...ours({ configMap: { name } })]);
    });
  });
});
