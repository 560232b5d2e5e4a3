import { randomUUID } from 'node:crypto'
import { generateKeyPair } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { Space } from '../can/index.ts'
import { keyFromBytes, keyToBytes } from '../core/key.ts'
import { type Point, within, type Zone } from '../core/zone.ts'
import { printable } from '../wire/checks.ts'
import { type Decline, DeclineReason, Need, type StateSchema } from '../wire/gen/can_pb.ts'
import { type Entry, Fault } from '../wire/gen/cup_pb.ts'
import { Breaches } from './conduct.ts'
import { Probe, type Target } from './probe.ts'
import { publish } from './requests.ts'
import { type EntryOptions, Signing } from './signing.ts'
import type { Fields } from './streams.ts'
import { Skip } from './verdict.ts'

/** How many keys are tried for one that falls in the right zone. */
const KEY_TRIES = 500_000

/** Where a key's point lies: in a zone of the peer's, or in another member's. */
export type Place = 'own' | 'other'

/** What the rules of one run share: the identities, their links with the peer, and the entries to withdraw. */
export class Session {
  readonly network: string
  readonly breaches: Breaches
  readonly signing: Signing
  dimensions = 2
  private readonly target: Target
  private readonly patience: number
  private readonly signal: AbortSignal
  private readonly identities = new Map<string, PrivateKey>()
  private readonly links = new Map<PrivateKey, Probe>()
  private readonly probes = new Set<Probe>()
  private readonly signed = new Map<PrivateKey, Map<string, { key: Uint8Array; fields: EntryOptions }>>()
  private readonly prefix = `cup-conformance/${randomUUID()}/`
  /** The probes that the peer has answered, and so keeps told of its zones. */
  private readonly greeted: Probe[] = []
  private keys = 0

  /** Once `signal` has aborted, a rule gets no further key or entry, and so ends. */
  constructor(target: Target, network: string, patience: number, signal: AbortSignal, breaches = new Breaches()) {
    this.breaches = breaches
    this.signal = signal
    this.target = target
    this.network = network
    this.signing = new Signing(network)
    this.patience = patience
  }

  /** A session with the same peer that shares no link with this one. */
  fork(): Session {
    const session = new Session(this.target, this.network, this.patience, this.signal, this.breaches)
    session.dimensions = this.dimensions
    return session
  }

  /** A client's State. */
  get greeting(): Fields<typeof StateSchema> {
    return { network: this.network, dimensions: this.dimensions, client: true, need: Need.CONTACTS }
  }

  /** The name of another network. */
  get elsewhere(): string {
    return this.network === 'elsewhere' ? 'yonder' : 'elsewhere'
  }

  /** The peer's zones may change during a run, so they are read from a link that is still up. */
  private get zones(): Zone[] {
    const { state } = this.greeted.findLast(({ failure }) => failure === undefined) ?? this.greeted.at(-1) ?? {}
    return state?.client === false ? state.holdings.map(({ zone }) => zone) : []
  }

  /** A connection under a new identity, on which nothing has been said. It is closed after the rule. */
  async stranger(identity?: PrivateKey): Promise<Probe> {
    const { patience, breaches } = this
    const probe = await Probe.connect(this.target, identity ?? (await generateKeyPair('Ed25519')), {
      patience,
      breaches
    })
    this.probes.add(probe)
    return probe
  }

  /** Sends a client's State, with `fields` over it. Gives the Decline, if that is the answer. */
  async greet(probe: Probe, fields: Fields<typeof StateSchema> = {}): Promise<Decline | undefined> {
    await probe.send('can', { case: 'state', value: { ...this.greeting, ...fields } })
    const answer = await probe.expect('an answer to the greeting', () => probe.take('state') ?? probe.take('decline'))
    if ('reason' in answer) return answer
    this.greeted.push(probe)
    return undefined
  }

  /** A new link, which a rule may break. */
  async link(identity?: PrivateKey, client = true): Promise<Probe> {
    const probe = await this.stranger(identity)
    const decline = await this.greet(probe, { client })
    if (decline === undefined) return probe
    const problem = `it declined a greeting: ${printable(decline.detail)}`
    throw decline.reason === DeclineReason.FULL ? new Skip(problem) : new Error(problem)
  }

