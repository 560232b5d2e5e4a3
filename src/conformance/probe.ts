import { fromBinary } from '@bufbuild/protobuf'
import type { Connection, PrivateKey, Stream } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Libp2pOptions } from 'libp2p'
import { encode as encodeVarint } from 'uint8-varint'
import { Uint8ArrayList } from 'uint8arraylist'
import { AXIS_BITS } from '../can/index.ts'
import { sameBytes } from '../core/entry.ts'
import { MAX_DIMENSIONS, MAX_FRAME_BYTES } from '../core/limits.ts'
import { decodeCanMessage } from '../wire/can-codec.ts'
import { MalformedError, parse } from '../wire/checks.ts'
import { FrameReader } from '../wire/frames.ts'
import { CanMessageSchema, Feature, type Reading, type State } from '../wire/gen/can_pb.ts'
import { type Breaches, Conduct, type Message } from './conduct.ts'
import { type Body, CHANNELS, type Channel, createNode, dial, encode, framed } from './streams.ts'
import { poll } from './verdict.ts'

/** The peer to check, and the secret of its overlay if that is private. */
export interface Target {
  readonly address: Multiaddr
  readonly connectionProtector?: Libp2pOptions['connectionProtector']
}

/** A message from the peer, or the end of a stream: ours (`out`) or its own (`in`). */
export type Arrival = Message | { case: 'end'; value: { channel: Channel; direction: 'in' | 'out' } }

export type Received<Case extends Arrival['case']> = Extract<Arrival, { case: Case }>['value']

export interface ProbeOptions {
  /** How long any one wait may last, in ms. */
  readonly patience: number
  readonly breaches: Breaches
  /** Sees each arrival first. One for which it returns true is dealt with, and can't be taken. */
  intercept?(arrival: Arrival): boolean
  onClose?(): void | Promise<void>
}

/** The peer has reset a stream of ours before we could write on it. */
export class TurnedAway extends Error {}

/** What a peer may send one probe in all. A correct one sends about a hundredth of it. */
const MAX_RECEIVED_BYTES = 16 * MAX_FRAME_BYTES
const MESSAGE_COST = 512
/** The longest wait for a stream's end. Much later, the peer's keep-alive would end it for another reason. */
const END_PATIENCE = 5000

/**
 * One link with the peer under test, as raw streams. It answers pings, and otherwise does only what a rule tells it
 * to, so that none of our own node's behaviour stands between the peer and the verdict.
 */
export class Probe {
  /** The peer's latest State, and its latest reading of its clock. */
  state: State | undefined
  reading: Reading | undefined
  /** Why nothing more can be expected from the peer. */
  failure: string | undefined
  answersPings = true
  /** How many bytes the peer has written back on our streams. */
  receipts = 0
  readonly patience: number
  readonly conduct: Conduct
  /** The streams that the peer has opened, ended ones included. */
  readonly incoming = new Map<Channel, Stream>()
  private readonly connection: Connection
  private readonly options: ProbeOptions
  private readonly outgoing = new Map<Channel, Stream>()
  private readonly opening = new Map<Channel, Promise<Stream>>()
  private readonly inbox: Arrival[] = []
  private received = 0

  /** Dials the peer from a node of the probe's own. */
  static async connect(target: Target, privateKey: PrivateKey, options: ProbeOptions): Promise<Probe> {
    const { address, connectionProtector } = target
    let probe: Probe | undefined
    const node = await createNode(
      { privateKey, ...(connectionProtector && { connectionProtector }) },
      (channel, stream) => void probe?.read(channel, stream)
    )
    try {
      probe = new Probe(await dial(node, address, options.patience), { ...options, onClose: () => node.stop() })
      return probe
    } catch (error) {
      await node.stop()
      throw error
    }
  }

  constructor(connection: Connection, options: ProbeOptions) {
    this.connection = connection
    this.options = options
    this.patience = options.patience
    this.conduct = new Conduct(options.breaches)
  }

  get remote(): Connection['remotePeer'] {
    return this.connection.remotePeer
  }

  send<C extends Channel>(channel: C, body: Body<C>): Promise<void> {
    if (body?.case === 'state') this.conduct.told = body.value
    return this.write(channel, framed(encode(channel, body)))
  }

  /** Opens our stream if there is none. */
  async write(channel: Channel, bytes: Uint8Array): Promise<void> {
    try {
      const stream = await this.streamFor(channel)
      stream?.send(bytes)
    } catch (cause) {
      if (!/^(StreamReset|StreamState|UnexpectedEOF)Error$/.test((cause as Error).name)) throw cause
      throw new TurnedAway(`it reset the stream as it opened, on ${CHANNELS[channel].protocol}`, { cause })
    }
  }

  /** Gives up our stream without ending it, so that the next write opens a second one. */
  detach(channel: Channel): Stream | undefined {
    const stream = this.outgoing.get(channel)
    this.outgoing.delete(channel)
    return stream
  }

  reset(channel: Channel, direction: 'in' | 'out'): void {
    const stream = direction === 'in' ? this.incoming.get(channel) : this.detach(channel)
    stream?.abort(new Error('a rule ends the stream'))
  }

  /** Ends the link, and leaves the connection. */
  end(): void {
    this.failure ??= 'the link was closed'
    for (const stream of [...this.outgoing.values(), ...this.incoming.values()]) stream.abort(new Error(this.failure))
  }

