import type { Database } from './database.js';

/** Entry n takes the schema from version n to n + 1. Add new ones; never edit an old one. */
const MIGRATIONS: readonly (readonly string[])[] = [
  [
    // The five tables that SqlRealm reads by default.
    `CREATE TABLE users (
      id SERIAL PRIMARY KEY,
      username TEXT NOT NULL UNIQUE,
      password_hash TEXT NOT NULL)`,
    `CREATE TABLE roles (id SERIAL PRIMARY KEY, name TEXT NOT NULL UNIQUE)`,
    `CREATE TABLE permissions (id SERIAL PRIMARY KEY, permission TEXT NOT NULL UNIQUE)`,
    `CREATE TABLE user_roles (
      user_id INT REFERENCES users ON DELETE CASCADE,
      role_id INT REFERENCES roles ON DELETE CASCADE,
      PRIMARY KEY (user_id, role_id))`,
    `CREATE TABLE role_permissions (
      role_id INT REFERENCES roles ON DELETE CASCADE,
      permission_id INT REFERENCES permissions ON DELETE CASCADE,
      PRIMARY KEY (role_id, permission_id))`,
    `CREATE TABLE documents (
      id SERIAL PRIMARY KEY,
      owner_id INT NOT NULL REFERENCES users,
      title TEXT NOT NULL,
      body TEXT NOT NULL)`,
    `CREATE INDEX ON documents (owner_id)`,
  ],
  [
    `CREATE TABLE shares (
      document_id INT REFERENCES documents ON DELETE CASCADE,
      user_id INT REFERENCES users ON DELETE CASCADE,
      access TEXT NOT NULL CHECK (access IN ('read', 'edit')),
      PRIMARY KEY (document_id, user_id))`,
    `CREATE INDEX ON shares (user_id)`,
  ],
  [
    // No role is added for departments: a stored one of the same name would gain its grant.
    `ALTER TABLE users ADD COLUMN department TEXT`,
    `ALTER TABLE documents
      ADD COLUMN department TEXT,
      ADD COLUMN archived BOOLEAN NOT NULL DEFAULT false`,
    `CREATE INDEX ON documents (department)`,
  ],
  [
    `CREATE TABLE api_keys (
      id SERIAL PRIMARY KEY,
      user_id INT NOT NULL REFERENCES users ON DELETE CASCADE,
      name TEXT NOT NULL,
      access TEXT NOT NULL CHECK (access IN ('read', 'full')),
      hash TEXT NOT NULL UNIQUE,
      created_at TIMESTAMPTZ NOT NULL DEFAULT now(),
      UNIQUE (user_id, name))`,
  ],
  [
    // NULL for the keys that are there already. They go on working by their user_id.
    `ALTER TABLE api_keys ADD COLUMN owner TEXT`,
  ],
  [
    // Every stored document stays in no folder, so nobody gains or loses one.
    `CREATE TABLE groups (id SERIAL PRIMARY KEY, name TEXT NOT NULL UNIQUE)`,
    `CREATE TABLE group_members (
      group_id INT REFERENCES groups ON DELETE CASCADE,
      user_id INT REFERENCES users ON DELETE CASCADE,
      PRIMARY KEY (group_id, user_id))`,
    `CREATE TABLE folders (
      id SERIAL PRIMARY KEY,
      owner_id INT NOT NULL REFERENCES users,
      parent_id INT REFERENCES folders,
      name TEXT NOT NULL)`,
    `CREATE TABLE folder_shares (
      folder_id INT REFERENCES folders ON DELETE CASCADE,
      group_id INT REFERENCES groups ON DELETE CASCADE,
      access TEXT NOT NULL CHECK (access IN ('read', 'edit')),
      PRIMARY KEY (folder_id, group_id))`,
    `ALTER TABLE documents ADD COLUMN folder_id INT REFERENCES folders`,
    // Each column that a rule follows, unless a primary key begins with it.
    `CREATE INDEX ON group_members (user_id)`,
    `CREATE INDEX ON folders (owner_id)`,
    `CREATE INDEX ON folders (parent_id)`,
    `CREATE INDEX ON folder_shares (group_id)`,
    `CREATE INDEX ON documents (folder_id)`,
  ],
  [
    // Every stored document stays private, and has no note.
    `ALTER TABLE documents
      ADD COLUMN note TEXT NOT NULL DEFAULT '',
      ADD COLUMN published BOOLEAN NOT NULL DEFAULT false`,
    `CREATE INDEX ON documents (id) WHERE published`,
    // The page of users asked for the role `admin`, and now asks for a permission. An admin keeps
    // that page even if the role has no `*`.
    `INSERT INTO permissions (permission) VALUES ('role:edit,assign') ON CONFLICT DO NOTHING`,
    `INSERT INTO role_permissions
      SELECT r.id, p.id FROM roles r, permissions p
      WHERE r.name = 'admin' AND p.permission = 'role:edit,assign' AND NOT EXISTS (
        SELECT 1 FROM role_permissions rp JOIN permissions held ON held.id = rp.permission_id
        WHERE rp.role_id = r.id AND held.permission IN ('*', p.permission))`,
  ],
  [
    // No stored user gets a row, so each logs in as before.
    `CREATE TABLE second_factors (
      user_id INT PRIMARY KEY REFERENCES users ON DELETE CASCADE,
      uri TEXT NOT NULL,
      confirmed BOOLEAN NOT NULL DEFAULT false,
      last_step INT NOT NULL DEFAULT 0)`,
    `CREATE TABLE recovery_codes (
      user_id INT REFERENCES second_factors ON DELETE CASCADE,
      hash TEXT,
      PRIMARY KEY (user_id, hash))`,
  ],
];

export function migrate(database: Database): Promise<void> {
  return database.transaction(async (transaction) => {
    // Instances that start together take turns.
    await transaction.query(`SELECT pg_advisory_xact_lock(hashtext('schema_version'))`);
    await transaction.query('CREATE TABLE IF NOT EXISTS schema_version (version INT PRIMARY KEY)');
    const [row] = await transaction.query<{ version: number | null }>(
      'SELECT max(version) AS version FROM schema_version',
    );
    let version = row?.version ?? 0;
    if (version > MIGRATIONS.length) {
      throw new Error(
        `The database has schema version ${version}, but this app knows only up to ${MIGRATIONS.length}. Run a newer app, or use another database.`,
      );
    }
    for (const statements of MIGRATIONS.slice(version)) {
      for (const statement of statements) await transaction.query(statement);
      await transaction.query('INSERT INTO schema_version VALUES ($1)', [++version]);
    }
  });
}
