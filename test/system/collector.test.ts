import { send } from '../support/clients.js';
import { runSidecar, start } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { freePort } from '../support/ports.js';
import { recordingServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { program } from './support/programs.js';

test.each(['http/json', 'http/protobuf'])(
  "OpenTelemetry's collector takes %s, and two sidecars make one trace",
  async (protocol) => {
    const endpoint = `127.0.0.1:${await freePort()}`;
    const config = {
      receivers: { otlp: { protocols: { http: { endpoint } } } },
      exporters: { debug: { verbosity: 'detailed' } },
      service: {
        telemetry: { metrics: { level: 'none' } },
        pipelines: { traces: { receivers: ['otlp'], exporters: ['debug'] } },
      },
    };
    const { output } = start(program('otelcol'), [
      '--config',
      tempFile('a.yaml', JSON.stringify(config)),
    ]);
    await eventually(() => expect(output.stderr).toContain('Everything is ready'));

    const env = {
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://${endpoint}`,
      OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
    };
    const inbound = [{ listen: '127.0.0.1:0', app: (await recordingServer()).address }];
    const callee = await runSidecar({ inbound }, { env: { ...env, OTEL_SERVICE_NAME: 'orders' } });
    const servers = callee.logs().find(({ msg }) => msg === 'started').inbound;
    const tracing = { sample: '100%', serviceName: 'shop' };
    const caller = await runSidecar({ upstreams: { orders: { servers } }, tracing }, { env });
    await send(caller.proxy);

    const all = (label) =>
      Array.from(output.stderr.matchAll(RegExp(`^ +${label} +: (\\w*)`, 'gm')), ([, id]) => id);
    await eventually(() => expect(all('ID')).toHaveLength(4));
    expect(new Set(all('Trace ID')).size).toBe(1);
    // A chain: each but the last is the parent of one other.
    expect(new Set(all('Parent ID').filter((id) => all('ID').includes(id))).size).toBe(3);
    for (const name of ['shop', 'orders'])
      expect(output.stderr).toContain(`service.name: Str(${name})`);
  },
);
