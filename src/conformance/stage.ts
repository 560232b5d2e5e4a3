import { isLoopback } from '@libp2p/utils'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { sameBytes } from '../core/entry.ts'
import { normalise, sameList, subtract, within, type Zone } from '../core/zone.ts'
import { JoinError, NetworkMismatchError } from '../errors.ts'
import { printable } from '../wire/checks.ts'
import { type Find, type FoundSchema, Need, type State, type StateSchema } from '../wire/gen/can_pb.ts'
import { announceable, decodeAddresses, encodeAddresses } from '../wire/identity.ts'
import type { Breaches } from './conduct.ts'
import type { Launch, Member } from './launch.ts'
import { Player, SPACE, type Surroundings } from './player.ts'
import { Session } from './session.ts'
import type { Fields } from './streams.ts'
import { demand, poll } from './verdict.ts'

const SLICE = 70

export interface StageOptions {
  readonly network: string
  readonly patience: number
  /** How long the member may take from its start to its first greeting, in ms. */
  readonly startTime: number
  readonly breaches: Breaches
  readonly signal: AbortSignal
}

interface Contact {
  readonly peer: Uint8Array
  readonly addresses: Uint8Array[]
  readonly zones: Zone[]
}

export function zonesOf(state: State | undefined): Zone[] {
  return state?.holdings.map(({ zone }) => zone) ?? []
}

/** A private overlay of four players and the member under test, which joins through A. */
export class Stage implements Surroundings {
  readonly a = new Player('A', this)
  readonly b = new Player('B', this)
  readonly c = new Player('C', this)
  readonly d = new Player('D', this)
  readonly players = [this.a, this.b, this.c, this.d]
  readonly patience: number
  readonly breaches: Breaches
  /** A player whose claim overlaps the member's, and the players that accept its claim ahead of the member's. */
  rival: { player: Player; backers: Player[] } | undefined
  /** A zone that has been granted to the member, and that its State has yet to show. */
  granted: Zone | undefined
  /** These are known once the member has greeted A. The session is for clients, keys and entries. */
  session!: Session
  address!: Multiaddr
  id = ''
  peer: Uint8Array = new Uint8Array()
  private member: Member | undefined
  private leaving = false
  private readonly options: StageOptions

  constructor(options: StageOptions) {
    this.options = options
    this.patience = options.patience
    this.breaches = options.breaches
  }

  /** Starts the member, and waits for its greeting, which A leaves for the scene to answer. */
  async open(launch: Launch): Promise<void> {
    const { network, startTime, patience, signal, breaches } = this.options
    const { a } = this
    for (const player of this.players) await player.start()
    a.zones = ['']
    a.greetings = 'ignore'
    signal.throwIfAborted()
    const member = await launch({ bootstrap: a.addresses[0] as Multiaddr, network, dimensions: SPACE.dimensions })
    this.member = member
    const state = await poll(startTime, () => {
      signal.throwIfAborted()
      if (member.ended !== undefined) throw new JoinError(`The member did not join: ${member.ended}`)
      return a.links > 0 && a.link.state
    })
    if (state === undefined) {
      const sign = member.printed.length > 0 ? 'printed its address, but ' : ''
      throw new JoinError(`The member ${sign}did not greet its bootstrap peer in ${startTime / 1000} s`)
    }
    if (state.network !== network || state.dimensions !== SPACE.dimensions) {
      const its = `"${printable(state.network)}" with ${state.dimensions} dimensions`
      throw new NetworkMismatchError(`The member is in the network ${its}, not in "${network}" with 2`)
    }
    if (state.client) throw new JoinError('The command has started a client, not a member')
    this.id = a.link.remote.toString()
    this.peer = a.link.remote.toMultihash().bytes
    const named = (): Multiaddr[] => decodeAddresses(a.link.state?.addresses ?? []).map((text) => multiaddr(text))
    const address = await poll(patience, () => [...named(), ...member.printed].find(isDialable))
    if (address === undefined) throw new JoinError('The member names and prints no TCP address on loopback')
    this.address = address
    this.session = new Session({ address }, network, patience, signal, breaches)
  }

  /** Kills the member, which ends whatever a step is waiting for. */
  async interrupt(): Promise<void> {
    await this.member?.kill()
  }

  async close(): Promise<void> {
    await this.interrupt()
    await this.session?.hangUp()
    await Promise.all(this.players.map((player) => player.crash()))
  }

  leave(): void {
    this.leaving = true
    this.member?.leave()
  }

  /** How the member has ended, unless it was asked to. */
  get ended(): string | undefined {
    return this.leaving ? undefined : this.member?.ended
  }

