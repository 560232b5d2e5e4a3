import { preSharedKey } from '@libp2p/pnet'
import type { Libp2pOptions } from 'libp2p'
import { UsageError } from './failure.ts'
import { readIfPresent } from './files.ts'
import { decode } from './key-file/text.ts'

const VERSION = '/key/swarm/psk/1.0.0/'
const ADVICE = 'Copy the one that the members have, or begin a new overlay with: openssl rand -hex 32 > swarm.key'

/** libp2p's swarm.key, or its 64 hexadecimal digits alone. No error quotes the file, since it is a secret. */
export async function loadSwarmKey(path: string): Promise<Libp2pOptions['connectionProtector']> {
  const bytes = await readIfPresent(path)
  // A key is never made here: a mistyped path would found a second overlay.
  if (bytes === undefined) throw new UsageError(`there is no swarm key ${path}. ${ADVICE}`)
  const text = decode(bytes, path).text.trim().replace(/\s+/g, ' ')
  const [, hex] = RegExp(`^(?:${VERSION} /base16/ )?([\\da-f]{64})$`, 'i').exec(text) ?? []
  if (hex === undefined) throw new UsageError(`${path} is no swarm key of 64 hexadecimal digits. ${ADVICE}`)
  return preSharedKey({ psk: Buffer.from(`${VERSION}\n/base16/\n${hex.toLowerCase()}`) })
}
