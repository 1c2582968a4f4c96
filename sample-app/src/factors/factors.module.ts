import { Module } from '@nestjs/common';
import { CodeRealm } from './code.realm.js';
import { EnrolmentService } from './enrolment.service.js';
import { FactorPagesController } from './factor-pages.controller.js';
import { FactorsService } from './factors.service.js';
import { FreshProof } from './fresh-proof.js';
import { ProofPagesController } from './proof-pages.controller.js';

@Module({
  controllers: [FactorPagesController, ProofPagesController],
  providers: [FactorsService, EnrolmentService, FreshProof, CodeRealm],
  exports: [FactorsService, FreshProof, CodeRealm],
})
export class FactorsModule {}
