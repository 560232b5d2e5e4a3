// A peer id that outlasts a reload. Two nodes must never run with one, and all of a site's tabs share its storage.
import { generateKeyPair, privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'

const NAME = 'room-identity'
/** After a reload, the old page may hold the lock for a moment longer. */
const LOCK_WAIT = 500

/** Whether this tab has the lock, which it then keeps until it closes. Only HTTPS and localhost pages have locks. */
function takeLock() {
  return new Promise((resolve) => {
    const hold = () => new Promise(() => resolve(true))
    if (navigator.locks === undefined) resolve(false)
    else navigator.locks.request(NAME, { signal: AbortSignal.timeout(LOCK_WAIT) }, hold).catch(() => resolve(false))
  })
}

/** The first tab gets the stored key, and each further tab a new one of its own. */
export async function privateKeyOfTab() {
  const fresh = await generateKeyPair('Ed25519')
  if (!(await takeLock())) return fresh
  const stored = localStorage.getItem(NAME)
  if (stored !== null) return privateKeyFromProtobuf(Uint8Array.from(JSON.parse(stored)))
  localStorage.setItem(NAME, JSON.stringify([...privateKeyToProtobuf(fresh)]))
  return fresh
}
