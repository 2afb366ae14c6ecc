// Preloaded into a process: on SIGUSR2, it says how many timers are set, referenced or not.
const timers = new Set();
process
  .getBuiltinModule('node:async_hooks')
  .createHook({
    init: (id, type) => type === 'Timeout' && timers.add(id),
    destroy: (id) => timers.delete(id),
  })
  .enable();
process.on('SIGUSR2', () => process.stderr.write(`${timers.size}\n`));
