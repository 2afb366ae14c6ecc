// Imported lazily, and only when a `service` is configured.
export { KubernetesApi } from './api.js';
export { loadCredentials } from './credentials.js';
export { ServiceDiscovery } from './service.js';
