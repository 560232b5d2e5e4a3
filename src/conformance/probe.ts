import { setTimeout as sleep } from 'node:timers/promises'
import { create, fromBinary, type MessageInitShape, toBinary } from '@bufbuild/protobuf'
import { noise } from '@chainsafe/libp2p-noise'
import type { Connection, Libp2p, PrivateKey, Stream } from '@libp2p/interface'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import type { Multiaddr } from '@multiformats/multiaddr'
import { createLibp2p, type Libp2pOptions } from 'libp2p'
import { Uint8ArrayList } from 'uint8arraylist'
import { AXIS_BITS } from '../can/space.ts'
import { MAX_DIMENSIONS, MAX_FRAME_BYTES } from '../core/limits.ts'
import { wasTurnedAway } from '../libp2p/problems.ts'
import { decodeCanMessage } from '../wire/can-codec.ts'
import { MalformedError, parse } from '../wire/checks.ts'
import { appendFrame, CAN_PROTOCOL, frames, QUERY_PROTOCOL, UPDATE_PROTOCOL } from '../wire/frames.ts'
import { type CanMessage, CanMessageSchema, type State } from '../wire/gen/can_pb.ts'
import { type QueryMessage, QueryMessageSchema, type UpdateMessage, UpdateMessageSchema } from '../wire/gen/cup_pb.ts'

/** The peer to check, and the secret of its overlay if that is private. */
export interface Target {
  readonly address: Multiaddr
  readonly connectionProtector?: Libp2pOptions['connectionProtector']
}

const CHANNELS = {
  can: { protocol: CAN_PROTOCOL, schema: CanMessageSchema },
  query: { protocol: QUERY_PROTOCOL, schema: QueryMessageSchema },
  update: { protocol: UPDATE_PROTOCOL, schema: UpdateMessageSchema }
} as const

export type Channel = keyof typeof CHANNELS
export type Body<C extends Channel> = MessageInitShape<(typeof CHANNELS)[C]['schema']>['body']

/** A message from the peer, or the end of a stream: ours (`out`) or its own (`in`). */
type Arrival =
  | Exclude<(CanMessage | QueryMessage | UpdateMessage)['body'], { case: undefined }>
  | { case: 'end'; value: { channel: Channel; direction: 'in' | 'out' } }

export type Received<Case extends Arrival['case']> = Extract<Arrival, { case: Case }>['value']

/** What a peer may send one probe in all. A correct one sends about a hundredth of it. */
const MAX_RECEIVED_BYTES = 16 * MAX_FRAME_BYTES
const MESSAGE_COST = 512
/** The longest wait for a stream's end. Much later, the peer's keep-alive would end it for another reason. */
const END_PATIENCE = 5000

export function encode<C extends Channel>(channel: C, body: Body<C>): Uint8Array {
  const { schema } = CHANNELS[channel as Channel]
  return toBinary(schema, create(schema, { body } as MessageInitShape<typeof schema>))
}

export function framed(...bodies: Uint8Array[]): Uint8Array {
  const batch = new Uint8ArrayList()
  for (const body of bodies) appendFrame(batch, body)
  return batch.subarray()
}

/**
 * One libp2p identity with raw streams to the peer under test. It answers pings, and otherwise does only what a rule
 * tells it to, so that none of our own node's behaviour stands between the peer and the verdict.
 */
export class Probe {
  /** The peer's latest State. */
  state: State | undefined
  /** Why nothing more can be expected from the peer. */
  failure: string | undefined
  /** How long any one wait may last, in ms. */
  readonly patience: number
  private readonly node: Libp2p
  private readonly connection: Connection
  private readonly outgoing = new Map<Channel, Stream>()
  private readonly opening = new Map<Channel, Promise<Stream>>()
  private readonly incoming = new Map<Channel, Stream>()
  private readonly inbox: Arrival[] = []
  private received = 0

  static async connect(
    { address, connectionProtector }: Target,
    privateKey: PrivateKey,
    patience: number
  ): Promise<Probe> {
    const node = await createLibp2p({
      privateKey,
      ...(connectionProtector && { connectionProtector }),
      transports: [tcp(), webSockets()],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      connectionMonitor: { enabled: false }
    })
    try {
      const probe = new Probe(node, await dial(node, address, patience), patience)
      for (const channel of Object.keys(CHANNELS) as Channel[]) {
        await node.handle(CHANNELS[channel].protocol, (stream) => void probe.read(channel, stream))
      }
      return probe
    } catch (error) {
      await node.stop()
      throw error
    }
  }

  private constructor(node: Libp2p, connection: Connection, patience: number) {
    this.node = node
    this.connection = connection
    this.patience = patience
  }

  get remote(): Connection['remotePeer'] {
    return this.connection.remotePeer
  }

  send<C extends Channel>(channel: C, body: Body<C>): Promise<void> {
    return this.write(channel, framed(encode(channel, body)))
  }

