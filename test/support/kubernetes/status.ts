import { STATUS_CODES } from 'node:http';

// The other reasons are HTTP's own phrases without their spaces.
const REASONS = { 410: 'Expired', 422: 'Invalid', 500: 'InternalError', 504: 'Timeout' };

/** A refusal, with the `Status` object that the API server sends for it. */
export class StatusError extends Error {
  constructor(code, message = STATUS_CODES[code]) {
    super(message);
    this.status = {
      kind: 'Status',
      apiVersion: 'v1',
      metadata: {},
      status: 'Failure',
      message,
      reason: REASONS[code] ?? STATUS_CODES[code].replaceAll(' ', ''),
      code,
    };
  }
}
