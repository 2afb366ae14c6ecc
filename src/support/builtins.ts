// Modules that take milliseconds to load, and that a plain `plimsoll probe` never needs.
import type * as Crypto from 'node:crypto';
import type * as Dns from 'node:dns/promises';
import type * as Http from 'node:http';
import type * as Tls from 'node:tls';
import type * as Zlib from 'node:zlib';

export const nodeCrypto = (): typeof Crypto => process.getBuiltinModule('node:crypto');
export const nodeDns = (): typeof Dns => process.getBuiltinModule('node:dns/promises');
export const nodeHttp = (): typeof Http => process.getBuiltinModule('node:http');
export const nodeTls = (): typeof Tls => process.getBuiltinModule('node:tls');
export const nodeZlib = (): typeof Zlib => process.getBuiltinModule('node:zlib');
