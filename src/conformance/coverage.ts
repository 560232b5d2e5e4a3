/** Which requirements of SPEC.md a run has left unchecked, and why. */
import { RULES } from './check.ts'
import { STEPS } from './play.ts'
import type { Result } from './rule.ts'

/** A peer is checked at its address, or started with `--exec`. */
export type Mode = 'address' | 'exec'

export interface Unchecked {
  readonly ids: readonly string[]
  readonly why: string
  /** The mode that does check them, if it is the other one. */
  readonly coveredBy?: Mode
}

/** The requirements that neither mode checks. */
export const UNCHECKABLE: readonly Unchecked[] = [
  {
    why: 'they bind a client, a provider or an interface',
    ids: '3.4d 4.1a 4.1b 5.1a 5.1b 5.2c 5.2d 5.5c 7.5a 7.5e 7.6h 7.7c 7.8c 8.13b 8.13e 8.14d'
  },
  { why: 'no peer can bring their case about, or see it', ids: '3.13b 6.5c 6.8b 6.8c 6.8d 9c' },
  { why: 'the check plays no older member beside a peer with the addition', ids: '7.7g' },
  {
    why: "they need a fault in the peer's own clock or network, or a second process with its identity",
    ids: '3.9c 3.9d 3.9e 3.11c 3.11d 8.12a'
  }
].map(({ why, ids }) => ({ ids: ids.split(' '), why }))

export const COVERED: Readonly<Record<Mode, ReadonlySet<string>>> = {
  address: new Set(RULES.flatMap(({ ids }) => ids)),
  exec: new Set(STEPS.flatMap(({ ids }) => ids))
}

const ELSEWHERE: Readonly<Record<Mode, Omit<Unchecked, 'ids'>>> = {
  address: { why: 'they need an overlay that the check plays (use --exec)', coveredBy: 'exec' },
  exec: { why: 'they are checked on a running peer (give its address)', coveredBy: 'address' }
}

export function uncheckedBy(results: readonly Result[], mode: Mode): Unchecked[] {
  const seen = new Set(results.flatMap(({ outcome, ids }) => (outcome === 'skip' ? [] : ids)))
  const unseen = (ids: Iterable<string>): string[] => {
    const fresh = [...new Set(ids)].filter((id) => !seen.has(id))
    for (const id of fresh) seen.add(id)
    return fresh.sort((a, b) => a.localeCompare(b, 'en', { numeric: true }))
  }
  const skips = results.filter(({ outcome }) => outcome === 'skip')
  const skipped = [...new Set(skips.map(({ detail = '' }) => detail))].map((why) => ({
    ids: unseen(skips.flatMap(({ detail, ids }) => (detail === why ? ids : []))),
    why
  }))
  const elsewhere = { ids: unseen(COVERED[mode === 'exec' ? 'address' : 'exec']), ...ELSEWHERE[mode] }
  return [...skipped, elsewhere, ...UNCHECKABLE].filter(({ ids }) => ids.length > 0)
}
