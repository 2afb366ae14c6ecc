import { fieldValue, filterFields, type Fields } from '../http/fields.js';

/** Adapts fields to what node:http can write. */
export function forNodeHttp(fields: Fields, chunked: boolean): string[] {
  // It throws on an announcement of trailers that the framing cannot carry.
  const announces = !chunked && fieldValue(fields, 'trailer') !== undefined;
  if (!announces && fieldValue(fields, 'content-disposition') === undefined)
    return fields as string[];

  // It garbles a non-ASCII Content-Disposition that follows Content-Length.
  const isLength = (name: string): boolean => name === 'content-length';
  return [
    ...filterFields(fields, (name) => !isLength(name) && (chunked || name !== 'trailer')),
    ...filterFields(fields, isLength),
  ];
}

/** Whether the body of an answer ends only when the connection does. */
export function isCloseDelimited(fields: Fields): boolean {
  return (
    fieldValue(fields, 'content-length') === undefined &&
    fieldValue(fields, 'transfer-encoding') === undefined
  );
}
