// Runs in a network namespace, and hands its parent sockets that were opened there.
import { connect, createServer } from 'node:net';

process.on('message', ({ id, verb, host, port }) => {
  const handOver = () => process.send({ id }, handle, () => handle.close?.());
  // Paused, or a reset would destroy the socket while it waits its turn to be handed over.
  const handle =
    verb === 'listen'
      ? createServer().listen(port, host, handOver)
      : connect(port, host, handOver).pause();
  handle.on('error', ({ message }) => process.send({ id, error: message }));
});
process.on('disconnect', () => process.exit());
