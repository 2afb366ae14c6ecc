import fc from 'fast-check';
import { productOf } from '../../src/config/database-url/split.js';
import { parseConfig } from '../../src/config/load.js';
import { ValidationError } from '../../src/config/mistake.js';
import { urlWarningsOf } from '../../src/config/warnings/index.js';
import { authority } from '../support/certificates.js';

const configOf = (url, more = {}) =>
  parseConfig({
    readiness: { checks: [{ name: 'db', type: productOf(url) ?? 'mysql', url, ...more }] },
  });
const checkOf = (url, more?) => configOf(url, more).readiness.checks[0].subject;

function serversOf(url, more?) {
  const { address, alternates } = checkOf(url, more);
  return [address, ...alternates].map(({ text }) => text).join(' ');
}

/** TLS in a few words. */
function tlsOf(url) {
  const { tls } = checkOf(url);
  if (!tls) return tls === false ? 'off' : 'default';
  const verified = tls.verify ? (tls.verifyName ? 'name' : 'authority') : 'unverified';
  return [tls.clear && `clear ${tls.clear}`, verified, tls.ca && 'ca', tls.cert && 'cert']
    .filter(Boolean)
    .join(', ');
}

test.each([
  ['postgres://db', 'db:5432'],
  ['jdbc:postgresql://a:1,b,[2001:db8::1]:3/shop', 'a:1 b:5432 [2001:db8::1]:3'],
  ['postgres://db:1/shop?port=2', 'db:2'],
  ['postgres://db:1/shop?host=other', 'other:1'],
  ['postgres:///shop?host=a,2001:db8::1&port=1,2', 'a:1 [2001:db8::1]:2'],
  ['postgres://a,b/shop?port=7', 'a:7 b:7'],
  ['postgres://db/shop?hostaddr=192.0.2.1', '192.0.2.1:5432'],
  ['postgres://me@localhost/shop?host=/cloudsql/p:r:i', 'unix:/cloudsql/p:r:i/.s.PGSQL.5432'],
  ['postgres://%2Frun%2Fpostgresql/shop', 'unix:/run/postgresql/.s.PGSQL.5432'],
  ['jdbc:mysql:loadbalance://a,b:2/shop', 'a:3306 b:2'],
  ['jdbc:mariadb://db/shop?port=3', 'db:3'],
  ['mysql://localhost/shop?socket=/run/mysqld.sock', 'unix:/run/mysqld.sock'],
  ['mysql://me:pw@tcp(db:1)/shop', 'db:1'],
  ['me:pw@unix(/run/mysqld.sock)/shop', 'unix:/run/mysqld.sock'],
  ['redis://cache?port=1', 'cache:1'],
])('%s leads to %s', (url, servers) => {
  expect(serversOf(url)).toBe(servers);
});

test('`address` takes the place of all the hosts, and `port` of all the ports', () => {
  expect(serversOf('postgres://a,b', { address: 'c:1' })).toBe('c:1');
  expect(serversOf('postgres://a:1,b:2', { port: 3 })).toBe('a:3 b:3');
});

test.each([
  ['postgres://me:p%40ss@db/shop', { user: 'me', password: 'p@ss', database: 'shop' }],
  ['postgres://me:p@ss#1@db', { user: 'me', password: 'p@ss#1' }],
  [
    'postgres://a:b@db/c?user=me@corp&password=1+1&dbname=shop',
    { user: 'me@corp', password: '1+1', database: 'shop' },
  ],
  ['jdbc:postgresql://db/shop?user=me&password=a+b%2B', { user: 'me', password: 'a b+' }],
  ['me:p/a?s%40s@tcp(db)/shop', { user: 'me', password: 'p/a?s%40s', database: 'shop' }],
  [
    'postgres://db?options=-c%20search_path%3Dshop',
    { url: { startupOptions: '-c search_path=shop' } },
  ],
  ['postgres://a,b?target_session_attrs=prefer-standby', { url: { roles: ['standby', 'any'] } }],
  ['jdbc:postgresql://a,b/?targetServerType=primary', { url: { roles: ['read-write'] } }],
  ['postgres://db?hostaddr=192.0.2.1', { address: { name: 'db' } }],
])('%s has %j', (url, parts) => {
  expect(checkOf(url)).toMatchObject(parts);
});

