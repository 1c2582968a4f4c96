import type { Finding } from '../audit/finding.js';
import type { Log } from '../foundation/reporter.js';
import type { ShiroOptions } from '../options/shiro-options.js';
import { readAccounts } from './accounts.js';
import { Beans } from './beans.js';
import { Draft } from './draft.js';
import { replaceJavaRealms } from './java-realms.js';
import { Problems } from './problems.js';
import { readText } from './read-text.js';
import type { RealmCheck } from './realm-shapes.js';
import { parseSections } from './sections.js';
import { readSecurityManager } from './security-manager-settings.js';
import { readSessionSettings } from './session-settings.js';
import { checkObjectNames, reportUnread } from './unread-lines.js';
import { readUrls } from './urls.js';

/** Adds a `shiro.ini` to options that have been checked. What they say already wins. */
export async function applyIni(
  path: string,
  options: ShiroOptions<unknown>,
  log: Log,
): Promise<{ options: ShiroOptions<unknown>; findings: Finding[]; realmChecks: RealmCheck[] }> {
  const findings: Finding[] = [];
  const problems = new Problems();
  const sections = parseSections(path, await readText(path), findings, problems);
  const beans = new Beans([...sections.main, ...sections.filters], problems);
  const draft = new Draft(options, beans, findings, problems);

  checkObjectNames(draft);
  const inJava = readSecurityManager(draft, sections.users.length > 0);
  const others = await replaceJavaRealms(draft, inJava, log);
  readSessionSettings(draft);
  const realms = [readAccounts(draft, sections) ?? [], others].flat();
  const chains = readUrls(draft, sections.urls);
  problems.throwIfAny();
  reportUnread(path, draft, log);

  return {
    options: {
      ...draft.options,
      caseSensitive: draft.options.caseSensitive ?? false,
      ...(realms.length > 0 && { realms }),
      ...(chains && { chains }),
    },
    findings,
    realmChecks: draft.realmChecks,
  };
}
