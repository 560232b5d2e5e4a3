import { chmod, stat } from 'node:fs/promises'
import { generateKeyPair, privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { say } from '../output.ts'
import { readIfPresent, writeWhole } from './files.ts'

/** A key with a flipped bit still parses, but its two halves no longer agree. */
async function parseIdentity(bytes: Uint8Array): Promise<PrivateKey | undefined> {
  try {
    const key = privateKeyFromProtobuf(bytes)
    const sample = Uint8Array.of(0)
    return (await key.publicKey.verify(sample, await key.sign(sample))) ? key : undefined
  } catch {
    return undefined
  }
}

/** Reads the private key, or makes one if the file does not exist. A file that exists is never written. */
export async function loadIdentity(path: string): Promise<PrivateKey> {
  const bytes = await readIfPresent(path)
  if (bytes === undefined) {
    const created = await generateKeyPair('Ed25519')
    await writeWhole(path, privateKeyToProtobuf(created))
    say(`made a new identity in ${path}`)
    return created
  }
  const key = await parseIdentity(bytes)
  if (key === undefined) {
    throw new Error(`${path} is damaged. Restore it from a backup, or delete it to start with a new peer id`)
  }
  if (process.platform !== 'win32' && ((await stat(path)).mode & 0o077) !== 0) {
    await chmod(path, 0o600)
    say(`${path} was open to other users, and is now for its owner alone`)
  }
  return key
}
