// The floor of this design: node:http to undici, with no routing, retries, time-outs or metrics.
import { createServer } from 'node:http';
import Pool from 'undici/lib/dispatcher/pool.js';

const [port, origin] = process.argv.slice(2);
const pool = new Pool(origin);

createServer(({ method, url: path, rawHeaders: headers }, response) => {
  pool.dispatch(
    { method, path, headers },
    {
      onConnect: () => undefined,
      onHeaders(status, fields, resume) {
        const text = fields.map((bytes) => bytes.toString('latin1'));
        response.writeHead(status, text).on('drain', resume);
        return true;
      },
      onData: (chunk) => response.write(chunk),
      onComplete: () => response.end(),
      onError: () => response.destroy(),
    },
  );
}).listen(Number(port), '127.0.0.1');
