import { Client as Channel, credentials } from '@grpc/grpc-js';
import { HOST } from '../../support/ports.js';
import { DEADLINE_MS } from '../scenarios.js';
import type { Client } from './client.js';

/** A retry would hide a lost call. */
const OPTIONS = { 'grpc.enable_retries': 0, 'grpc.enable_http_proxy': 0 };

/** Unary calls, on one channel to each port. */
export function grpcClient(): Client {
  const channels = new Map<number, Channel>();
  return {
    send(port, workMs, done) {
      const channel =
        channels.get(port) ??
        new Channel(`ipv4:${HOST}:${port}`, credentials.createInsecure(), OPTIONS);
      channels.set(port, channel);
      const call = channel.makeUnaryRequest(
        '/bench.Pod/Work',
        (text: string) => Buffer.from(text),
        String,
        workMs.toFixed(3),
        { deadline: Date.now() + DEADLINE_MS },
        (error) => done(!error),
      );
      return () => call.cancel();
    },
    close: () => channels.forEach((channel) => channel.close()),
  };
}
