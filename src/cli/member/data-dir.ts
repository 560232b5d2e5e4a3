import { mkdir, readdir } from 'node:fs/promises'
import { join } from 'node:path'
import type { PrivateKey } from '@libp2p/interface'
import { LevelDatastore } from 'datastore-level'
import { StorageError } from '../../errors.ts'
import { loadIdentity } from '../identity/index.ts'
import { messageOf } from '../terminal/failure.ts'
import { loadSettings, type Settings, saveSettings } from './settings.ts'

export interface DataDir {
  readonly datastore: LevelDatastore
  readonly privateKey: PrivateKey
  /** What the last run used. */
  readonly settings: Settings | undefined
  remember(settings: Settings): Promise<void>
}

/** LevelDB gives the system's errors as text only. */
const UNWRITABLE = /No space left|Read-only file system|quota exceeded/i

/** LevelDB's lock guards the whole directory. The system releases it however the process ends. */
async function openDatastore(directory: string): Promise<LevelDatastore> {
  const path = join(directory, 'datastore')
  let files: string[]
  try {
    await mkdir(path, { recursive: true, mode: 0o700 })
    files = await readdir(path)
  } catch (cause) {
    throw new StorageError(`cannot use ${directory} (${messageOf(cause)}). Choose another --data-dir`, { cause })
  }
  // Otherwise LevelDB takes a store that has lost its CURRENT file for a new one, and deletes the data.
  const createIfMissing = !files.some((file) => /\.(ldb|log)$/.test(file))
  const datastore = new LevelDatastore(path, { createIfMissing })
  try {
    // The datastore's own `open` drops the cause.
    await datastore.db.open()
    return datastore
  } catch (error) {
    const cause = ((error as Error).cause ?? error) as NodeJS.ErrnoException
    const advice = UNWRITABLE.test(cause.message)
      ? 'Its disk must be writable and have room'
      : 'Check its permissions; if it is damaged, move it away and give --bootstrap'
    const problem =
      cause.code === 'LEVEL_LOCKED'
        ? `${directory} is in use by another process. Stop that one, or choose another --data-dir`
        : `cannot open ${path} (${cause.message}). ${advice}`
    throw new StorageError(problem, { cause })
  }
}

/** The caller closes the datastore. `identity` is a file to use in place of the directory's own. */
export async function openDataDir(directory: string, identity?: string): Promise<DataDir> {
  const datastore = await openDatastore(directory)
  const settingsPath = join(directory, 'settings.json')
  try {
    const settings = await loadSettings(settingsPath)
    return {
      datastore,
      settings,
      privateKey: await loadIdentity(identity ?? settings?.identity ?? join(directory, 'identity.key')),
      remember: (next) =>
        saveSettings(settingsPath, next).catch((cause: unknown) => {
          // A member can do without its ports, but must not come back with other options than it was last given.
          const kept = (some?: Settings): string => JSON.stringify({ ...some, ports: [] }, Object.keys(next))
          if (kept(next) === kept(settings)) return
          throw new StorageError(`cannot write ${settingsPath} (${messageOf(cause)})`, { cause })
        })
    }
  } catch (error) {
    await datastore.close()
    throw error
  }
}