  /** Takes the first such message from those that have arrived. */
  take<Case extends Arrival['case']>(
    kind: Case,
    matches: (value: Received<Case>) => boolean = () => true
  ): Received<Case> | undefined {
    const index = this.inbox.findIndex((arrival) => arrival.case === kind && matches(arrival.value as never))
    return index < 0 ? undefined : (this.inbox.splice(index, 1)[0]?.value as never)
  }

  /** The messages that have not been taken, in the order in which they came. */
  get arrivals(): readonly Arrival[] {
    return this.inbox
  }

  /** Waits until `look` finds something. `what` names it in the error if it does not come. */
  async expect<T>(what: string, look: () => T | false | undefined, patience = this.patience): Promise<T> {
    const found = await poll(patience, () => {
      const found = look()
      if (found === undefined || found === false) {
        if (this.failure !== undefined) throw new Error(`expected ${what}, but ${this.failure}`)
      }
      return found
    })
    if (found === undefined) throw new Error(`expected ${what}, but none came in ${patience} ms`)
    return found
  }

  /** Waits for a stream's end, also when the link has ended before it. */
  async ended(channel: Channel, direction: 'in' | 'out', meanwhile?: () => void): Promise<void> {
    const patience = Math.min(this.patience, END_PATIENCE)
    const end = await poll(patience, () => {
      meanwhile?.()
      return this.take('end', (each) => each.channel === channel && each.direction === direction)
    })
    const stream = `${direction === 'in' ? 'its' : 'our'} ${CHANNELS[channel].protocol} stream`
    if (end === undefined) throw new Error(`${stream} was still open after ${patience} ms`)
  }

  async close(): Promise<void> {
    this.failure ??= 'the link was closed'
    this.connection.abort(new Error(this.failure))
    await this.options.onClose?.()
  }

  async read(channel: Channel, stream: Stream): Promise<void> {
    this.incoming.set(channel, stream)
    this.conduct.onStream(channel)
    const reader = new FrameReader()
    let unread: Uint8ArrayList | undefined = new Uint8ArrayList()
    try {
      for await (const chunk of stream) {
        reader.push(chunk)
        unread?.append(chunk)
        for (let frame = reader.next(); frame !== undefined; frame = reader.next()) {
          const shortest = encodeVarint(frame.length)
          if (unread !== undefined && !sameBytes(unread.subarray(0, shortest.length), shortest)) {
            this.options.breaches.note('2.1b', 'it padded the length of a frame')
            unread = undefined
          }
          unread?.consume(shortest.length + frame.length)
          this.onFrame(channel, frame)
        }
      }
    } catch (error) {
      if (error instanceof MalformedError) this.fail('10a', `it sent a malformed frame: ${error.message}`)
    }
    stream.abort(new Error('the stream has ended'))
    this.onEnd(channel, 'in')
  }

  private fail(id: string, what: string): void {
    this.options.breaches.note(id, what)
    this.failure ??= `${what} (${id})`
  }

  private async streamFor(channel: Channel): Promise<Stream | undefined> {
    this.conduct.asked ||= channel === 'query'
    if (!this.outgoing.has(channel) && !this.opening.has(channel)) {
      this.opening.set(
        channel,
        this.open(channel).finally(() => this.opening.delete(channel))
      )
    }
    return this.opening.get(channel) ?? this.outgoing.get(channel)
  }

  private async open(channel: Channel): Promise<Stream> {
    const { protocol } = CHANNELS[channel]
    const stream = await this.connection.newStream(protocol, { signal: AbortSignal.timeout(this.patience) })
    this.outgoing.set(channel, stream)
    stream.addEventListener('message', ({ data }) => {
      this.receipts += data.byteLength
      if (!this.conduct.lists(Feature.RECEIPTS))
        this.fail('3.1a', `it wrote on a ${protocol} stream that it did not open`)
    })
    stream.addEventListener('close', () => {
      if (this.outgoing.get(channel) === stream) this.outgoing.delete(channel)
      this.onEnd(channel, 'out')
    })
    return stream
  }

  private onFrame(channel: Channel, frame: Uint8Array): void {
    this.count(frame.length)
    if (channel === 'can') decodeCanMessage(frame, (this.state?.dimensions ?? MAX_DIMENSIONS) * AXIS_BITS)
    const message = parse('a frame', () => fromBinary(CHANNELS[channel].schema, frame))
    const { body } = message
    if (body.case === undefined) return
    if (message.$typeName === CanMessageSchema.typeName) this.reading = message.clock ?? this.reading
    this.conduct.onMessage(channel, body)
    if (body.case === 'state') this.state = body.value
    // A Pong that can't be sent shows as the end of the link.
    if (body.case === 'ping' && this.answersPings && this.failure === undefined)
      this.send('can', { case: 'pong', value: {} }).catch(() => {})
    else this.arrive(body)
  }

  private onEnd(channel: Channel, direction: 'in' | 'out'): void {
    if (channel === 'can') this.failure ??= 'it ended the link'
    this.arrive({ case: 'end', value: { channel, direction } })
    this.count(0)
  }

  private arrive(arrival: Arrival): void {
    if (this.options.intercept?.(arrival) !== true) this.inbox.push(arrival)
  }

  private count(bytes: number): void {
    this.received += bytes + MESSAGE_COST
    if (this.received <= MAX_RECEIVED_BYTES || this.connection.status !== 'open') return
    this.failure = `it sent over ${MAX_RECEIVED_BYTES} bytes' worth of messages`
    this.connection.abort(new Error(this.failure))
  }
}
