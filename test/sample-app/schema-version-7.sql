-- A database at schema version 7, as pg_dump wrote it. It stands for data that users already have, so never update it.
CREATE TABLE public.api_keys (
    id integer NOT NULL,
    user_id integer NOT NULL,
    name text NOT NULL,
    access text NOT NULL,
    hash text NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    owner text,
    CONSTRAINT api_keys_access_check CHECK ((access = ANY (ARRAY['read'::text, 'full'::text])))
);
CREATE SEQUENCE public.api_keys_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.api_keys_id_seq OWNED BY public.api_keys.id;
CREATE TABLE public.documents (
    id integer NOT NULL,
    owner_id integer NOT NULL,
    title text NOT NULL,
    body text NOT NULL,
    department text,
    archived boolean DEFAULT false NOT NULL,
    folder_id integer,
    note text DEFAULT ''::text NOT NULL,
    published boolean DEFAULT false NOT NULL
);
CREATE SEQUENCE public.documents_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.documents_id_seq OWNED BY public.documents.id;
CREATE TABLE public.folder_shares (
    folder_id integer NOT NULL,
    group_id integer NOT NULL,
    access text NOT NULL,
    CONSTRAINT folder_shares_access_check CHECK ((access = ANY (ARRAY['read'::text, 'edit'::text])))
);
CREATE TABLE public.folders (
    id integer NOT NULL,
    owner_id integer NOT NULL,
    parent_id integer,
    name text NOT NULL
);
CREATE SEQUENCE public.folders_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.folders_id_seq OWNED BY public.folders.id;
CREATE TABLE public.group_members (
    group_id integer NOT NULL,
    user_id integer NOT NULL
);
CREATE TABLE public.groups (
    id integer NOT NULL,
    name text NOT NULL
);
CREATE SEQUENCE public.groups_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.groups_id_seq OWNED BY public.groups.id;
CREATE TABLE public.permissions (
    id integer NOT NULL,
    permission text NOT NULL
);
CREATE SEQUENCE public.permissions_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.permissions_id_seq OWNED BY public.permissions.id;
CREATE TABLE public.role_permissions (
    role_id integer NOT NULL,
    permission_id integer NOT NULL
);
CREATE TABLE public.roles (
    id integer NOT NULL,
    name text NOT NULL
);
CREATE SEQUENCE public.roles_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.roles_id_seq OWNED BY public.roles.id;
CREATE TABLE public.schema_version (
    version integer NOT NULL
);
CREATE TABLE public.shares (
    document_id integer NOT NULL,
    user_id integer NOT NULL,
    access text NOT NULL,
    CONSTRAINT shares_access_check CHECK ((access = ANY (ARRAY['read'::text, 'edit'::text])))
);
CREATE TABLE public.user_roles (
    user_id integer NOT NULL,
    role_id integer NOT NULL
);
CREATE TABLE public.users (
    id integer NOT NULL,
    username text NOT NULL,
    password_hash text NOT NULL,
    department text
);
CREATE SEQUENCE public.users_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.users_id_seq OWNED BY public.users.id;
ALTER TABLE ONLY public.api_keys ALTER COLUMN id SET DEFAULT nextval('public.api_keys_id_seq'::regclass);
ALTER TABLE ONLY public.documents ALTER COLUMN id SET DEFAULT nextval('public.documents_id_seq'::regclass);
ALTER TABLE ONLY public.folders ALTER COLUMN id SET DEFAULT nextval('public.folders_id_seq'::regclass);
ALTER TABLE ONLY public.groups ALTER COLUMN id SET DEFAULT nextval('public.groups_id_seq'::regclass);
ALTER TABLE ONLY public.permissions ALTER COLUMN id SET DEFAULT nextval('public.permissions_id_seq'::regclass);
ALTER TABLE ONLY public.roles ALTER COLUMN id SET DEFAULT nextval('public.roles_id_seq'::regclass);
ALTER TABLE ONLY public.users ALTER COLUMN id SET DEFAULT nextval('public.users_id_seq'::regclass);
INSERT INTO public.api_keys VALUES (1, 2, 'Reports', 'read', '8e8c60f87dc08948db8bc2d91a5ba289dd7bfbdde130441130bb31cfadb492a3', '2027-01-02 13:14:35.682119+00', NULL);
INSERT INTO public.api_keys VALUES (2, 2, 'Backup', 'read', '686f03ce689b7c176687b62d36a29aa35a7e3525c945073db005943ccc8eee4b', '2027-01-02 13:14:35.682119+00', 'shiro_owner_1.eyJwcmltYXJ5IjoiZnJhbmsiLCJieVJlYWxtIjpbWyJTcWxSZWFsbSIsImZyYW5rIl1dfQ');
INSERT INTO public.api_keys VALUES (3, 2, 'Sync', 'full', '352368d99cd1646558bb0ce46fcc1112254fd3de8c27f1f3885abda370bf932a', '2027-01-02 13:14:35.682119+00', 'shiro_owner_1.eyJwcmltYXJ5IjoiZnJhbmsiLCJieVJlYWxtIjpbWyJTcWxSZWFsbSIsImZyYW5rIl1dfQ');
INSERT INTO public.documents VALUES (1, 1, 'Minutes', 'For frank to read.', NULL, false, NULL, '', false);
INSERT INTO public.documents VALUES (4, 1, 'Plan', 'For the staff.', NULL, false, 2, '', false);
INSERT INTO public.documents VALUES (2, 2, 'Prices', 'For the department.', 'Sales', false, NULL, 'Ask for more.', false);
INSERT INTO public.documents VALUES (3, 2, 'Old prices', 'For the record.', 'Sales', true, NULL, '', true);
INSERT INTO public.folder_shares VALUES (1, 1, 'edit');
INSERT INTO public.folders VALUES (1, 1, NULL, 'Shared');
INSERT INTO public.folders VALUES (2, 1, 1, 'Plans');
INSERT INTO public.group_members VALUES (1, 3);
INSERT INTO public.groups VALUES (1, 'staff');
INSERT INTO public.permissions VALUES (1, '*');
INSERT INTO public.permissions VALUES (2, 'doc:read,edit:*:dept');
INSERT INTO public.permissions VALUES (3, 'role:edit,assign');
INSERT INTO public.role_permissions VALUES (1, 1);
INSERT INTO public.role_permissions VALUES (2, 2);
INSERT INTO public.roles VALUES (1, 'admin');
INSERT INTO public.roles VALUES (2, 'lead');
INSERT INTO public.schema_version VALUES (1);
INSERT INTO public.schema_version VALUES (2);
INSERT INTO public.schema_version VALUES (3);
INSERT INTO public.schema_version VALUES (4);
INSERT INTO public.schema_version VALUES (5);
INSERT INTO public.schema_version VALUES (6);
INSERT INTO public.schema_version VALUES (7);
INSERT INTO public.shares VALUES (1, 2, 'read');
INSERT INTO public.user_roles VALUES (1, 1);
INSERT INTO public.user_roles VALUES (3, 2);
INSERT INTO public.users VALUES (1, 'erin', '$argon2id$v=19$m=19456,t=2,p=1$OmjOcVW4Ig0X0cnI86dDBA$OIaISD5ICvQjYFHKYPA4HF+7V26qc5whO4csXX/VRrI', NULL);
INSERT INTO public.users VALUES (2, 'frank', '$argon2id$v=19$m=19456,t=2,p=1$UB2TEUTAaVswZ1rcntHwYQ$hlsSvwF1nMOW76ZcKMN+oINdGJO13oeeR300EBJigZo', 'Sales');
INSERT INTO public.users VALUES (3, 'grace', '$argon2id$v=19$m=19456,t=2,p=1$ODyPeihjtT3amKDT1gfJSw$LjE6dSOC4lgGiDOUO/hZC7E68bfUKvgFsPh6ttjwsjg', 'Sales');
SELECT pg_catalog.setval('public.api_keys_id_seq', 3, true);
SELECT pg_catalog.setval('public.documents_id_seq', 4, true);
SELECT pg_catalog.setval('public.folders_id_seq', 2, true);
SELECT pg_catalog.setval('public.groups_id_seq', 1, true);
SELECT pg_catalog.setval('public.permissions_id_seq', 3, true);
SELECT pg_catalog.setval('public.roles_id_seq', 2, true);
SELECT pg_catalog.setval('public.users_id_seq', 3, true);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_hash_key UNIQUE (hash);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_user_id_name_key UNIQUE (user_id, name);
ALTER TABLE ONLY public.documents
    ADD CONSTRAINT documents_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.folder_shares
    ADD CONSTRAINT folder_shares_pkey PRIMARY KEY (folder_id, group_id);