  /** The member's State, as the first player that is linked with it has it. */
  get state(): State | undefined {
    return this.players.find(({ alive, linked }) => alive && linked)?.link.state
  }

  get zones(): Zone[] {
    return zonesOf(this.state)
  }

  /** Whether the member claims these zones and no others, and has none of them arriving. */
  serves(...zones: Zone[]): boolean {
    return sameList(this.zones, zones) && this.state?.detailed === true && this.state.arriving.length === 0
  }

  playerOf(peer: Uint8Array): Player | undefined {
    return this.players.find((player) => sameBytes(player.peer, peer))
  }

  /** A key that no one has used, with its point in the zone. */
  key(zone: Zone): Uint8Array {
    return this.session.keyWhere(`in ${zone}`, (point) => point.startsWith(zone))
  }

  /** Waits until `look` finds something. `what` completes "it did not …". */
  async until<T>(what: string, look: () => T | false | undefined, patience = this.patience): Promise<T> {
    const found = await this.watch(patience, look)
    demand(found !== undefined, `it did not ${what} within ${patience} ms`)
    return found
  }

  /** For so many ms, `look` must find nothing. They pass in slices, so that a stall of this process uses up only one. */
  async never(ms: number, otherwise: string, look: () => unknown): Promise<void> {
    for (let left = ms; left > 0; left -= SLICE) demand((await this.watch(SLICE, look)) === undefined, otherwise)
  }

  /** Each player that is linked with the member sends it what has changed. */
  announce(): void {
    for (const player of this.players) if (player.alive && player.linked !== undefined) player.tell()
  }

  onChange(): void {
    const { granted } = this
    const shown = ({ linked }: Player): boolean => linked === undefined || within(zonesOf(linked.state), granted ?? '')
    if (this.players.every(shown)) this.granted = undefined
    this.announce()
  }

  stateOf(player: Player): Fields<typeof StateSchema> {
    const { zones, heirs } = player
    const known = this.knownTo(player)
    const neighbours = known.filter((contact) => SPACE.anyTouch(zones, contact.zones))
    const holders = known.filter((each) => !neighbours.includes(each) && heirs.some((id) => sameBytes(id, each.peer)))
    return {
      network: this.options.network,
      dimensions: SPACE.dimensions,
      addresses: contactOf(player).addresses,
      holdings: normalise(zones).map((zone) => ({ zone, heirs })),
      need: Need.CONTACTS,
      detailed: true,
      contacts: [...neighbours, ...holders.map((contact) => ({ ...contact, zones: [] }))]
    }
  }

  /** The answer that the Find would have brought, had the players passed it on. */
  find(player: Player, { point, trail }: Find): Fields<typeof FoundSchema> {
    const passed = trail.length > 0 ? [...trail, this.peer] : []
    const all = [contactOf(player), ...this.knownTo(player)]
    const owner = all.find(({ peer, zones }) => within(zones, point) && !passed.some((id) => sameBytes(id, peer)))
    if (owner === undefined) return {}
    return { owner, neighbours: all.filter((other) => other !== owner && SPACE.anyTouch(owner.zones, other.zones)) }
  }

  /** The other members, each with the zones that the player accepts as theirs. */
  private knownTo(player: Player): Contact[] {
    const state = player.links > 0 && player.greetings === 'answer' ? player.link.state : undefined
    const claim = normalise([...zonesOf(state), ...(state && this.granted !== undefined ? [this.granted] : [])])
    const member = { peer: this.peer, addresses: state?.addresses ?? [], zones: claim }
    const others = this.players.filter((other) => other !== player && other.alive)
    const doubted = this.rival?.backers.includes(player) === false ? this.rival.player : undefined
    const order = [
      ...others.filter((other) => other !== doubted).map(contactOf),
      member,
      ...others.filter((other) => other === doubted).map(contactOf)
    ]
    const covered = [...player.zones]
    return order.map((contact) => {
      const zones = subtract(contact.zones, covered)
      covered.push(...zones)
      return { ...contact, zones }
    })
  }

  private watch<T>(ms: number, look: () => T | false | undefined): Promise<T | undefined> {
    return poll(ms, () => {
      this.options.signal.throwIfAborted()
      demand(this.ended === undefined, 'it has ended')
      return look()
    })
  }
}

function contactOf({ peer, addresses, zones }: Player): Contact {
  return { peer, addresses: encodeAddresses(announceable(addresses)), zones: normalise(zones) }
}

function isDialable(address: Multiaddr): boolean {
  return isLoopback(address) && /^\/ip[46]\/[^/]+\/tcp\/\d+(\/ws)?(\/p2p\/\w+)?$/.test(address.toString())
}
