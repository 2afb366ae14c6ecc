/** The open watch streams of a store. */
export function createWatches(store) {
  const watches = new Set();

  function open(response, selects, { resourceVersion, timeoutSeconds, bookmarks }) {
    const from = Number(resourceVersion ?? 0);
    const send = (event) => response.write(`${JSON.stringify(event)}\n`);
    const tell = (change) => {
      const event = eventOf(change, selects);
      if (event) send(event);
    };
    const follow = (change) => change.version > from && tell(change);

    response.writeHead(200, { 'content-type': 'application/json' }).flushHeaders();
    try {
      if (from > 0) store.since(from).forEach(tell);
      else store.at(store.version()).forEach((after) => tell({ after }));
    } catch (error) {
      send({ type: 'ERROR', object: error.status });
      response.end();
      return;
    }

    const watch = { send, bookmarks, close, response };
    const timer = Number(timeoutSeconds) > 0 ? setTimeout(close, timeoutSeconds * 1000) : undefined;
    function close() {
      clearTimeout(timer);
      watches.delete(watch);
      store.changes.off('change', follow);
      response.end();
    }
    watches.add(watch);
    store.changes.on('change', follow);
    response.on('close', close);
  }

  return {
    open,
    count: () => watches.size,

    /** Ends every stream cleanly, as the server's own time-out does. */
    close: () => watches.forEach((watch) => watch.close()),

    garble: (text) => watches.forEach(({ response }) => response.write(text)),

    /** Tells the current version to the watches that allow bookmarks. */
    bookmark() {
      const metadata = { resourceVersion: String(store.version()) };
      const object = { ...store.type, metadata };
      for (const { send, bookmarks } of watches) if (bookmarks) send({ type: 'BOOKMARK', object });
    },
  };
}

/** To a watch, an object that enters or leaves its selection is added or deleted. */
function eventOf({ version, before, after }, selects) {
  const wasSelected = before && selects(before);
  if (after && selects(after)) return { type: wasSelected ? 'MODIFIED' : 'ADDED', object: after };
  if (!wasSelected) return undefined;
  const metadata = { ...before.metadata, resourceVersion: String(version) };
  return { type: 'DELETED', object: { ...before, metadata } };
}
