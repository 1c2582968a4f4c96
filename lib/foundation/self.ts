/**
 * The key of a field in which an object holds itself. A tracer may put a Proxy around a realm, and a static
 * member can read no private field through that. A getter would not do, since its `this` may be the Proxy.
 */
export const SELF = Symbol('self');
