import type { IncomingBody } from '../../wire/http/caller.js';
import type { BodySink } from '../../wire/http/transport.js';

/** A request's body, with something between it and whoever reads it. */
export class TappedBody implements IncomingBody {
  readonly length: number | undefined;
  readonly announcesTrailers: boolean;

  constructor(
    private readonly body: IncomingBody,
    private readonly tap: (reader: BodySink) => BodySink,
  ) {
    this.length = body.length;
    this.announcesTrailers = body.announcesTrailers;
  }

  get received(): boolean {
    return this.body.received;
  }

  read(sink: BodySink): void {
    this.body.read(this.tap(sink));
  }

  resume(): void {
    this.body.resume();
  }
}
