import type { AbstractHttpAdapter } from '@nestjs/core';
import { expressPaths, fastifyPaths, type ServedPaths } from '../audit/served-paths.js';
import { ExpressGate } from '../gate/express/express-gate.js';
import { FastifyGate } from '../gate/fastify/fastify-gate.js';
import type { Gate } from '../gate/gate.js';
import { ConfigurationError } from '../errors.js';
import type { ExpressAdapter, ExpressLayers } from '../gate/express/layers.js';
import type { FastifyAdapter } from '../gate/fastify/hooks.js';

export interface AdapterGate {
  readonly gate: ExpressGate | FastifyGate;
  readonly served: ServedPaths;
  /** On Express, the layers whose order the audit looks at. */
  readonly layers?: ExpressLayers;
}

/** Throws if the gate cannot be placed in this adapter. */
export function createGate(adapter: AbstractHttpAdapter, gate: Gate): AdapterGate {
  if (adapter.getType() === 'express') {
    const express = new ExpressGate(adapter as AbstractHttpAdapter & ExpressAdapter, gate);
    return { gate: express, served: expressPaths(express.layers), layers: express.layers };
  }
  if (adapter.getType() === 'fastify') {
    const fastify = adapter as AbstractHttpAdapter & FastifyAdapter;
    return { gate: new FastifyGate(fastify, gate), served: fastifyPaths(fastify) };
  }
  throw new ConfigurationError(
    `nestjs-shiro runs on Express and Fastify, not on the adapter "${adapter.getType()}".`,
  );
}
