// Fields that TypeORM does not keep in a plain column of the entity.
import {
  Column,
  Entity,
  JoinColumn,
  ManyToOne,
  PrimaryColumn,
  RelationId,
  VirtualColumn,
} from 'typeorm';

@Entity('folder')
export class Folder {
  @PrimaryColumn('int') id: number;
}

class Audit {
  @Column('int', { name: 'made_by', nullable: true }) createdBy: number | null;
}

const DAY = 86_400_000;
const STATES = ['draft', 'archived'];
const asNumber = { to: (state) => STATES.indexOf(state), from: (stored) => STATES[stored] };

class Filed {
  @ManyToOne(() => Folder) @JoinColumn({ name: 'in_folder' }) folder: Folder | null;
  @RelationId((memo: Memo) => memo.folder) folderId: number | null;
}

@Entity('memo')
export class Memo extends Filed {
  @PrimaryColumn('int') id: number;
  @Column(() => Audit) audit: Audit;
  @Column('int', { transformer: asNumber }) state: string;
  @Column('int', { transformer: { to: (size) => size, from: Number } }) size: number;
  @Column('int', { transformer: { to: (by) => by ?? 0, from: (by) => by || null } })
  lockedBy: number | null;
  @Column('int', {
    transformer: { to: (at) => Math.floor(+at / DAY), from: (days) => new Date(days * DAY) },
  })
  day: Date;
  @Column('varchar', {
    transformer: { to: (tag) => tag.toUpperCase(), from: (tag) => tag.toLowerCase() },
  })
  tag: string;
  @Column('varchar', {
    transformer: { to: (mode) => (mode === 'open' ? null : mode), from: (mode) => mode ?? 'open' },
  })
  mode: string;
  @VirtualColumn({
    type: 'int',
    query: (alias) => `SELECT COUNT(*) FROM folder f WHERE f.id < ${alias}.id`,
  })
  earlierFolders: number;
}

export const MEMO_FIELDS = {
  id: 'integer',
  'audit.createdBy': 'integer',
  folderId: 'integer',
  'folder.id': 'integer',
  state: 'string',
  size: 'integer',
  lockedBy: 'integer',
  day: 'date',
  tag: 'string',
  mode: 'string',
  earlierFolders: 'integer',
} as const;

export const MEMOS = [
  { id: 1, audit: { createdBy: 7 }, folder: { id: 1 }, state: 'draft', size: 1 },
  { id: 2, audit: { createdBy: 8 }, folder: { id: 2 }, state: 'archived', size: 2 },
  { id: 3, audit: { createdBy: null }, folder: null, state: 'draft', size: 3 },
].map((memo) => ({
  ...memo,
  lockedBy: memo.id - 1 || null,
  day: new Date(memo.id * DAY),
  tag: `t${memo.id}`,
  mode: memo.id === 1 ? 'open' : 'shut',
}));
