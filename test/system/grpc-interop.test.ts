// grpc-go's own conformance client and server, with Plimsoll between them.
import { join } from 'node:path';
import { ROOT, start } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { eventually } from '../support/wait.js';
import { privateNetwork } from './support/namespace.js';
import { program } from './support/programs.js';
import { run } from './support/run.js';

/** All but those that need Google's credentials or several servers. */
const CASES = [
  'empty_unary',
  'large_unary',
  'client_streaming',
  'server_streaming',
  'ping_pong',
  'empty_stream',
  'timeout_on_sleeping_server',
  'cancel_after_begin',
  'cancel_after_first_response',
  'status_code_and_message',
  'special_status_message',
  'custom_metadata',
  'unimplemented_method',
  'unimplemented_service',
  'rpc_soak',
  'channel_soak',
  'orca_oob',
  'orca_per_rpc',
];

const READS_ORCA = '{"loadBalancingConfig":[{"test_backend_metrics_load_balancer":{}}]}';

// Every port is free in a network of one's own.
const PORTS = { server: 9000, inbound: 9001, direct: 9002, paired: 9003 };
const at = (name) => `127.0.0.1:${PORTS[name]}`;

// With load reports on, Plimsoll takes them out of the answer, and one case looks for them.
const upstream = (name, protocol) => ({ servers: [at(name)], protocol, load: false });
const configOf = (protocol) => ({
  listeners: ['direct', 'paired'].map((name) => ({ listen: at(name), upstream: name })),
  upstreams: { direct: upstream('server', protocol), paired: upstream('inbound', protocol) },
  inbound: [{ listen: at('inbound'), app: at('server'), protocol }],
});

it.each([
  ['direct', 'http2'],
  ['paired', 'http2'],
  ['paired', undefined],
])("passes grpc-go's interop cases, %s, with the protocol %s", async (way, protocol) => {
  const inside = await privateNetwork();
  const file = tempFile('plimsoll.json', JSON.stringify(configOf(protocol)));
  const client = (name, test) =>
    run(
      ...inside(program('client'), [
        '--server_host=127.0.0.1',
        `--server_port=${PORTS[name]}`,
        `--test_case=${test}`,
        ...(test.startsWith('orca') ? [`--service_config_json=${READS_ORCA}`] : []),
        '--soak_per_iteration_max_acceptable_latency_ms=10000',
        '--soak_overall_timeout_seconds=50',
      ]),
    );
  start(...inside(program('server'), [`--port=${PORTS.server}`]));
  await eventually(() => client('server', 'empty_unary'));
  const { output } = start(
    ...inside(process.execPath, [join(ROOT, 'dist/plimsoll.js'), '--config', file]),
  );
  await eventually(() => expect(output.stdout).toContain('"msg":"started"'));

  const failures = [];
  for (const test of CASES) await client(way, test).catch(({ message }) => failures.push(message));

  expect(failures).toEqual([]);
});
