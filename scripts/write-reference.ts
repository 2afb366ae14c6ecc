import { writeFileSync } from 'node:fs';
import { referencePage } from '../src/config/reference.js';

writeFileSync('docs/settings.md', referencePage());
