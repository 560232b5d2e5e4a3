/**
 * A failed write leaves half a record in LevelDB's log. LevelDB appends later writes behind it and reports success, but
 * drops them all when it next opens. So after a failure, nothing may be written until the database has been reopened.
 */
import { builtinModule } from '../shims/host.ts'

type Operation = (...args: unknown[]) => Promise<unknown>

/** What we use of `classic-level`, the database under `LevelDatastore` outside browsers. */
interface Level extends Record<'get' | 'put' | 'del' | 'batch' | 'close', Operation> {
  readonly location: string
  open(options: { createIfMissing: boolean; errorIfExists: boolean }): Promise<void>
  on(event: 'open', listener: () => void): void
}

/** A datastore, which may be made of others as those of `datastore-core` are. */
interface Layer {
  readonly db?: Partial<Level> & { compactRange?: unknown }
  readonly child?: Layer
  readonly stores?: readonly Layer[]
  readonly mounts?: ReadonlyArray<{ datastore: Layer }>
}

/** Beside a table for what its log holds, LevelDB writes a few small files when it opens. */
const SMALL_FILES = 64 * 1024
const guarded = new WeakSet<object>()

/** Guards each LevelDB under the datastore for good, and for all who write to it: anyone's failure harms the rest. */
export function guardLevel(datastore: object): void {
  const { db, child, stores = [], mounts = [] } = datastore as Layer
  for (const layer of [child ?? [], stores, mounts.map((mount) => mount.datastore)].flat()) guardLevel(layer)
  if (db?.compactRange === undefined || guarded.has(db)) return
  guarded.add(db)
  new Guard(db as Level).install()
}

/** Rejects unless the disk takes what opening will write. A database that then failed to open could not even be read. */
async function demandRoom(directory: string): Promise<void> {
  const fs = builtinModule('node:fs/promises')
  if (fs === undefined) return
  const rewritten = (await fs.readdir(directory)).filter((name) => /\.log$|^MANIFEST/.test(name))
  const files = await Promise.all(rewritten.map((name) => fs.stat(`${directory}/${name}`)))
  const path = `${directory}/room.probe`
  try {
    await fs.writeFile(path, new Uint8Array(files.reduce((sum, { size }) => sum + size, SMALL_FILES)))
  } finally {
    await fs.rm(path, { force: true }).catch(() => {})
  }
}

class Guard {
  private readonly db: Level
  private readonly close: Operation
  /** The failure that has torn the log, until the database opens again or its owner closes it. */
  private torn: unknown
  private reopening: Promise<void> | undefined
  /** Settles when all writes so far have. */
  private writes: Promise<unknown> = Promise.resolve()

  constructor(db: Level) {
    this.db = db
    this.close = db.close.bind(db)
  }

  install(): void {
    const { db } = this
    for (const name of ['put', 'del', 'batch'] as const) {
      const write = db[name].bind(db)
      // Without arguments, `batch` only returns a builder.
      db[name] = (...args) => (args.length === 0 ? write() : this.write(() => write(...args)))
    }
    const get = db.get.bind(db)
    db.get = (...args) => this.reopening?.catch(() => {}).then(() => get(...args)) ?? get(...args)
    db.close = async () => {
      while (this.reopening !== undefined) await this.reopening.catch(() => {})
      await this.close()
      this.torn = undefined
    }
    db.on('open', () => {
      this.torn = undefined
    })
  }

  private async write(operation: () => Promise<unknown>): Promise<void> {
    while (this.torn !== undefined || this.reopening !== undefined) {
      this.reopening ??= this.reopen().finally(() => {
        this.reopening = undefined
      })
      await this.reopening
    }
    let failure: unknown
    const written = operation()
    const settled = written.catch((error: { code?: string }) => {
      if (error.code === 'LEVEL_IO_ERROR') this.torn = error
    })
    this.writes = this.writes.then(() => settled)
    await written
    // Writes run in threads, so one that is still under way may have torn the log ahead of ours.
    this.writes = this.writes.then(() => {
      failure = this.torn
    })
    await this.writes
    if (failure !== undefined) throw failure
  }

  private async reopen(): Promise<void> {
    await demandRoom(this.db.location)
    await this.writes
    await this.close()
    await this.db.open({ createIfMissing: false, errorIfExists: false }).catch((error: Error) => {
      throw error.cause ?? error
    })
  }
}