  /** The client that signs entries, unless a rule names another signer. */
  async provider(): Promise<Probe> {
    return this.shared(await this.identity('provider'))
  }

  async asker(): Promise<Probe> {
    return this.shared(await this.identity('asker'))
  }

  /** A member that never claims a zone, and so is given no route, copy or entry of anyone else's to look after. */
  async member(): Promise<Probe> {
    return this.shared(await this.identity('member'), false)
  }

  /** The identity's link, which lasts from rule to rule. */
  async shared(identity: PrivateKey, client = true): Promise<Probe> {
    const known = this.links.get(identity)
    if (known !== undefined && known.failure === undefined) return known
    await known?.close()
    const probe = await this.link(identity, client)
    this.links.set(identity, probe)
    this.probes.delete(probe)
    return probe
  }

  locate(key: Uint8Array): Point {
    return Space.of(this.dimensions).locate(keyFromBytes(key))
  }

  /** Skips the rule for a client, or a member that has not joined. */
  needZone(): void {
    if (this.zones.length === 0) throw new Skip('it holds no zone')
  }

  /** A key that no one has used. It begins with `head`, one character a byte. */
  key(place: Place = 'own', head = ''): Uint8Array {
    this.needZone()
    const { zones } = this
    if (place === 'other' && zones.includes('')) throw new Skip('it holds the whole space')
    const where = `${place === 'own' ? 'in' : 'outside'} its zones`
    return this.keyWhere(where, (point) => within(zones, point) === (place === 'own'), head)
  }

  keyWhere(where: string, fits: (point: Point) => boolean, head = ''): Uint8Array {
    this.signal.throwIfAborted()
    for (let tries = 0; tries < KEY_TRIES; tries++) {
      const key = keyToBytes(head + this.prefix + this.keys++)
      if (fits(this.locate(key))) return key
    }
    throw new Skip(`none of ${KEY_TRIES} keys falls ${where}`)
  }

  /** Signs a record, newer than all before it, and notes that it must be withdrawn. */
  async entry(key: Uint8Array, { signer, ...options }: EntryOptions = {}): Promise<Entry> {
    this.signal.throwIfAborted()
    const author = signer ?? (await this.identity('provider'))
    const { instance, grant } = options
    const signed = this.signed.get(author) ?? new Map()
    this.signed.set(author, signed.set(`${key} ${instance}`, { key, fields: { instance, grant } }))
    return this.signing.entry(author, key, options)
  }

  async closeStrangers(): Promise<void> {
    await Promise.all([...this.probes].map((probe) => probe.close()))
    this.probes.clear()
  }

  /** Withdraws all that was signed, and ends every link. Tells whether each withdrawal was acknowledged. */
  async close(): Promise<boolean> {
    const clean = await this.withdrawAll().catch(() => false)
    await this.hangUp()
    return clean
  }

  async hangUp(): Promise<void> {
    for (const probe of this.links.values()) this.probes.add(probe)
    await this.closeStrangers()
  }

  private async withdrawAll(): Promise<boolean> {
    const withdrawals: Array<[Probe, Entry]> = []
    for (const [signer, keys] of this.signed) {
      const ownLink = this.links.has(signer) || signer === this.identities.get('provider')
      const probe = await (ownLink ? this.shared(signer) : this.member())
      for (const { key, fields } of keys.values())
        withdrawals.push([probe, await this.signing.entry(signer, key, { ...fields, ttlMs: 0 })])
    }
    const acks = await Promise.allSettled(withdrawals.map(([probe, entry]) => publish(probe, entry)))
    return acks.every((ack) => ack.status === 'fulfilled' && ack.value.fault === Fault.UNSPECIFIED)
  }

  private async identity(name: string): Promise<PrivateKey> {
    const identity = this.identities.get(name) ?? (await generateKeyPair('Ed25519'))
    this.identities.set(name, identity)
    return identity
  }
}
