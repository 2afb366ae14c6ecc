import { writeFileSync } from 'node:fs';
import { jsonSchema } from '../src/config/json-schema.js';
import { referencePage } from '../src/config/reference.js';

writeFileSync('docs/reference/settings.md', referencePage());
writeFileSync('docs/plimsoll.schema.json', jsonSchema());
