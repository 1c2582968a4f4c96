interface DemoUser {
  username: string;
  password: string;
  role?: keyof typeof ROLES;
  department?: string;
  note: string;
}

interface DemoDocument {
  owner: string;
  title: string;
  body: string;
  shares: Record<string, 'read' | 'edit'>;
  note?: string;
  archived?: boolean;
  published?: boolean;
  folder?: string;
}

interface DemoFolder {
  owner: string;
  name: string;
  parent?: string;
  shares: Partial<Record<keyof typeof GROUPS, 'read' | 'edit'>>;
}

export const ROLES = {
  admin: ['*'],
  author: ['doc:create', 'doc:publish:*:own'],
  lead: ['doc:read,edit:*:dept'],
  manager: ['doc:create', 'doc:publish:*:own', 'role:assign', 'role:edit'],
  reviewer: ['doc:read'],
};

export const USERS: DemoUser[] = [
  {
    username: 'alice',
    password: 'alice-demo',
    role: 'admin',
    department: 'Management',
    note: 'may do anything but edit or delete what is archived',
  },
  {
    username: 'bob',
    password: 'bob-demo',
    role: 'author',
    department: 'Engineering',
    note: 'may create documents, and publish his own',
  },
  { username: 'carol', password: 'carol-demo', role: 'reviewer', note: 'may read every document' },
  { username: 'dave', password: 'dave-demo', note: 'has only what is shared with him' },
  {
    username: 'erin',
    password: 'erin-demo',
    role: 'lead',
    department: 'Engineering',
    note: "may read and edit her department's documents",
  },
  {
    username: 'frank',
    password: 'frank-demo',
    role: 'manager',
    note: 'may edit and assign roles, up to what he holds',
  },
];

export const GROUPS = { engineers: ['bob', 'erin'], contractors: ['dave'] };

/** A parent comes before its subfolders. */
export const FOLDERS: DemoFolder[] = [
  { owner: 'alice', name: 'Projects', shares: { engineers: 'edit' } },
  { owner: 'alice', name: 'Search', parent: 'Projects', shares: { contractors: 'read' } },
  { owner: 'alice', name: 'Designs', parent: 'Search', shares: {} },
  { owner: 'alice', name: 'Board', shares: {} },
];

export const DOCUMENTS: DemoDocument[] = [
  {
    owner: 'alice',
    title: 'Team handbook',
    body: 'Write decisions down. Review within a day.',
    shares: { bob: 'read', dave: 'read' },
  },
  {
    owner: 'alice',
    title: 'Salary bands',
    body: 'A draft, shared with nobody.',
    shares: {},
    folder: 'Board',
  },
  {
    owner: 'bob',
    title: 'Release checklist',
    body: 'Run the tests, tag the commit, watch the graphs.',
    note: 'Ask for a second reviewer next time.',
    shares: { dave: 'edit' },
  },
  {
    owner: 'alice',
    title: 'Roadmap',
    body: 'Search first, then comments.',
    shares: { bob: 'edit' },
  },
  {
    owner: 'bob',
    title: 'Launch plan',
    body: 'Done, and kept for the record.',
    shares: {},
    archived: true,
  },
  {
    owner: 'alice',
    title: 'Ranking notes',
    body: 'Open to the groups of the folders above it.',
    shares: {},
    folder: 'Designs',
  },
  {
    owner: 'alice',
    title: 'Press release',
    body: 'Search is coming this spring.',
    note: 'The date may slip.',
    shares: {},
    published: true,
  },
];
