import type { Scalar } from 'yaml';

/** Kubernetes keeps to YAML 1.1, where `no` is false and `0644` is octal, but has no dates. */
export function meaningOf({ source, type, tag }: Scalar.Parsed): unknown {
  if (tag === undefined ? type !== 'PLAIN' : !/:(null|bool|int|float)$/.test(tag)) return source;
  if (/^(|~|null|Null|NULL)$/.test(source)) return null;
  if (/^(y|Y|yes|Yes|YES|on|On|ON|true|True|TRUE)$/.test(source)) return true;
  if (/^(n|N|no|No|NO|off|Off|OFF|false|False|FALSE)$/.test(source)) return false;
  if (!/^[-+.\d]/.test(source)) return source;
  const number = Number(source.replaceAll('_', '').replace(/^0(?=[0-7]+$)/, '0o'));
  return Number.isFinite(number) ? number : source;
}
