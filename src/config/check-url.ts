/** The check that a URL on the command line stands for. Anything else is left for the schema. */
export function checkOfUrl(url: string): unknown {
  const [, scheme = '', address, service] = /^(\w+):\/\/([^/]*)\/?(.*)$/s.exec(url) ?? [];
  switch (scheme) {
    case 'tcp':
    case 'tls':
      return { type: scheme, address };
    case 'grpc':
    case 'grpcs':
      return { type: 'grpc', address, tls: scheme === 'grpcs', ...(service && { service }) };
    case 'postgres':
    case 'postgresql':
      return { type: 'postgres', url };
    case 'mysql':
    case 'mariadb':
      return { type: 'mysql', url };
    case 'redis':
    case 'rediss':
      return { type: 'redis', url };
    default:
      return url;
  }
}
