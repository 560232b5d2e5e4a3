import { randomUUID } from 'node:crypto'
import { link, open, readFile, rename, rm } from 'node:fs/promises'

export async function readIfPresent(path: string): Promise<Buffer | undefined> {
  try {
    return await readFile(path)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined
    throw new Error(`cannot read ${path}: ${(error as Error).message}`, { cause: error })
  }
}

/** Writes a file for its owner alone. A crash leaves the old content or the new, never a part. */
export async function writeWhole(path: string, content: Uint8Array | string, { replace = true } = {}): Promise<void> {
  const draft = `${path}.${randomUUID()}.new`
  const file = await open(draft, 'wx', 0o600)
  try {
    await file.writeFile(content)
    await file.sync()
    await file.close()
    if (replace) return await rename(draft, path)
    // Unlike a rename, a link fails if the path is taken. Some file systems have none.
    await link(draft, path).catch((error: NodeJS.ErrnoException) =>
      error.code === 'EEXIST' ? Promise.reject(error) : rename(draft, path)
    )
  } finally {
    await file.close()
    await rm(draft, { force: true })
  }
}
