// A wiki of 10 000 spaces. Each has ten folders in five levels, and a hundred pages spread over them.
// A user may read a folder if they are in its space, if it is shared with them, or if they may read its parent.

/** Each user's name is the number of spaces that they are in. They also have five shared folders. */
export const USERS = [20, 500, 10_000];

export const SCHEMA = `
  CREATE TABLE spaces (id int PRIMARY KEY);
  CREATE TABLE members (user_id int, space_id int, PRIMARY KEY (user_id, space_id));
  CREATE TABLE folders (id int PRIMARY KEY, space_id int, parent_id int);
  CREATE TABLE shares (user_id int, folder_id int, PRIMARY KEY (user_id, folder_id));
  CREATE TABLE pages (id int PRIMARY KEY, space_id int, folder_id int, title text);

  INSERT INTO spaces SELECT generate_series(0, 9999);
  INSERT INTO folders
    SELECT n, CASE WHEN n % 10 = 0 THEN n / 10 END,
      n - n % 10 + (ARRAY[NULL, 0, 0, 1, 1, 2, 3, 4, 6, 6])[n % 10 + 1]
    FROM generate_series(0, 99999) n;
  INSERT INTO pages SELECT n, folder / 10, folder, 'Page ' || n
    FROM generate_series(0, 999999) n, LATERAL (SELECT (hashint4(n) & 2147483647) % 100000 AS folder) f;
  INSERT INTO members
    SELECT size, n * (10000 / size) FROM unnest(ARRAY[${USERS}]) size, generate_series(0, size - 1) n
    UNION ALL SELECT 20000 + n / 10, (n * 7919) % 10000 FROM generate_series(0, 99999) n;
  INSERT INTO shares
    SELECT size, 13 + n * 17770 FROM unnest(ARRAY[${USERS}]) size, generate_series(0, 4) n
    UNION ALL SELECT 20000 + n / 5, (n * 7919) % 100000 FROM generate_series(0, 49999) n;

  CREATE INDEX ON folders (parent_id);
  CREATE INDEX ON folders (space_id);
  CREATE INDEX ON pages (folder_id);
  CREATE INDEX ON pages (space_id);`;

// The SQL by hand. $1 is the user. For each piece of work, the benchmark takes whichever is quickest.

/** Whether the user may read the page `p`, found upwards from its folder. */
const UPWARDS = `EXISTS (
  WITH RECURSIVE up AS (
    SELECT id, space_id, parent_id FROM folders WHERE id = p.folder_id
    UNION SELECT f.id, f.space_id, f.parent_id FROM up JOIN folders f ON f.id = up.parent_id)
  SELECT 1 FROM up
  WHERE EXISTS (SELECT 1 FROM members WHERE user_id = $1 AND space_id = up.space_id OFFSET 0)
     OR EXISTS (SELECT 1 FROM shares WHERE user_id = $1 AND folder_id = up.id OFFSET 0))`;

/** Every folder that the user may read, found downwards from their spaces and shares. */
export const FOLDER_IDS = `
  WITH RECURSIVE down (id) AS (
    SELECT f.id FROM members m JOIN folders f ON f.space_id = m.space_id WHERE m.user_id = $1
    UNION SELECT folder_id FROM shares WHERE user_id = $1
    UNION SELECT f.id FROM down, LATERAL (SELECT id FROM folders WHERE parent_id = down.id OFFSET 0) f)
  SELECT id FROM down`;

export const CHECK_BY_HAND = `SELECT 1 FROM pages p WHERE id = $2 AND ${UPWARDS}`;

export const LISTS_BY_HAND = {
  upwards: UPWARDS,
  downwards: `folder_id IN (${FOLDER_IDS})`,
  'downwards, as an array': `folder_id = ANY (ARRAY(${FOLDER_IDS}))`,
};

export const firstTwenty = (condition: string): string =>
  `SELECT id, title FROM pages p WHERE ${condition} ORDER BY id LIMIT 20`;