describe('TLS', () => {
  test.each([
    ['postgres://db', 'default'],
    ['postgres://db?sslmode=disable&sslrootcert=/nowhere', 'off'],
    ['postgres://db?sslmode=allow', 'clear first, unverified'],
    ['postgres://db?sslmode=prefer', 'clear fallback, unverified'],
    ['postgres://db?sslrootcert=CA', 'clear fallback, authority, ca'],
    ['postgres://db?sslrootcert=/only/in/the/app.crt', 'clear fallback, unverified'],
    ['postgres://db?sslmode=disable&sslmode=require', 'unverified'],
    ['postgres://db?requiressl=1', 'unverified'],
    ['postgres://db?sslmode=require&sslrootcert=CA', 'authority, ca'],
    ['postgres://db?sslmode=verify-ca&sslrootcert=CA', 'authority, ca'],
    ['postgres://db?sslmode=verify-ca', 'name'],
    ['postgres://db?sslrootcert=system', 'name'],
    ['postgres://db?sslmode=verify-full&sslrootcert=CA&sslcert=CERT&sslkey=KEY', 'name, ca, cert'],
    ['postgres://db?sslmode=verify-full&sslaccept=accept_invalid_certs', 'name'],
    ['postgres://db?sslmode=require&sslcert=CA&sslaccept=strict', 'name, ca'],
    ['postgres://db?sslaccept=strict', 'name'],
    ['jdbc:postgresql://db/?ssl=true', 'name'],
    ['jdbc:postgresql://db/?ssl', 'name'],
    [
      'jdbc:postgresql://db/?ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory',
      'unverified',
    ],
    ['mysql://db?sslMode=REQUIRED', 'unverified'],
    ['mysql://db?ssl_mode=VERIFY_IDENTITY&ssl-ca=CA', 'name, ca'],
    ['mysql://db?ssl-mode=PREFERRED', 'clear fallback, unverified'],
    ['mysql://db?ssl-ca=CA', 'authority, ca'],
    ['mysql://db?ssl={"rejectUnauthorized":true}', 'name'],
    ['mysql://db?tls=true', 'name'],
    ['mysql://db?tls=skip-verify', 'unverified'],
    ['mysql://db?tls=preferred', 'clear fallback, unverified'],
    ['mysql://db?tls=false', 'off'],
    ['mysql://db?sslaccept=strict', 'name'],
    ['mysql://db?sslaccept=accept_invalid_certs&sslcert=CA', 'unverified, ca'],
    ['jdbc:mysql://db?useSSL=true', 'default'],
    ['jdbc:mysql://db?useSSL=false&requireSSL=true', 'off'],
    ['jdbc:mysql://db?useSSL=true&requireSSL=true', 'unverified'],
    ['jdbc:mysql://db?useSSL=true&verifyServerCertificate=true', 'name'],
    ['jdbc:mysql://db?useSSL=false&sslMode=REQUIRED', 'unverified'],
    ['jdbc:mariadb://db?useSsl=true', 'name'],
    ['jdbc:mariadb://db?useSsl=true&trustServerCertificate=true', 'unverified'],
    ['jdbc:mariadb://db?sslMode=verify-ca&serverSslCert=CA', 'authority, ca'],
    ['redis://db', 'default'],
    ['rediss://db', 'name'],
    ['rediss://db?sslmode=prefer', 'name'],
    ['rediss://db/0#insecure', 'unverified'],
    ['rediss://db?ssl_cert_reqs=CERT_NONE', 'unverified'],
    ['rediss://db?skip_verify=true', 'unverified'],
    ['rediss://db?ssl_ca_certs=CA&ssl_check_hostname=false', 'authority, ca'],
    ['rediss://db?cacert=CA&cert=CERT&key=KEY', 'name, ca, cert'],
    ['redis://db?ssl=true', 'name'],
  ])('of %s is: %s', async (url, words) => {
    const ca = await authority();
    const { certFile, keyFile } = await ca.issue();
    const files = { CA: ca.certFile, CERT: certFile, KEY: keyFile };
    expect(tlsOf(url.replace(/(?<==)(CA|CERT|KEY)(?=&|$)/g, (name) => files[name]))).toBe(words);
  });
});

