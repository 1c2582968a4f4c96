export { runWith } from '../subject/run-with.js';
export { createGuest, createSubject, type TestSubjectOptions } from './create-subject.js';
export { fromRows } from './from-rows.js';
export { ShiroTestingModule, TestLogins } from './shiro-testing.module.js';
