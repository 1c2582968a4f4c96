import type { AbstractHttpAdapter } from '@nestjs/core';
import { expressPaths, fastifyPaths, type ServedPaths } from '../audit/served-paths.js';
import { ExpressGate } from '../enforcement/express-gate.js';
import { FastifyGate } from '../enforcement/fastify-gate.js';
import type { Gate } from '../enforcement/gate.js';
import { ConfigurationError } from '../errors.js';
import type { ExpressAdapter } from '../transports/http/express-layers.js';
import type { FastifyAdapter } from '../transports/http/fastify-hooks.js';

export interface AdapterGate {
  readonly gate: ExpressGate | FastifyGate;
  readonly served: ServedPaths;
}

/** Throws if the gate cannot be placed in this adapter. */
export function createGate(adapter: AbstractHttpAdapter, gate: Gate): AdapterGate {
  if (adapter.getType() === 'express') {
    const express = new ExpressGate(adapter as AbstractHttpAdapter & ExpressAdapter, gate);
    return { gate: express, served: expressPaths(express.layers) };
  }
  if (adapter.getType() === 'fastify') {
    const fastify = adapter as AbstractHttpAdapter & FastifyAdapter;
    return { gate: new FastifyGate(fastify, gate), served: fastifyPaths(fastify) };
  }
  throw new ConfigurationError(
    `nestjs-shiro runs on Express and Fastify, not on the adapter "${adapter.getType()}".`,
  );
}
