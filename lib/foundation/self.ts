/**
 * The key of a getter by which an object gives itself. A tracer may put a Proxy around a realm, and a static
 * member can read no private field through that. Such a Proxy runs the getter on the realm itself.
 */
export const SELF = Symbol('self');
