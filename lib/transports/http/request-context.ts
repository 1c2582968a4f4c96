import { ServerResponse, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import type { ChainResolver, RoutedRequest } from '../../chains/chain-resolver.js';
import type { Chain } from '../../chains/chain.js';
import { NO_CHAINS, runPlan } from '../../chains/plan.js';
import { ConfigurationError } from '../../errors.js';
import { EnteredFilters, type EnteredFilter } from '../../filters/entered-filters.js';
import {
  pathOf,
  type AuthScheme,
  type HttpRequest,
  type LookAhead,
} from '../../filters/http-request.js';
import { after, isPending, type MaybePromise } from '../../foundation/maybe-promise.js';
import type { Login, PendingLogin } from '../../identity/login.js';
import { NO_INPUTS } from '../../subject/placeholders.js';
import { SubjectState, type Call, type StreamReview } from '../../subject/subject-state.js';
import type { Refusal, Verdict } from '../../subject/verdict.js';
import { toTenant } from '../../logins/adopted-identity.js';
import { toHttpException } from '../exceptions.js';
import type { AdapterRequest, FastifyReply, Incoming } from './adapters.js';
import { isApiClient } from './api-client.js';
import { withoutPort } from './client-address.js';
import { withCookie } from '../../logins/cookies.js';
import { hasHungUp } from './hang-ups.js';
import type { HttpServices } from './http-services.js';
import { loginActionsFor } from '../../logins/login-actions.js';
import { loginBodyOf } from './login-body.js';
import { LoginLookup } from '../../logins/login-lookup.js';
import { StreamWatch } from './stream-watch.js';

const NO_SCHEMES: readonly AuthScheme[] = [];

/** What code outside of `gate/` needs to know of a request's way through the gate. */
export interface GateLink {
  /** Whether the gate is keeping a middleware's answer from the client. */
  readonly isHolding: boolean;
  /** On Fastify, the headers of a WebSocket upgrade as they were before the socket opened. */
  readonly upgradeHeaders: IncomingHttpHeaders | undefined;
  /** The guard takes the request over. Gives `false` if the gate has refused it meanwhile. */
  handOver(): MaybePromise<boolean>;
}

/** One HTTP request, or one message on the socket that it opened, the same on either adapter. */
export class RequestContext implements HttpRequest, RoutedRequest, Call {
  request: AdapterRequest;
  readonly raw: IncomingMessage;
  readonly rawResponse: ServerResponse;
  readonly subject: SubjectState;
  readonly lookup: LoginLookup;
  /** The rules as they were when it began. */
  readonly chains: ChainResolver;
  readonly originalMethod: string;
  readonly originalUrl: string;
  readonly mountPath: string;
  readonly isFastify: boolean;
  /** The method and URL by which it is being routed. */
  method: string;
  url: string;
  handler: ExecutionContext | undefined = undefined;
  /** Unset for a socket's message. */
  gate: GateLink | undefined = undefined;
  lookAhead: LookAhead | undefined = undefined;
  passedChains: readonly Chain[] = NO_CHAINS;
  entered: EnteredFilters | undefined = undefined;
  mayCreateSession = true;
  namedSchemes: readonly AuthScheme[] = NO_SCHEMES;
  whyGuest: string | undefined = undefined;
  pending: PendingLogin | undefined = undefined;
  hasSetCookie = false;
  isRepetition = false;

  // Private, since people log requests, and this is reachable from one.
  readonly #services: HttpServices;
  readonly #reply: FastifyReply | undefined;
  /** A socket passes this, since it has no response to put a refusal in. */
  readonly #toSocketException: Call['toException'] | undefined;
  readonly #mark: number;
  #hasAnswered: boolean | undefined;
  #onSuccess: (() => void)[] | undefined;

  constructor(incoming: Incoming, services: HttpServices, toSocketException?: Call['toException']) {
    this.request = incoming.request;
    this.raw = incoming.raw;
    this.rawResponse = incoming.rawResponse;
    const isGet = toSocketException !== undefined || this.raw.method === 'GET';
    this.method = this.originalMethod = isGet ? 'GET' : this.raw.method!.toUpperCase();
    this.url = this.raw.url ?? '/';
    this.originalUrl = incoming.originalUrl;
    this.mountPath = incoming.mountPath ?? '';
    this.isFastify = incoming.reply !== undefined;
    this.chains = services.chains;
    this.subject = new SubjectState(this, services.authorizer, services.reporter, services.records);
    const { sources } = services;
    this.lookup = new LoginLookup(
      this,
      services,
      toSocketException ? sources.handshake : sources.request,
    );
    this.#services = services;
    this.#mark = services.revocations.mark;
    this.#reply = incoming.reply;
    this.#toSocketException = toSocketException;
  }

  /** Takes note of the method and URL that the request is routed by now. Says whether they are new. */
  follow(routedMethod: string, url: string): boolean {
    // Express routes an overridden method in any case.
    const method = routedMethod === this.method ? routedMethod : routedMethod.toUpperCase();
    if (method === this.method && url === this.url) return false;
    // Filters such as `rest` read the method, so what passed under the old one proves nothing.
    this.passedChains =
      method === this.method ? this.passedChains.filter(({ readsPath }) => !readsPath) : NO_CHAINS;
    this.method = method;
    this.url = url;
    return true;
  }

  /** Before each decision. If the app has changed its user, what the old one passed counts no more. */
  refreshLogin(): MaybePromise<void> {
    const { login } = this.subject;
    if (
      this.handler &&
      login &&
      this.#services.tenantOf &&
      login.principals.tenant !== this.tenant
    ) {
      throw new ConfigurationError(
        'The "tenant" option gave one tenant before routing and another after. Read it from the headers or the URL, and not from route parameters.',
      );
    }
    if (!this.lookup.hasBegun) return;
    return after(this.lookup.refresh(this.passedChains.length > 0), (hasChanged) => {
      if (hasChanged) this.passedChains = NO_CHAINS;
    });
  }

  /** Runs the chains for a request that no controller answers. */
  runChains(mayBeFolder = false): MaybePromise<Verdict> {
    const plan = this.chains.forOthers(this, mayBeFolder);
    if ('kind' in plan) return plan;
    const { check } = plan;
    if (check) this.subject.handlerCheck = (caller) => check(caller, NO_INPUTS);
    return runPlan(this, plan);
  }

  /** Keeps the `afterCompletion` of the app's filters waiting until there is a verdict. */
  whileDeciding(verdict: MaybePromise<Verdict>): MaybePromise<Verdict> {
    return this.entered || isPending(verdict) ? this.enteredFilters().during(verdict) : verdict;
  }

  get response(): unknown {
    return this.#reply ?? this.rawResponse;
  }

  get isHandshake(): boolean {
    return this.#toSocketException !== undefined;
  }

  get headers(): IncomingHttpHeaders {
    return (this.#reply ? this.raw : this.request).headers;
  }

  get tenant(): string | undefined {
    const { tenantOf } = this.#services;
    return tenantOf && toTenant(tenantOf(this.request), 'The "tenant" option');
  }

  get lacksTenant(): boolean {
    return this.#services.tenantOf !== undefined && this.tenant === undefined;
  }

  get address(): string {
    return withoutPort(this.request.ip ?? this.raw.socket?.remoteAddress ?? '');
  }

  get isSecure(): boolean {
    const { protocol } = this.request;
    if (protocol === undefined) return 'encrypted' in (this.raw.socket ?? {});
    return /^(?:https|wss)$/i.test(protocol);
  }

  get host(): string {
    return this.request.host ?? this.raw.headers.host ?? '';
  }

  get isApiClient(): boolean {
    return isApiClient(this.headers) || this.#services.tokens.find(this)?.place === 'own-header';
  }

  /** A held response has not been answered, as far as the chain goes, though it looks sent. */
  get isAnswered(): boolean {
    if (this.#hasAnswered) return true;
    return !this.gate?.isHolding && (this.rawResponse.headersSent || this.#reply?.sent === true);
  }

  /** A socket can outlive the connection of its handshake, and a stream's clean-up still asks for its user. */
  get hasLeft(): boolean {
    return !this.isHandshake && !this.isAnswered && hasHungUp(this.rawResponse);
  }

  get target(): string {
    const { handler } = this;
    // A query can hold a token, so it is left out.
    if (!handler || handler.getType() === 'http')
      return `${this.method} ${pathOf(this.originalUrl).slice(0, 512)}`;
    return `${handler.getClass().name}.${handler.getHandler().name}`;
  }

  get logins(): Call['logins'] {
    return this.isHandshake ? undefined : loginActionsFor(this, this.#services);
  }

  findLogin(): MaybePromise<Login | undefined> {
    return this.lookup.find(this.#services.tenantOf && this.tenant);
  }

  onSuccess(callback: (place: string) => void): void {
    const { handler, rawResponse } = this;
    if (this.isHandshake) return;
    const place = handler ? `${handler.getClass().name}.${handler.getHandler().name}` : 'A request';
    // A request may ask for any number of rules, and Node warns of an eleventh listener.
    if (!this.#onSuccess)
      rawResponse.once('finish', () => {
        if (rawResponse.statusCode < 400) this.#onSuccess!.forEach((each) => each());
      });
    (this.#onSuccess ??= []).push(() => callback(place));
  }

  watchStream(): StreamReview {
    return (this.subject.stream ??= new StreamWatch(this, this.#services.revocations, this.#mark));
  }

  /** The same request, with a subject of its own and no response to write to. */
  copy(): RequestContext {
    const { request, raw, originalUrl, mountPath } = this;
    const incoming = { request, raw, originalUrl, mountPath, rawResponse: new ServerResponse(raw) };
    const copy = new RequestContext(incoming, this.#services, toHttpException);
    copy.follow(this.method, this.url);
    copy.handler = this.handler;
    copy.isRepetition = true;
    return copy;
  }

  isFor(path: string): boolean {
    if (!this.originalUrl.includes(path) || pathOf(this.originalUrl) !== path) return false;
    return this.mountPath + pathOf(this.url) === path && !this.isHandshake;
  }

  enter(filter: EnteredFilter): void {
    this.enteredFilters().enter(filter);
    if (this.#hasAnswered !== undefined) return;
    // Compression or an `onSend` hook can delay the filter's answer, so the call itself is noted.
    this.#hasAnswered = false;
    const response = this.response as Record<string, (...args: unknown[]) => unknown>;
    const name = this.#reply ? 'send' : 'end';
    const send = response[name]!;
    response[name] = (...args): unknown => {
      this.#hasAnswered = true;
      return send.apply(response, args);
    };
  }

  private enteredFilters(): EnteredFilters {
    const response = this.isHandshake ? undefined : this.rawResponse;
    return (this.entered ??= new EnteredFilters(response, this.subject.reporter.log));
  }

  async body(fields: readonly string[]): Promise<unknown> {
    return this.isHandshake ? undefined : loginBodyOf(this.raw, this.request.body, fields);
  }

  /** On Fastify it goes on both, since a handler answers through the reply and a middleware does not. */
  setHeader(name: string, value: string | string[], onReply = value): void {
    if (this.rawResponse.headersSent && !this.gate?.isHolding) return;
    this.#reply?.removeHeader(name).header(name, onReply);
    this.rawResponse.setHeader(name, Array.isArray(value) ? [...value] : value);
  }

  addCookie(cookie: string): void {
    const name = 'Set-Cookie';
    this.hasSetCookie = true;
    const onReply = withCookie(this.#reply?.getHeader(name), cookie);
    this.setHeader(name, withCookie(this.rawResponse.getHeader(name), cookie), onReply);
  }

  send(status: number): void {
    this.rawResponse.statusCode = status;
    // The gate sends this status in place of a held response.
    if (this.gate?.isHolding) return;
    if (this.#reply) this.#reply.code(status).send();
    else this.rawResponse.end();
  }

  toException(refusal: Refusal | Error): Error {
    if (this.#toSocketException) return this.#toSocketException(refusal);
    // A GraphQL error is one field's. It must not redirect or challenge the whole response.
    if (this.handler?.getType<string>() === 'graphql') return toHttpException(refusal);
    return this.#services.denials.toException(refusal, this);
  }
}
