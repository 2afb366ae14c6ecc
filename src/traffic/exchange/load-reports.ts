import type { LoadReading } from '../../fleet/estimates/queue.js';
import { withoutOrca } from '../../fleet/load/orca.js';
import type { ReportReader } from '../../fleet/load/reader.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { Fields } from '../../wire/http/fields.js';
import { FieldsRelay } from '../../wire/http/relay.js';
import type { Layer } from './layer.js';

/** Takes the load report out of each answer's head or trailers. */
export function loadReportLayer(
  reader: ReportReader,
  hear: (backend: Backend, reading: LoadReading) => void,
): Layer {
  return (next) => (attempt, request, receiver) => {
    const take = (fields: Fields): Fields => {
      const reading = reader.read(fields);
      if (reading === undefined) return fields;
      if (typeof reading !== 'string') hear(attempt.lease.backend, reading);
      return withoutOrca(fields);
    };
    return next(attempt, request, new FieldsRelay(receiver, take, take));
  };
}
