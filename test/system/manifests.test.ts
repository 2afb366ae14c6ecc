import { example, kustomize, render } from './support/charts.js';
import { validateObjects } from './support/schemas.js';

/** Each tool has its own labels and annotations, and its own way to give each pod its configuration. */
function essence({ objects, one, config }) {
  const configMap = one('ConfigMap').metadata.name;
  const ignored = ['labels', 'annotations', 'matchLabels', 'selector'];
  const plain = (key, value) => {
    if (ignored.includes(key)) return undefined;
    if (key === 'plimsoll.yaml') return config;
    if (value?.name === 'plimsoll-config' && !value.mountPath) return value.name;
    return value === configMap ? value.replace(/(-plimsoll)-\w{10}$/, '$1') : value;
  };
  const installed = objects.filter(({ metadata }) => !metadata.annotations?.['helm.sh/hook']);
  return JSON.parse(
    JSON.stringify(Object.fromEntries(installed.map((each) => [each.kind, each])), plain),
  );
}

test.each(['orders', 'shop', 'balancer'])(
  'the example %s is what the chart makes',
  async (name) => {
    const manifest = await kustomize(`manifests/examples/${name}`);
    const { one } = manifest;

    expect(essence(manifest)).toEqual(essence(await render(name, example(name))));
    const { labels } = one('Deployment').spec.template.metadata;
    expect(labels['app.kubernetes.io/instance']).toBe(name);
    expect(one('Service').spec.selector).toEqual(labels);
    expect(one('Deployment').spec.selector.matchLabels).toEqual(labels);
    expect(one('PodDisruptionBudget').spec.selector.matchLabels).toEqual(labels);
    await validateObjects(manifest.objects);
  },
);

test("the base has the chart's default configuration", async () => {
  expect((await kustomize('manifests/base')).config).toEqual((await render('app')).config);
});
