import { Body, Get, Post, Query, Redirect, Res, UseFilters } from '@nestjs/common';
import type { Response } from 'express';
import { CurrentSubject, Subject } from 'nestjs-shiro';
import { PageController } from '../pages/page.decorator.js';
import { seeOther, sendPage } from '../pages/send-page.js';
import { asProof, Proof, tokenOf } from './proof-input.js';
import { knownFactors, proofPage, proofUrl } from './proof-views.js';
import { tryProof } from './try-proof.js';
import { WaitPageFilter } from './wait-page.filter.js';

const RAN_OUT = '/login?expired=1';

/** The `factorUrl`. Its chain is `anon`, since a user whose login is pending counts as a guest. */
@PageController('factor')
export class ProofPagesController {
  @Get()
  show(
    @CurrentSubject() subject: Subject,
    @Res() response: Response,
    @Query('factor') asked: unknown,
    @Query('error') error?: string,
  ): void {
    if (!mayProve(subject)) return seeOther(response, RAN_OUT);
    const factors = knownFactors(isPending(subject) ? subject.pendingFactors : asked);
    if (factors.length === 0) return seeOther(response, '/account');
    sendPage(response, 200, proofPage(subject, factors, error));
  }

  @Post()
  @Redirect('/documents', 303)
  @UseFilters(WaitPageFilter)
  async verify(
    @CurrentSubject() subject: Subject,
    @Body(asProof) proof: Proof,
    @Query('factor') asked: unknown,
  ): Promise<{ url: string }> {
    if (!mayProve(subject)) return { url: RAN_OUT };
    // A form that was refused cannot be sent again by a redirect. Each such form is one link from /account.
    const home = isPending(subject) ? '/documents' : '/account';
    const token = tokenOf(proof, subject);
    if (await tryProof(subject, token)) return { url: subject.takeSavedRequest() ?? home };
    const failed = proof.password === undefined ? token.kind : 'password';
    return { url: `${proofUrl(knownFactors(asked))}&error=${failed}` };
  }

  @Post('cancel')
  @Redirect('/login', 303)
  async cancel(@CurrentSubject() subject: Subject): Promise<{ url: string }> {
    // Otherwise the next login would lead to the page that was given up.
    subject.takeSavedRequest();
    if (subject.isAuthenticated) return { url: '/account' };
    if (isPending(subject)) await subject.logout();
    return { url: '/login' };
  }
}

function isPending(subject: Subject): boolean {
  return subject.pendingFactors.length > 0;
}

function mayProve(subject: Subject): boolean {
  return subject.isAuthenticated || isPending(subject);
}
