import { withoutField, type Fields } from '../../wire/http/fields.js';
import type { Annotations } from './annotations.js';
import type { Backend } from '../../fleet/table/backend.js';
import { ASK_FIELD, withoutOrca } from '../../fleet/load/orca.js';
import type { ReportReader } from '../../fleet/load/reader.js';
import type { Reading } from '../../fleet/estimates/report.js';

/** Asks for a report with each request, and takes it out of the answer. */
export function listenForReports(
  reader: ReportReader,
  hear: (backend: Backend, reading: Reading) => void,
): Annotations {
  const take = (fields: Fields, backend: Backend): Fields => {
    const reading = reader.read(fields);
    if (reading === undefined) return fields;
    if (typeof reading !== 'string') hear(backend, reading);
    return withoutOrca(fields);
  };
  return {
    request({ method, target, host, fields: own, body, upgrade, acceptsTrailers }) {
      const fields = withoutField(own, ASK_FIELD);
      fields.push(ASK_FIELD, 'text');
      return { method, target, host, fields, body, upgrade, acceptsTrailers };
    },
    head: ({ fields }, backend) => take(fields, backend),
    trailers: take,
  };
}