  /** Opens our stream if there is none. */
  async write(channel: Channel, bytes: Uint8Array): Promise<void> {
    if (!this.outgoing.has(channel) && !this.opening.has(channel)) {
      this.opening.set(
        channel,
        this.open(channel).finally(() => this.opening.delete(channel))
      )
    }
    const stream = this.outgoing.get(channel) ?? (await this.opening.get(channel))
    stream?.send(bytes)
  }

  reset(channel: Channel, direction: 'in' | 'out'): void {
    const streams = direction === 'in' ? this.incoming : this.outgoing
    streams.get(channel)?.abort(new Error('a rule ends the stream'))
    streams.delete(channel)
  }

  /** Takes the first such message from those that have arrived. */
  take<Case extends Arrival['case']>(
    kind: Case,
    matches: (value: Received<Case>) => boolean = () => true
  ): Received<Case> | undefined {
    const index = this.inbox.findIndex((arrival) => arrival.case === kind && matches(arrival.value as never))
    return index < 0 ? undefined : (this.inbox.splice(index, 1)[0]?.value as never)
  }

  /** Waits until `look` finds something. `what` names it in the error if it does not come. */
  async expect<T>(what: string, look: () => T | undefined): Promise<T> {
    const deadline = performance.now() + this.patience
    for (;;) {
      const found = look()
      if (found !== undefined) return found
      if (this.failure !== undefined) throw new Error(`expected ${what}, but ${this.failure}`)
      if (performance.now() > deadline) throw new Error(`expected ${what}, but none came in ${this.patience} ms`)
      await sleep(5)
    }
  }

  /** Waits for a stream's end, also when the link has ended before it. */
  async ended(channel: Channel, direction: 'in' | 'out'): Promise<void> {
    const patience = Math.min(this.patience, END_PATIENCE)
    const deadline = performance.now() + patience
    while (!this.take('end', (end) => end.channel === channel && end.direction === direction)) {
      const stream = `${direction === 'in' ? 'its' : 'our'} ${CHANNELS[channel].protocol} stream`
      if (performance.now() > deadline) throw new Error(`${stream} was still open after ${patience} ms`)
      await sleep(5)
    }
  }

  async close(): Promise<void> {
    this.failure ??= 'the link was closed'
    this.connection.abort(new Error(this.failure))
    await this.node.stop()
  }

  private async open(channel: Channel): Promise<Stream> {
    const { protocol } = CHANNELS[channel]
    const stream = await this.connection.newStream(protocol, { signal: AbortSignal.timeout(this.patience) })
    this.outgoing.set(channel, stream)
    stream.addEventListener('message', () => {
      this.failure ??= `it wrote on a ${protocol} stream that it did not open (section 3.1)`
    })
    stream.addEventListener('close', () => {
      if (this.outgoing.get(channel) === stream) this.outgoing.delete(channel)
      this.onEnd(channel, 'out')
    })
    return stream
  }

  private async read(channel: Channel, stream: Stream): Promise<void> {
    this.incoming.set(channel, stream)
    try {
      for await (const batch of frames(stream)) for (const frame of batch) this.onFrame(channel, frame)
    } catch (error) {
      if (error instanceof MalformedError) this.failure ??= `it sent a malformed frame: ${error.message} (section 2.3)`
    }
    stream.abort(new Error('the stream has ended'))
    this.onEnd(channel, 'in')
  }

  private onFrame(channel: Channel, frame: Uint8Array): void {
    this.count(frame.length)
    if (channel === 'can') decodeCanMessage(frame, (this.state?.dimensions ?? MAX_DIMENSIONS) * AXIS_BITS)
    const { body } = parse('a frame', () => fromBinary(CHANNELS[channel].schema, frame))
    if (body.case === 'state') this.state = body.value
    // A Pong that can't be sent shows as the end of the link.
    if (body.case === 'ping' && this.failure === undefined)
      this.send('can', { case: 'pong', value: {} }).catch(() => {})
    else if (body.case !== undefined) this.inbox.push(body)
  }

  private onEnd(channel: Channel, direction: 'in' | 'out'): void {
    if (channel === 'can') this.failure ??= 'it ended the link'
    this.inbox.push({ case: 'end', value: { channel, direction } })
    this.count(0)
  }

  private count(bytes: number): void {
    this.received += bytes + MESSAGE_COST
    if (this.received <= MAX_RECEIVED_BYTES || this.connection.status !== 'open') return
    this.failure = `it sent over ${MAX_RECEIVED_BYTES} bytes' worth of messages`
    this.connection.abort(new Error(this.failure))
  }
}

/** A js-libp2p node takes only five connections a second from one host, and hangs up on the rest. */
async function dial(node: Libp2p, address: Multiaddr, patience: number): Promise<Connection> {
  const signal = AbortSignal.timeout(patience)
  for (;;) {
    try {
      return await node.dial(address, { signal })
    } catch (error) {
      if (!wasTurnedAway(error)) throw error
      await sleep(250)
      if (signal.aborted) throw error
    }
  }
}
