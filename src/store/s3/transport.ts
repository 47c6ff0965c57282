import type { HttpRequest, HttpResponse } from '@smithy/core/protocols';
import { NodeHttpHandler } from '@smithy/node-http-handler';
import type { HttpHandlerOptions } from '@smithy/types';
import { agentFor } from '../proxy.js';

const CONNECT_TIMEOUT_MS = 3000;

/** Carries the SDK's requests to S3, STS and SSO. Each host has its own agent, as NO_PROXY may name some of them. */
export class Transport {
  readonly #handlers = new Map<string, NodeHttpHandler>();

  constructor(private readonly silenceMs: number) {}

  handle(request: HttpRequest, options?: HttpHandlerOptions): Promise<{ response: HttpResponse }> {
    const origin = `${request.protocol}//${request.hostname}:${request.port ?? ''}`;
    const handler = this.#handlers.get(origin) ?? this.#addHandler(origin);
    return handler.handle(request, options);
  }

  #addHandler(origin: string): NodeHttpHandler {
    // The store limits what is in flight; a second limit here would start the connect timer on queued requests.
    const agent = agentFor(origin, { keepAlive: true, maxSockets: Infinity });
    const handler = new NodeHttpHandler({
      connectionTimeout: CONNECT_TIMEOUT_MS,
      socketTimeout: this.silenceMs,
      httpAgent: agent,
      httpsAgent: agent,
    });
    this.#handlers.set(origin, handler);
    return handler;
  }
}
