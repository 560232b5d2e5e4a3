import { fromBinary } from '@bufbuild/protobuf'
import type { Connection, Libp2p, Stream } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { Space } from '../can/index.ts'
import { sameBytes } from '../core/entry.ts'
import { keyFromBytes } from '../core/key.ts'
import type { Zone } from '../core/zone.ts'
import { parse } from '../wire/checks.ts'
import { DeclineReason, type Find, type FoundSchema, type StateSchema } from '../wire/gen/can_pb.ts'
import { type Entry, RecordSchema, UpdateKind } from '../wire/gen/cup_pb.ts'
import type { Breaches } from './conduct.ts'
import { type Arrival, Probe, type Received } from './probe.ts'
import { type Body, type Channel, createNode, dial, encode, type Fields } from './streams.ts'
import { demand } from './verdict.ts'

/** The scenes are laid out in the plane. */
export const SPACE = Space.of(2)
/** With the bound on what one link may bring, this bounds what a member can make a player hold. */
const MAX_LINKS = 64

/** What a player knows of the overlay around it. */
export interface Surroundings {
  readonly patience: number
  readonly breaches: Breaches
  stateOf(player: Player): Fields<typeof StateSchema>
  find(player: Player, find: Find): Fields<typeof FoundSchema>
  /** The member has sent a State, or a link has ended. */
  onChange(): void
}

export function keyOf(entry: Entry): Uint8Array {
  return parse('a record', () => fromBinary(RecordSchema, entry.record)).key
}

/**
 * A member that the check plays. It greets back, finds owners, stores what it is sent and answers from that, and
 * decides nothing: its zones move only when a scene moves them.
 */
export class Player {
  readonly name: string
  zones: Zone[] = []
  /** Its heirs' ids, in order. */
  heirs: Uint8Array[] = []
  /** What its State says other than the truth as the stage has it. */
  says: Fields<typeof StateSchema> = {}
  /** What it does when the member greets it. */
  greetings: 'answer' | 'ignore' | 'reset' = 'answer'
  /** The kinds of request that it leaves to the scene to take from its link and answer. */
  readonly manual = new Set<Arrival['case']>()
  /** Its directory, which takes any entry unchecked. */
  entries: Entry[] = []
  /** How many links it has had with the member. */
  links = 0
  alive = true
  /** While it is frozen, it sends no State. */
  frozen = false
  private current: Probe | undefined
  private told: Uint8Array | undefined
  private readonly answered: Arrival[] = []
  private node!: Libp2p
  private readonly around: Surroundings

  constructor(name: string, around: Surroundings) {
    this.name = name
    this.around = around
  }

  async start(): Promise<void> {
    const options = {
      addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
      connectionManager: { allow: ['/ip4/127.0.0.1'] }
    }
    this.node = await createNode(options, (channel, stream, connection) => this.onStream(channel, stream, connection))
  }

  get id(): string {
    return this.node.peerId.toString()
  }

  get peer(): Uint8Array {
    return this.node.peerId.toMultihash().bytes
  }

  get addresses(): Multiaddr[] {
    return this.node.getMultiaddrs()
  }

  /** Its latest link with the member, which may have ended. */
  get link(): Probe {
    demand(this.current !== undefined, `it has not greeted ${this.name}`)
    return this.current
  }

  /** The link, if both ends have sent a State on it and it has not ended. */
  get linked(): Probe | undefined {
    const link = this.current
    return this.told !== undefined && link?.state !== undefined && link.failure === undefined ? link : undefined
  }

  /** Dials the member, and says nothing. */
  connect(address: Multiaddr): Promise<Connection> {
    return dial(this.node, address, this.around.patience)
  }

  async greet(address: Multiaddr): Promise<void> {
    const up = (): boolean => this.current !== undefined && this.current.failure === undefined
    const connection = up() ? undefined : await this.connect(address)
    if (connection !== undefined && !up()) this.begin(connection)
    this.tell()
    await this.link.expect(`an answer to the greeting of ${this.name}`, () => this.linked)
  }

  /** Sends its State, unless the member has that very one. */
  tell(): void {
    if (this.frozen || this.current === undefined || this.current.failure !== undefined) return
    const body = { case: 'state', value: { ...this.around.stateOf(this), ...this.says } } as const
    const bytes = encode('can', body)
    if (this.told !== undefined && sameBytes(bytes, this.told)) return
    this.told = bytes
    this.post('can', body)
  }

