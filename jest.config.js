import { availableParallelism } from 'node:os';

const shared = {
  testEnvironment: 'node',
  transform: { '\\.[jt]s$': ['@swc/jest', { jsc: { target: 'es2022' } }] },
  // These packages ship as ES modules only, and the tests run as CommonJS.
  transformIgnorePatterns: [
    '/node_modules/(?!@kubernetes/client-node/|openid-client/|oauth4webapi/|jose/)',
  ],
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  // A global is slow to reach from inside the sandbox, and the simulations call this one all the time.
  sandboxInjectedGlobals: ['Math'],
  setupFilesAfterEnv: ['<rootDir>/test/support/cleanup.ts'],
};

export default {
  // Tests wait for conditions, so this only ends one that hangs.
  testTimeout: 60_000,
  // Most tests wait on sockets, and Jest's default would leave one of two cores idle.
  maxWorkers: availableParallelism() + 1,
  projects: [
    {
      ...shared,
      displayName: 'unit',
      testMatch: ['<rootDir>/test/**/*.test.ts'],
      testPathIgnorePatterns: ['<rootDir>/test/(system|cluster)/', '\\.slow\\.test\\.ts$'],
    },
    {
      ...shared,
      displayName: 'system',
      testMatch: ['<rootDir>/test/system/**/*.test.ts', '<rootDir>/test/**/*.slow.test.ts'],
    },
    { ...shared, displayName: 'cluster', testMatch: ['<rootDir>/test/cluster/**/*.test.ts'] },
  ],
};
