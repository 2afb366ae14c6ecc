import { withoutField, type Fields } from '../http/fields.js';
import type { Annotations } from '../proxy/annotations.js';
import type { Backend } from '../upstream/backend.js';
import { ASK_FIELD, withoutOrca } from './orca.js';
import type { ReportReader } from './reader.js';
import type { Reading } from './report.js';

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
    request: (request) => ({
      ...request,
      fields: [...withoutField(request.fields, ASK_FIELD), ASK_FIELD, 'text'],
    }),
    head: ({ fields }, backend) => take(fields, backend),
    trailers: take,
  };
}
