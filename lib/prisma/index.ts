export { fromPrisma } from './from-prisma.js';
export { toPrisma } from './to-prisma.js';
