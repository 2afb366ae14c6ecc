// The certificates and the lists of logins that a configuration names.
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { parseHtpasswd, parseKeys, type Credentials } from '../config/credentials.js';
import { routesOf, type Config } from '../config/schema/index.js';
import { count } from '../observe/status/words.js';
import { failure, ok, warning, type Finding } from './finding.js';

const DAY_MS = 86_400_000;
const EXPIRY_WARNING_DAYS = 14;
const PEM = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

export function examineFiles(config: Config): Finding[] {
  const { listeners, inbound, upstreams, readiness } = config;
  const auths = routesOf(config).flatMap(({ auth }) => auth ?? []);
  const checks = [
    ...readiness.checks.flatMap((it) => (it.subject.type === 'group' ? it.subject.checks : [it])),
    ...[...upstreams.values()].flatMap(({ check }) => check ?? []),
  ];
  const users = [
    ...listeners,
    ...inbound,
    ...upstreams.values(),
    ...auths.flatMap(({ request }) => request ?? []),
    ...checks.flatMap(({ subject }) => ('tls' in subject ? subject : [])),
  ];
  const all = users.flatMap(({ tls }) => (tls ? [tls].flat() : []));
  const distinct = (files: (string | undefined)[]): string[] => [
    ...new Set(files.flatMap((file) => file ?? [])),
  ];
  return [
    ...distinct(all.map(({ cert }) => cert)).flatMap((file) =>
      examineCertificates(file, 'certificate'),
    ),
    ...distinct(all.map(({ ca }) => ca)).flatMap((file) => examineCertificates(file, 'authority')),
    ...distinct(auths.map(({ basic }) => basic?.file)).map((file) =>
      examineLogins(file, parseHtpasswd, 'write each line with htpasswd -B'),
    ),
    ...distinct(auths.map(({ apiKey }) => apiKey?.file)).map((file) =>
      examineLogins(file, parseKeys, 'write each line as NAME:KEY'),
    ),
  ];
}

export function examineExpiry(subject: string, { validFrom, validTo }: X509Certificate): Finding {
  const days = Math.floor((Date.parse(validTo) - Date.now()) / DAY_MS);
  const date = new Date(validTo).toISOString().slice(0, 10);
  if (Date.parse(validFrom) > Date.now())
    return failure(`${subject} is not valid yet`, "check this machine's clock, and the issuer's");
  if (days < 0) return failure(`${subject} expired on ${date}`, 'renew it');
  const text = `${subject} expires on ${date}, in ${count(days, 'day')}`;
  return days < EXPIRY_WARNING_DAYS
    ? warning(text, 'renew it, unless something does that for you')
    : ok(text);
}

/** A chain is valid until its first certificate expires, and a CA bundle until its last does. */
function examineCertificates(file: string, kind: 'certificate' | 'authority'): Finding[] {
  const subject = `the ${kind} ${file}`;
  try {
    const byExpiry = (readFileSync(file, 'utf8').match(PEM) ?? [])
      .map((pem) => new X509Certificate(pem))
      .sort((a, b) => Date.parse(a.validTo) - Date.parse(b.validTo));
    const decisive = byExpiry.at(kind === 'certificate' ? 0 : -1);
    return decisive ? [examineExpiry(subject, decisive)] : [];
  } catch {
    return [failure(`${subject} has an entry that cannot be read`, 'write the file anew, as PEM')];
  }
}

function examineLogins(
  file: string,
  parse: (content: Buffer) => Credentials,
  remedy: string,
): Finding {
  const { entries, badLines } = parse(readFileSync(file));
  if (entries.length === 0) return failure(`${file} lets nobody in`, remedy);
  return badLines.length > 0
    ? warning(`${file} has lines that let nobody in: ${badLines.slice(0, 10).join(', ')}`, remedy)
    : ok(`${file} has ${count(entries.length, 'login')}`);
}
