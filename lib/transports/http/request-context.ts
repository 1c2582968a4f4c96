import { ServerResponse, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import type { ExecutionContext } from '@nestjs/common';
import type { ChainResolver, RoutedRequest } from '../../chains/chain-resolver.js';
import type { Chain } from '../../chains/chain.js';
import type { Route } from '../../chains/route.js';
import { ConfigurationError } from '../../errors.js';
import { EnteredFilters, type EnteredFilter } from '../../filters/entered-filters.js';
import {
  localPartOf,
  pathOf,
  type AuthScheme,
  type HttpRequest,
  type LookAhead,
  type SchemeResult,
  type TokenPlace,
} from '../../filters/http-request.js';
import { isPending, type MaybePromise } from '../../foundation/maybe-promise.js';
import type { SubjectLogin } from '../../sessions/subject-login.js';
import { SubjectState, type Call, type StreamReview } from '../../subject/subject-state.js';
import type { Refusal } from '../../subject/verdict.js';
import { toTenant } from '../adopted-identity.js';
import { toHttpException } from '../exceptions.js';
import type { AdapterRequest, ExpressRequest, FastifyReply, Incoming } from './adapters.js';
import { isApiClient } from './api-client.js';
import { withoutPort } from './client-address.js';
import { withCookie } from './cookies.js';
import type { HeldResponse } from './held-response.js';
import type { HttpServices } from './http-services.js';
import { loginActionsFor } from './login-actions.js';
import { loginBodyOf } from './login-body.js';
import type { LoginSource } from './login-sources.js';
import { sourceForReview } from './review-source.js';
import { StreamWatch } from './stream-watch.js';

const NONE: readonly never[] = [];

/** The state of one HTTP request, or of one message on the socket that a request opened. */
export class RequestContext implements HttpRequest, RoutedRequest, Call {
  readonly request: AdapterRequest;
  readonly raw: IncomingMessage;
  readonly rawResponse: ServerResponse;
  readonly subject: SubjectState;
  readonly originalMethod: string;
  readonly originalUrl: string;
  readonly mountPath: string;
  /** The method and URL by which it is being routed. */
  method: string;
  url: string;
  handler: ExecutionContext | undefined = undefined;
  mayCreateSession = true;
  namedSchemes: readonly AuthScheme[] = NONE;
  whyGuest: string | undefined = undefined;
  hasSetCookie = false;
  isRepetition = false;

  // How far it has come through its chains.
  readonly chains: ChainResolver;
  /** `'deciding'`: the gate or Nest's guards have begun. `'passed'`: the gate has let it by. */
  stage: 'undecided' | 'deciding' | 'passed' = 'undecided';
  passedChains: readonly Chain[] = NONE;
  entered: EnteredFilters | undefined = undefined;

  // What the gate knows of it.
  /** The controller's route that it is on its way to. `null`: none. Unset: not looked up yet. */
  route: Route | null | undefined = undefined;
  held: HeldResponse | undefined = undefined;
  /** While a response is held: resolves to whether it was released. */
  holding: Promise<boolean> | undefined = undefined;
  lookAhead: LookAhead | undefined = undefined;
  /** On Express, how many of the pathless middleware of `main.ts` it has come to. */
  position = 0;
  /** Those that have run ahead of their turn, each with what is left to do in its place. */
  ranAhead: Map<object, (next: () => void) => void> | undefined = undefined;
  /** Set if one of them has run since the chains did, and so may have changed the user. */
  mayHaveNewUser = false;
  /** On Fastify, whether a folder may answer for a path with no trailing slash. */
  folder: 'no' | 'unlikely' | 'likely' = 'no';
  /** On Fastify, the headers of a WebSocket upgrade as they were before the socket opened. */
  upgradeHeaders: IncomingHttpHeaders | undefined = undefined;

  // Private, since people log requests, and this is reachable from one.
  readonly #services: HttpServices;
  readonly #reply: FastifyReply | undefined;
  /** A socket passes this, since it has no response to put a refusal in. */
  readonly #toSocketException: Call['toException'] | undefined;
  readonly #mark: number;
  #schemeResults: Partial<Record<AuthScheme | TokenPlace, MaybePromise<SchemeResult>>> | undefined;
  #hasAnswered: boolean | undefined;
  #lastSource: LoginSource | undefined;
  /** In a repetition, what stands for the login sources. */
  #onlySource: Call['findLogin'] | undefined;

  constructor(incoming: Incoming, services: HttpServices, toSocketException?: Call['toException']) {
    this.request = incoming.request;
    this.raw = incoming.raw;
    this.rawResponse = incoming.rawResponse;
    this.method = this.originalMethod = toSocketException ? 'GET' : this.raw.method!.toUpperCase();
    this.url = this.raw.url ?? '/';
    this.originalUrl = incoming.originalUrl;
    this.mountPath = incoming.mountPath ?? '';
    this.chains = services.chains;
    this.subject = new SubjectState(this, services.authorizer, services.reporter, services.records);
    this.#services = services;
    this.#mark = services.revocations.mark;
    this.#reply = incoming.reply;
    this.#toSocketException = toSocketException;
  }

  /** Takes note of the method and URL that the request is routed by now. */
  follow(routedMethod: string, url: string): void {
    // Express routes an overridden method in any case.
    const method = routedMethod === this.method ? routedMethod : routedMethod.toUpperCase();
    if (method === this.method && url === this.url) return;
    // Filters such as `rest` read the method, so what passed under the old one proves nothing.
    this.passedChains =
      method === this.method ? this.passedChains.filter(({ readsPath }) => !readsPath) : NONE;
    this.method = method;
    this.url = url;
    this.route = undefined;
    this.stage = 'undecided';
  }

  /** Does nothing on Fastify, which has chosen the handler before any middleware runs. */
  followExpress(): void {
    if (this.#reply) return;
    const { method, url } = this.raw;
    const base = this.basePath;
    if (!base) return this.follow(method!, url!);
    // Express has cut the base off, and put "/" there if nothing was left. A proxy may put it back.
    const rest = localPartOf(url!);
    const isSame = [base + rest, base + rest.slice(1), rest].includes(localPartOf(this.url));
    this.follow(method!, isSame ? this.url : base + rest);
  }

  /** On Express, the part of the path on which the running layer is mounted. */
  get basePath(): string {
    return (this.raw as ExpressRequest).baseUrl?.slice(this.mountPath.length) ?? '';
  }

  /** When a guard has the request. One of the app's own may have set the user by now. */
  setHandler(handler: ExecutionContext): void {
    const { subject } = this;
    this.handler = handler;
    subject.forgetGuest();
    if (!subject.login || !this.#services.tenantOf) return;
    if (subject.login.principals.tenant === this.tenant) return;
    throw new ConfigurationError(
      'The "tenant" option gave one tenant before routing and another after. Read it from the headers or the URL, and not from route parameters.',
    );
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
    return !this.held?.isHolding && (this.rawResponse.headersSent || this.#reply?.sent === true);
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

  findLogin(from = 0, tenant = this.tenant): MaybePromise<SubjectLogin | undefined> {
    if (this.#onlySource) return this.#onlySource();
    const sources = this.#services.sources[this.#toSocketException ? 'handshake' : 'request'];
    for (let place = from; place < sources.length; place++) {
      const login = (this.#lastSource = sources[place]!)(this, tenant);
      if (isPending(login)) {
        return login.then((found) =>
          found === undefined ? this.findLogin(place + 1, tenant) : (found ?? undefined),
        );
      }
      if (login !== undefined) return login ?? undefined;
    }
    return undefined;
  }

  watchStream(): StreamReview {
    return (this.subject.stream ??= new StreamWatch(this, this.#services.revocations, this.#mark));
  }

  repeat(isRevoked: boolean): RequestContext {
    const { request, raw, originalUrl, mountPath } = this;
    const incoming = { request, raw, originalUrl, mountPath, rawResponse: new ServerResponse(raw) };
    const again = new RequestContext(incoming, this.#services, toHttpException);
    again.follow(this.method, this.url);
    again.handler = this.handler;
    again.isRepetition = true;

    // A password or a JWT goes to the realms only after a revocation. Our own tokens end unannounced.
    const { sessions, tokens } = this.#services;
    if (isRevoked) this.#schemeResults = {};
    if (!tokens.hasAny(this)) again.#schemeResults = this.#schemeResults;
    again.#onlySource = sourceForReview(this.subject.login, isRevoked, sessions);
    return again;
  }

  /** Asks `identify` again. If it now names another user, or none, the chains must run again. */
  async checkUser(): Promise<void> {
    const { subject } = this;
    const { identify } = this.#services;
    this.mayHaveNewUser = false;
    if (!identify) return;
    const before = this.#lastSource === identify ? subject.login : undefined;
    const now = await identify(this, this.tenant);
    if (isDeepStrictEqual(before, now)) return;
    subject.forgetLogin();
    this.passedChains = NONE;
  }

  readScheme(scheme: AuthScheme | TokenPlace): MaybePromise<SchemeResult> {
    if (scheme !== 'own-header' && this.headers.authorization === undefined) return 'absent';
    const results = (this.#schemeResults ??= {});
    if (results[scheme] !== undefined) return results[scheme];
    const result = this.#services.schemes.read(scheme, this);
    return (results[scheme] = isPending(result)
      ? result.then((settled) => (results[scheme] = settled))
      : result);
  }

  wasRefused(scheme: AuthScheme | TokenPlace): boolean {
    return this.#schemeResults?.[scheme] === 'refused';
  }

  isLoggedInBy(scheme: AuthScheme): boolean {
    const { login } = this.subject;
    return login !== undefined && this.#schemeResults?.[scheme] === login;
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

  enteredFilters(): EnteredFilters {
    const response = this.isHandshake ? undefined : this.rawResponse;
    return (this.entered ??= new EnteredFilters(response, this.subject.reporter.log));
  }

  async body(fields: readonly string[]): Promise<unknown> {
    return this.isHandshake ? undefined : loginBodyOf(this.raw, this.request.body, fields);
  }

  /** On Fastify it goes on both, since a handler answers through the reply and a middleware does not. */
  setHeader(name: string, value: string | string[], onReply = value): void {
    if (this.rawResponse.headersSent && !this.held?.isHolding) return;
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
    if (this.held?.isHolding) return;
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
