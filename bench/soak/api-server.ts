// The tests' stand-in for the API server. It has no types, so what the soak uses is declared here.
export interface ApiServer {
  readonly kubeconfig: string;
  apply(object: object): void;
  bookmark(): void;
  compact(): void;
  setAway(away: boolean): void;
}

interface StandIn {
  startApiServer(): Promise<ApiServer>;
  endpointSlice(slice: {
    service: string;
    name: string;
    ports: { name: string; port: number }[];
    endpoints: { address: string; pod: string }[];
  }): object;
}

const standIn = (await import(
  new URL('../../test/support/api-server.js', import.meta.url).href
)) as StandIn;

export const { endpointSlice } = standIn;

/** It writes its kubeconfig among the temporary files, which from now on go in `folder`. */
export function startApiServer(folder: string): Promise<ApiServer> {
  process.env.TMPDIR = folder;
  return standIn.startApiServer();
}
