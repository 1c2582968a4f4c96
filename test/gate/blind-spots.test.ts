// Pins what docs/middleware-order.md says the gate cannot see, so that the page stays true.
import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { WebSocketGateway } from '@nestjs/websockets';
import { WebSocket, WebSocketServer } from 'ws';
import { USERS } from '../chains/users.js';
import { ADAPTERS, startApp, type TestApp } from '../support/app.js';

@Controller()
class ReportsController {
  @Get('reports/:id')
  report() {
    return 'report';
  }
}

@WebSocketGateway({ destroyUpgrade: false })
class ChatGateway {}

describe.each(ADAPTERS)('under a rule that closes everything, on %s', (adapter) => {
  let app: TestApp;
  let runs = 0;
  beforeAll(async () => {
    app = await startApp({
      adapter,
      controllers: [ReportsController],
      providers: [ChatGateway],
      shiro: { ...USERS, chains: { '/**': 'noAccess' } },
      prepare: (each) =>
        each.use((request, response) => {
          runs++;
          response.writeHead(Number(request.headers['x-status'] ?? 200)).end('early');
        }),
    });
  });
  afterAll(() => app.close());

  it('a WebSocket upgrade meets no chain', async () => {
    const sockets = new WebSocketServer({ noServer: true });
    app.app
      .getHttpServer()
      .once('upgrade', (request, socket, head) =>
        sockets.handleUpgrade(request, socket, head, (client) => client.send('hello')),
      );
    const client = new WebSocket(`ws://127.0.0.1:${app.port}/live`);
    const [message] = await once(client, 'message');
    client.terminate();
    expect(String(message)).toBe('hello');
  });

  it("Socket.IO's polling meets no chain", async () => {
    expect(await app.status('/socket.io/?EIO=4&transport=polling')).toBe(200);
  });

  it("a middleware on a controller's path runs, though its answer is withheld", async () => {
    runs = 0;
    expect([await app.status('/reports/1'), runs]).toEqual([401, 1]);
  });

  it('elsewhere, a middleware with no path runs before the chain on Express only', async () => {
    runs = 0;
    expect([await app.status('/other'), runs]).toEqual([401, adapter === 'express' ? 1 : 0]);
  });

  it.each([302, 404, 500])("such a middleware's %i is not withheld", async (status) => {
    const answer = await app.send('/reports/1', { headers: { 'x-status': String(status) } });
    expect([answer.status, answer.text]).toEqual([status, 'early']);
  });
});
