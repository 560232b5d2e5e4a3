import type { Grant } from '../core/entry.ts'
import type { Offer } from '../provider/provider.ts'

/** What we provide as one instance, or without one. */
interface Claim {
  /** The last offer that was acknowledged. */
  standing: Offer | undefined
  /** The offers of calls under way, oldest first. */
  open: readonly Offer[]
}

/** The name of the entry that has no instance. */
export const PLAIN = ''

const latestOf = (claim: Claim | undefined): Offer | undefined => claim?.open.at(-1) ?? claim?.standing
const endOf = (grant: Grant | undefined): number => grant?.expires ?? Infinity

/** An offer that lives for as long as any of these. */
function outliving(offers: readonly Offer[]): Offer | undefined {
  if (offers.length === 0) return undefined
  const ttl = offers.reduce((longest, offer) => Math.max(longest, offer.ttl), 0)
  const { grant } = offers.reduce((last, offer) => (endOf(offer.grant) > endOf(last.grant) ? offer : last))
  return { value: undefined, ttl, ephemeral: offers.every(({ ephemeral }) => ephemeral), grant }
}

/** All that we provide under one key, and the two records that follow from it: the key's own, and the catalog's. */
export class Group {
  readonly claims = new Map<string, Claim>()
  /** The latest offers that differ in more than their values, so that a change doesn't visit every instance. */
  private readonly kinds = new Map<string, { offer: Offer; plain: boolean; count: number }>()

  latest(instance: string): Offer | undefined {
    return latestOf(this.claims.get(instance))
  }

  /** A call has begun. */
  propose(instance: string, offer: Offer): void {
    const { standing, open = [] } = this.claims.get(instance) ?? {}
    this.set(instance, standing, [...open, offer])
  }

  /** It has ended. A withdrawal, or a later call that has succeeded, leaves nothing to do. */
  settle(instance: string, offer: Offer, succeeded: boolean): void {
    const { standing, open = [] } = this.claims.get(instance) ?? {}
    const index = open.indexOf(offer)
    if (index < 0) return
    if (succeeded) this.set(instance, offer, open.slice(index + 1))
    else this.set(instance, standing, open.toSpliced(index, 1))
  }

  set(instance: string, standing: Offer | undefined, open: readonly Offer[] = []): void {
    this.count(instance, -1)
    if (standing === undefined && open.length === 0) this.claims.delete(instance)
    else this.claims.set(instance, { standing, open })
    this.count(instance, 1)
  }

  /** Whether it needs more than an ordinary entry. */
  isCompound(): boolean {
    return this.offers((offer, plain) => !plain || isCompound(offer)).length > 0
  }

  /** When the first of its grants ends. */
  firstEnd(): number {
    return this.offers(() => true).reduce((first, { grant }) => Math.min(first, endOf(grant)), Infinity)
  }

  /** What goes under the key itself. Readers of an older version see only this, and so still see the peer. */
  main(): Offer | undefined {
    const plain = this.latest(PLAIN)
    const standIn = outliving(this.offers((_, isPlain) => !isPlain))
    if (standIn === undefined) return plain
    if (plain !== undefined) return { ...plain, instances: 'beside' }
    const [first] = this.claims.values()
    return { ...standIn, value: latestOf(first)?.value, instances: 'only' }
  }

  /** What goes into the catalog. */
  listing(): Offer | undefined {
    return outliving(this.offers(({ catalog }) => catalog === true))
  }

  private offers(matches: (offer: Offer, plain: boolean) => boolean): Offer[] {
    return [...this.kinds.values()].flatMap(({ offer, plain }) => (matches(offer, plain) ? [offer] : []))
  }

  private count(instance: string, by: number): void {
    const offer = this.latest(instance)
    if (offer === undefined) return
    const plain = instance === PLAIN
    const name = [plain, offer.ttl, offer.ephemeral, offer.catalog, offer.grant?.serial].join()
    const kind = this.kinds.get(name) ?? { offer, plain, count: 0 }
    kind.count += by
    if (kind.count === 0) this.kinds.delete(name)
    else this.kinds.set(name, kind)
  }
}

export function isCompound({ catalog, grant }: Offer): boolean {
  return catalog === true || grant !== undefined
}