  /** What can't be sent shows as the end of the link. */
  post<C extends Channel>(channel: C, body: Body<C>): void {
    this.link.send(channel, body).catch(() => {})
  }

  /** The requests of a kind that it has answered by itself. */
  heard<Case extends Arrival['case']>(kind: Case): Array<Received<Case>> {
    return this.answered.filter((arrival) => arrival.case === kind).map(({ value }) => value as never)
  }

  holds(entry: Entry): boolean {
    return this.entries.some(({ record }) => sameBytes(record, entry.record))
  }

  /** Answers a request as a correct member would. Tells whether it was one. */
  answer({ case: kind, value }: Arrival): boolean {
    if (kind === 'find') {
      const { id, trail } = value
      this.post('can', {
        case: 'found',
        value: { id, trail, hops: trail.length + 1, ...this.around.find(this, value) }
      })
    } else if (kind === 'join') {
      this.post('can', { case: 'decline', value: { reason: DeclineReason.BUSY } })
    } else if (kind === 'query') {
      const entries = this.entries.filter((entry) => entry.remainingMs > 0 && sameBytes(keyOf(entry), value.key))
      const answer = { key: value.key, entries, supplied: value.reach !== 0, emptyMs: 30_000 }
      this.post('update', { case: 'update', value: { kind: UpdateKind.FIRST_TIME, ...answer } })
    } else if (kind === 'publish' || kind === 'copy') {
      for (const entry of kind === 'copy' ? value.entries : value.entry ? [value.entry] : []) {
        if (!this.holds(entry)) this.entries.push(entry)
      }
      this.post('update', { case: 'ack', value: { id: value.id } })
    } else if (kind === 'multicast') {
      this.post('update', { case: 'ack', value: { id: value.id } })
    } else if (kind === 'fetch') {
      const entries = this.entries.filter((entry) => SPACE.locate(keyFromBytes(keyOf(entry))).startsWith(value.zone))
      this.post('update', { case: 'handover', value: { id: value.id, entries } })
    } else return false
    return true
  }

  /** Answers the requests of a kind that the scene has left, and those that come from now on. */
  catchUp(kind: 'find' | 'query' | 'copy' | 'multicast'): void {
    this.manual.delete(kind)
    for (let value = this.link.take(kind); value !== undefined; value = this.link.take(kind)) {
      this.answer({ case: kind, value } as Arrival)
    }
  }

  /** As a killed process: its connections are reset, and its port is closed. */
  async crash(): Promise<void> {
    this.alive = false
    for (const connection of this.node?.getConnections() ?? []) connection.abort(new Error('the player has crashed'))
    await this.node?.stop()
  }

  private begin(connection: Connection): void {
    const { patience, breaches } = this.around
    const before = this.current
    const link: Probe = new Probe(connection, {
      patience,
      breaches,
      intercept: (arrival) => link === this.current && this.onArrival(arrival)
    })
    // A stream of the link before may still be on its way.
    link.conduct.told = before?.conduct.told
    this.current = link
    this.told = undefined
    this.links++
    before?.end()
  }

  private onStream(channel: Channel, stream: Stream, connection: Connection): void {
    const fresh = this.current === undefined || this.current.failure !== undefined
    if (!this.alive || (channel === 'can' ? this.links >= MAX_LINKS : fresh)) {
      stream.abort(new Error('there is no link'))
      return
    }
    if (channel === 'can' && (fresh || this.link.incoming.has('can'))) this.begin(connection)
    void this.link.read(channel, stream)
  }

  private onArrival(arrival: Arrival): boolean {
    if (arrival.case === 'end') {
      if (arrival.value.channel === 'can') this.link.end()
      else if (arrival.value.channel === 'update' && arrival.value.direction === 'out') this.link.reset('query', 'in')
      this.around.onChange()
    } else if (arrival.case === 'state') {
      if (this.told === undefined && this.greetings === 'answer') this.tell()
      else if (this.told === undefined && this.greetings === 'reset') this.link.end()
      this.around.onChange()
    } else if (arrival.case === 'decline' && arrival.value.reason !== DeclineReason.BUSY) {
      this.link.end()
    } else if (!this.manual.has(arrival.case) && this.answer(arrival)) {
      this.answered.push(arrival)
      return true
    }
    return false
  }
}
