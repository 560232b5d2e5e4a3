import { chmod, stat } from 'node:fs/promises'
import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { readIfPresent, writeWhole } from '../files.ts'
import { messageOf, UsageError } from '../terminal/failure.ts'
import { say } from '../terminal/output.ts'
import { parseIdentity } from './forms.ts'

/** Reads the private key, or makes one if the file does not exist. A file that exists is never written. */
export async function loadIdentity(path: string): Promise<PrivateKey> {
  const bytes = await readIfPresent(path)
  if (bytes === undefined) {
    const created = await generateKeyPair('Ed25519')
    try {
      await writeWhole(path, privateKeyToProtobuf(created), { replace: false })
    } catch (cause) {
      const { code } = cause as NodeJS.ErrnoException
      // Another command has just made it.
      if (code === 'EEXIST' && (await readIfPresent(path)) !== undefined) return loadIdentity(path)
      const problem = code === 'ENOENT' ? 'its directory does not exist' : messageOf(cause)
      throw new UsageError(`cannot make ${path}: ${problem}`, { cause })
    }
    say(`made a new identity in ${path}: ${peerIdFromPrivateKey(created)}`)
    return created
  }
  const key = await parseIdentity(bytes, path)
  if (key === undefined) {
    throw new Error(
      `${path} is damaged. Restore it from a backup, or delete it to start with a new peer id. It must hold a private key, in libp2p's form or in PEM`
    )
  }
  if (process.platform !== 'win32' && ((await stat(path)).mode & 0o077) !== 0) {
    // A mounted secret may be read-only.
    await chmod(path, 0o600).then(
      () => say(`${path} was open to other users, and is now for its owner alone`),
      () => say(`${path} is open to other users`)
    )
  }
  return key
}
