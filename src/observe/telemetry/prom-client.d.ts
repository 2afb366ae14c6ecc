// The registry alone writes the format; the package's index also loads collectors and a push client.
declare module 'prom-client/lib/registry.js' {
  interface Family {
    name: string;
    help: string;
    type: string;
    values: { metricName: string; labels: Record<string, string | number>; value: number }[];
  }

  export default class Registry {
    static readonly PROMETHEUS_CONTENT_TYPE: string;
    registerMetric(metric: { name: string; get(): Family }): void;
    metrics(): Promise<string>;
  }
}