ALTER TABLE ONLY public.folders
    ADD CONSTRAINT folders_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.group_members
    ADD CONSTRAINT group_members_pkey PRIMARY KEY (group_id, user_id);
ALTER TABLE ONLY public.groups
    ADD CONSTRAINT groups_name_key UNIQUE (name);
ALTER TABLE ONLY public.groups
    ADD CONSTRAINT groups_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.permissions
    ADD CONSTRAINT permissions_permission_key UNIQUE (permission);
ALTER TABLE ONLY public.permissions
    ADD CONSTRAINT permissions_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.role_permissions
    ADD CONSTRAINT role_permissions_pkey PRIMARY KEY (role_id, permission_id);
ALTER TABLE ONLY public.roles
    ADD CONSTRAINT roles_name_key UNIQUE (name);
ALTER TABLE ONLY public.roles
    ADD CONSTRAINT roles_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.schema_version
    ADD CONSTRAINT schema_version_pkey PRIMARY KEY (version);
ALTER TABLE ONLY public.shares
    ADD CONSTRAINT shares_pkey PRIMARY KEY (document_id, user_id);
ALTER TABLE ONLY public.user_roles
    ADD CONSTRAINT user_roles_pkey PRIMARY KEY (user_id, role_id);
ALTER TABLE ONLY public.users
    ADD CONSTRAINT users_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.users
    ADD CONSTRAINT users_username_key UNIQUE (username);
