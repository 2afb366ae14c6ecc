import { connect, createServer } from 'node:net';
import { hostAndPort } from './clients.js';
import { serve } from './servers.js';

/** A network in front of a server, which can stop carrying its present connections, as a NAT does. */
export async function unreliableLink(server) {
  const flows = [];
  const link = await serve(
    createServer({ noDelay: true }, (near) => {
      const far = connect({ ...hostAndPort(server.address ?? server), noDelay: true });
      far.on('error', () => near.destroy());
      near.on('close', () => far.destroy());
      near.pipe(far).pipe(near);
      flows.push({ near, far });
    }),
  );
  return {
    ...link,
    /** Holds what `from` sends: the `near` side, which connected, or the `far` one. Gives its own end. */
    hold(from) {
      const held = flows.map(({ near, far }) => (from === 'near' ? [near, far] : [far, near]));
      for (const [source, sink] of held) source.unpipe(sink);
      return () => {
        // All that has waited arrives at once.
        for (const [source, sink] of held) {
          sink.write(source.read(source.readableLength) ?? '');
          source.pipe(sink);
        }
      };
    },
    /** How many bytes wait on this side. */
    waiting: (side) => flows.reduce((sum, flow) => sum + flow[side].readableLength, 0),
  };
}
