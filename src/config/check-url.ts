import { productOf } from './database-url/split.js';

/** The check that a URL on the command line stands for. Anything else is left for the schema. */
export function checkOfUrl(url: string): unknown {
  const type = productOf(url);
  if (type) return { type, url };
  const [, scheme = '', address, service] = /^(\w+):\/\/([^/]*)\/?(.*)$/s.exec(url) ?? [];
  switch (scheme) {
    case 'tcp':
    case 'tls':
      return { type: scheme, address };
    case 'grpc':
    case 'grpcs':
      return { type: 'grpc', address, tls: scheme === 'grpcs', ...(service && { service }) };
    default:
      return url;
  }
}