test.each([
  ['postgres://db?sslmode=requir', 'unknown sslmode; use one of disable, allow, prefer, require'],
  ['postgres://db?sslmod=require', 'has sslmod, which Plimsoll cannot honour'],
  ['postgres://db?sslmode=require&sslrootcert=/nowhere.crt', 'cannot read /nowhere.crt'],
  ['postgres://db?sslcrl=/a&sslpassword=hunter2', 'has sslcrl and sslpassword, which'],
  ['postgres://db?gssencmode=require', 'has gssencmode, which'],
  ['postgres://db?require_auth=scram-sha-256', 'has require_auth, which'],
  ['postgres://db?ssl_min_protocol_version=TLSv1.3', 'has ssl_min_protocol_version, which'],
  ['postgres://db?service=shop', 'has service, which'],
  ['postgres://db?passfile=/a', 'has passfile, which'],
  ['postgres://db?target_session_attrs=writer', 'unknown target_session_attrs'],
  ['postgres://a,b,c?port=1,2', 'one port for all its hosts, or one for each'],
  ['postgres://db?port=70000', 'a host or a port that is not valid'],
  ['postgres://me:hunter2', 'a host or a port that is not valid'],
  ['postgres://me:1?hunter2@db', 'with special characters escaped'],
  ['postgres:///shop', 'names no host'],
  [`postgres://${Array(17).fill('a').join()}`, 'over 16 hosts'],
  ['jdbc:postgresql://db/?socketFactory=com.example.Factory', 'has socketFactory, which'],
  ['jdbc:mysql://db?trustCertificateKeyStoreUrl=file:/a.jks', 'has trustCertificateKeyStoreUrl'],
  ['jdbc:mysql://db?a=1&amp;useSSL=true', 'has amp;useSSL, which'],
  ['jdbc:mysql://db?useSSL=maybe', 'unknown useSSL'],
  ['mysql://db?tls=hunter2', 'unknown tls'],
  ['mysql://db?sslidentity=client.p12', 'has sslidentity, which'],
  ['postgres://db?schema=public?sslmode=verify-full', 'has ?sslmode= within a value'],
  ['jdbc:mysql://db/shop?user=app;password=hunter2', 'has ;password= within a value'],
  ['postgres://db/shop&password=hunter2', 'has &password= within a value'],
  ['mysql://db?protocol=SOCKET', 'has protocol, which'],
  ['jdbc:postgresql://db/?PGPORT=1', 'has PGPORT, which'],
  ['redis://db?ssl_cert_reqs=required', 'but no TLS'],
  ['redis://a,b', 'several hosts'],
  ['redis://db?addr=other:6379', 'has addr, which'],
  ['redis://db?cacert=/a', 'has cacert, but no TLS; start it with rediss://'],
  ['redis://db?sslmode=prefer', 'Redis cannot negotiate'],
])('%s is refused', (url, message) => {
  expect(() => checkOf(url)).toThrow(message);
  expect(() => checkOf(url)).not.toThrow('hunter2');
});

test.each([
  ['postgres://db?sslmode=require&channel_binding=require', ''],
  [
    'postgres://db?schema=public&connection_limit=5&socket_timeout=3',
    'schema, connection_limit, socket_timeout',
  ],
  ['postgres://db?gssencmode=disable&sslcompression=0', 'gssencmode, sslcompression'],
  ['postgres://db?sslrootcert=/only/in/the/app.crt', 'sslrootcert'],
  [
    'jdbc:mysql://db?useSSL=false&allowPublicKeyRetrieval=true&serverTimezone=UTC',
    'allowPublicKeyRetrieval, serverTimezone',
  ],
  ['jdbc:mysql://db?sslMode=REQUIRED&useSSL=false', 'useSSL'],
  ['mysql://db?supportBigNumbers=true&password=a&hunter2!', 'supportBigNumbers, an option'],
  ['mysql://db?password=a&hunter2', 'an option'],
  ['jdbc:mysql://db?useSSL=false&requireSSL=true', 'requireSSL'],
  ['redis://db/0?protocol=3', 'protocol'],
  ['redis://db/0', ''],
  ['redis://db/2', 'database'],
])('what %s has that no check uses is told: %s', (url, names) => {
  const warning = `the readiness check db does not use these parts of its URL: ${names}`;
  expect(urlWarningsOf(configOf(url))).toEqual(names ? [warning] : []);
});

test('so is a CA file that nothing is verified with', async () => {
  const url = `mysql://db?tls=skip-verify&ssl-ca=${(await authority()).certFile}`;
  expect(urlWarningsOf(configOf(url))).toEqual([expect.stringMatching(/: ssl-ca$/)]);
});

test("so it is for a group's check, and for an upstream's", () => {
  const check = { type: 'mysql', url: 'mysql://db?charset=utf8' };
  const config = parseConfig({
    readiness: { checks: [{ type: 'group', checks: [check] }] },
    upstreams: { db: { servers: ['192.0.2.1:3306'], check } },
  });
  expect(urlWarningsOf(config)).toEqual([
    expect.stringMatching(/^the readiness check mysql .*: charset$/),
    expect.stringMatching(/^the check of the upstream db .*: charset$/),
  ]);
});

test('any text is a URL or a mistake that shows no password', () => {
  const piece = fc.constantFrom(
    ...'/?&=@:,#%[]()+ ',
    'db',
    '5',
    'host=',
    'port=',
    'ssl',
    'tcp(',
    '%ff',
  );
  const scheme = fc.constantFrom('postgres', 'jdbc:mysql', 'redis');
  const holds = (start, before, after) => {
    try {
      const { address } = checkOf(`${start}://me:${before.join('')}hunter2@db${after.join('')}`);
      expect(address.text).not.toContain('hunter2');
    } catch (error) {
      expect(error).toBeInstanceOf(ValidationError);
      expect(error.message).not.toContain('hunter2');
    }
  };
  fc.assert(fc.property(scheme, fc.array(piece), fc.array(piece), holds), {
    seed: 1,
    numRuns: 3000,
  });
});
