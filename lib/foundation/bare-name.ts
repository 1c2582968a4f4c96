import { foldName } from './fold-name.js';

/** The same for `blogPost`, `blog-post` and `BLOG_POST`. */
export function bareName(name: string): string {
  return /^[a-z\d]*$/.test(name) ? name : foldName(name).replace(/[\s_.:-]/g, '');
}
