import { existsSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import type { PrivateKey } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { MAX_TTL } from '../../core/limits.ts'
import { toGrant } from '../../libp2p/offer/arguments.ts'
import { createGrant, ownedKey, revokeGrant } from '../../libp2p/owned-keys.ts'
import { ownerOf } from '../../offer/keys.ts'
import { asClient } from '../client.ts'
import type { OverlayFlags } from '../flags.ts'
import { loadIdentity } from '../identity/index.ts'
import { reportOutages } from '../overlay.ts'
import { UsageError } from '../terminal/failure.ts'
import { interruptible, interruption } from '../terminal/lifetime.ts'
import { json, print, say } from '../terminal/output.ts'
import { readGrant } from './grant-file.ts'

const when = (time: number): string => new Date(time).toISOString().replace(/\.\d+/, '')

/** A misspelt path must not become a new owner. */
function loadOwner(path: string | undefined): Promise<PrivateKey> {
  if (path === undefined) throw new UsageError("give --identity with the owner's private key")
  if (!existsSync(path)) throw new UsageError(`there is no ${path}. \`cup id --identity FILE\` makes an identity`)
  return loadIdentity(path)
}

/** An empty name is more often a variable that was not set than a wish to mean every name. */
function parseName(name: string): string {
  if (name === '') throw new UsageError('the name is empty. For every name, give /')
  if (ownerOf(name) !== undefined) throw new UsageError("give the name alone, without owned: and the owner's id")
  return name === '/' ? '' : name
}

export async function printId(name: string | undefined, { identity }: { identity: string }): Promise<void> {
  const id = peerIdFromPrivateKey(await loadIdentity(identity))
  print(name === undefined ? `${id}` : ownedKey(id, parseName(name)))
}

export async function grant(text: string, flags: OverlayFlags & { to: string; ttl: number }): Promise<void> {
  const [name, to] = [parseName(text), flags.to.trim()]
  const owner = await loadOwner(flags.identity)
  const made = await createGrant(owner, { name, to, ttl: flags.ttl })
  const key = ownedKey(peerIdFromPrivateKey(owner), name)
  const { expires } = toGrant(made)
  print(flags.json ? json({ grant: made, key, to, expires }) : made)
  say(`${to} may provide ${key.endsWith('/') ? 'all that begins with ' : ''}${json(key)} until ${when(expires)}`)
}

export async function revoke(given: string, flags: OverlayFlags & { keep?: boolean }): Promise<void> {
  const text = await readGrant(given)
  const owner = await loadOwner(flags.identity)
  const { to, scope, expires } = toGrant(text)
  if (ownerOf(scope) !== `${peerIdFromPrivateKey(owner)}`) {
    throw new UsageError(`the grant is from ${ownerOf(scope)}, and ${flags.identity} is another identity`)
  }
  if (expires <= Date.now()) return say(`the grant has already ended, at ${when(expires)}`)
  const signal = interruption()
  // Under an identity of its own, since the owner's may be running.
  await asClient({ ...flags, identity: undefined }, signal, async (client) => {
    await revokeGrant(owner, text, { cup: client.services.cup, signal })
    const until = flags.keep === true ? expires : Math.min(expires, Date.now() + MAX_TTL)
    print(flags.json ? json({ event: 'revoked', to, until, expires }) : `revoked the grant to ${to}`)
    if (until < expires) {
      say(
        `that holds until ${when(until)}, and the grant until ${when(expires)}. Run this again each day, or with --keep`
      )
    }
    if (flags.keep !== true) return
    say(`keeping that published until ${when(expires)}`)
    reportOutages(client, signal)
    await interruptible(signal, async () => {
      while (Date.now() < expires) await sleep(Math.min(expires - Date.now(), MAX_TTL), undefined, { signal })
    })
  })
}
