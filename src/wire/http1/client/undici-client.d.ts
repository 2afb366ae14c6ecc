// The package's index also loads fetch, WebSocket, mocks and caches; the client alone is a fraction.
declare module 'undici/lib/dispatcher/client.js' {
  import { Client } from 'undici';
  export default Client;
}