CREATE INDEX documents_department_idx ON public.documents USING btree (department);
CREATE INDEX documents_folder_id_idx ON public.documents USING btree (folder_id);
CREATE INDEX documents_id_idx ON public.documents USING btree (id) WHERE published;
CREATE INDEX documents_owner_id_idx ON public.documents USING btree (owner_id);
CREATE INDEX folder_shares_group_id_idx ON public.folder_shares USING btree (group_id);
CREATE INDEX folders_owner_id_idx ON public.folders USING btree (owner_id);
CREATE INDEX folders_parent_id_idx ON public.folders USING btree (parent_id);
CREATE INDEX group_members_user_id_idx ON public.group_members USING btree (user_id);
CREATE INDEX shares_user_id_idx ON public.shares USING btree (user_id);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_user_id_fkey FOREIGN KEY (user_id) REFERENCES public.users(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.documents
    ADD CONSTRAINT documents_folder_id_fkey FOREIGN KEY (folder_id) REFERENCES public.folders(id);
ALTER TABLE ONLY public.documents
    ADD CONSTRAINT documents_owner_id_fkey FOREIGN KEY (owner_id) REFERENCES public.users(id);
ALTER TABLE ONLY public.folder_shares
    ADD CONSTRAINT folder_shares_folder_id_fkey FOREIGN KEY (folder_id) REFERENCES public.folders(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.folder_shares
    ADD CONSTRAINT folder_shares_group_id_fkey FOREIGN KEY (group_id) REFERENCES public.groups(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.folders
    ADD CONSTRAINT folders_owner_id_fkey FOREIGN KEY (owner_id) REFERENCES public.users(id);
ALTER TABLE ONLY public.folders
    ADD CONSTRAINT folders_parent_id_fkey FOREIGN KEY (parent_id) REFERENCES public.folders(id);
ALTER TABLE ONLY public.group_members
    ADD CONSTRAINT group_members_group_id_fkey FOREIGN KEY (group_id) REFERENCES public.groups(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.group_members
    ADD CONSTRAINT group_members_user_id_fkey FOREIGN KEY (user_id) REFERENCES public.users(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.role_permissions
    ADD CONSTRAINT role_permissions_permission_id_fkey FOREIGN KEY (permission_id) REFERENCES public.permissions(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.role_permissions
    ADD CONSTRAINT role_permissions_role_id_fkey FOREIGN KEY (role_id) REFERENCES public.roles(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.shares
    ADD CONSTRAINT shares_document_id_fkey FOREIGN KEY (document_id) REFERENCES public.documents(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.shares
    ADD CONSTRAINT shares_user_id_fkey FOREIGN KEY (user_id) REFERENCES public.users(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.user_roles
    ADD CONSTRAINT user_roles_role_id_fkey FOREIGN KEY (role_id) REFERENCES public.roles(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.user_roles
    ADD CONSTRAINT user_roles_user_id_fkey FOREIGN KEY (user_id) REFERENCES public.users(id) ON DELETE CASCADE;
