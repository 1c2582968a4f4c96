-- A database at schema version 5. It stands for data that users already have, so never update it.
CREATE TABLE schema_version (version INT PRIMARY KEY);
CREATE TABLE users (id SERIAL PRIMARY KEY, username TEXT NOT NULL UNIQUE, password_hash TEXT NOT NULL, department TEXT);
CREATE TABLE roles (id SERIAL PRIMARY KEY, name TEXT NOT NULL UNIQUE);
CREATE TABLE permissions (id SERIAL PRIMARY KEY, permission TEXT NOT NULL UNIQUE);
CREATE TABLE user_roles (
  user_id INT REFERENCES users ON DELETE CASCADE,
  role_id INT REFERENCES roles ON DELETE CASCADE,
  PRIMARY KEY (user_id, role_id));
CREATE TABLE role_permissions (
  role_id INT REFERENCES roles ON DELETE CASCADE,
  permission_id INT REFERENCES permissions ON DELETE CASCADE,
  PRIMARY KEY (role_id, permission_id));
CREATE TABLE documents (
  id SERIAL PRIMARY KEY,
  owner_id INT NOT NULL REFERENCES users,
  title TEXT NOT NULL,
  body TEXT NOT NULL,
  department TEXT,
  archived BOOLEAN NOT NULL DEFAULT false);
CREATE INDEX ON documents (owner_id);
CREATE INDEX ON documents (department);
CREATE TABLE shares (
  document_id INT REFERENCES documents ON DELETE CASCADE,
  user_id INT REFERENCES users ON DELETE CASCADE,
  access TEXT NOT NULL CHECK (access IN ('read', 'edit')),
  PRIMARY KEY (document_id, user_id));
CREATE INDEX ON shares (user_id);
CREATE TABLE api_keys (
  id SERIAL PRIMARY KEY,
  user_id INT NOT NULL REFERENCES users ON DELETE CASCADE,
  name TEXT NOT NULL,
  access TEXT NOT NULL CHECK (access IN ('read', 'full')),
  hash TEXT NOT NULL UNIQUE,
  created_at TIMESTAMPTZ NOT NULL DEFAULT now(),
  owner TEXT,
  UNIQUE (user_id, name));

INSERT INTO schema_version VALUES (1), (2), (3), (4), (5);
INSERT INTO users (username, password_hash) VALUES
  ('erin', '$argon2id$v=19$m=19456,t=2,p=1$OmjOcVW4Ig0X0cnI86dDBA$OIaISD5ICvQjYFHKYPA4HF+7V26qc5whO4csXX/VRrI'),
  ('frank', '$argon2id$v=19$m=19456,t=2,p=1$UB2TEUTAaVswZ1rcntHwYQ$hlsSvwF1nMOW76ZcKMN+oINdGJO13oeeR300EBJigZo'),
  ('grace', '$argon2id$v=19$m=19456,t=2,p=1$ODyPeihjtT3amKDT1gfJSw$LjE6dSOC4lgGiDOUO/hZC7E68bfUKvgFsPh6ttjwsjg');
UPDATE users SET department = 'Sales' WHERE username IN ('frank', 'grace');
INSERT INTO roles (name) VALUES ('admin'), ('lead');
INSERT INTO permissions (permission) VALUES ('*'), ('doc:read,edit:*:dept');
INSERT INTO role_permissions VALUES (1, 1), (2, 2);
-- frank has no role.
INSERT INTO user_roles VALUES (1, 1), (3, 2);
INSERT INTO documents (owner_id, title, body, department, archived) VALUES
  (1, 'Minutes', 'For frank to read.', NULL, false),
  (2, 'Prices', 'For the department.', 'Sales', false),
  (2, 'Old prices', 'For the record.', 'Sales', true);
INSERT INTO shares VALUES (1, 2, 'read');
INSERT INTO api_keys (user_id, name, access, hash) VALUES
  (2, 'Reports', 'read', '8e8c60f87dc08948db8bc2d91a5ba289dd7bfbdde130441130bb31cfadb492a3');
INSERT INTO api_keys (user_id, name, access, hash, owner) VALUES
  (2, 'Backup', 'read', '686f03ce689b7c176687b62d36a29aa35a7e3525c945073db005943ccc8eee4b', 'shiro_owner_1.eyJwcmltYXJ5IjoiZnJhbmsiLCJieVJlYWxtIjpbWyJTcWxSZWFsbSIsImZyYW5rIl1dfQ'),
  (2, 'Sync', 'full', '352368d99cd1646558bb0ce46fcc1112254fd3de8c27f1f3885abda370bf932a', 'shiro_owner_1.eyJwcmltYXJ5IjoiZnJhbmsiLCJieVJlYWxtIjpbWyJTcWxSZWFsbSIsImZyYW5rIl1dfQ');
