/** A libp2p node without CUP, and the frames of CUP's three protocols. */
import { setTimeout as sleep } from 'node:timers/promises'
import { create, type DescMessage, type MessageInitShape, toBinary } from '@bufbuild/protobuf'
import { noise } from '@chainsafe/libp2p-noise'
import type { Connection, Libp2p, Stream } from '@libp2p/interface'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import type { Multiaddr } from '@multiformats/multiaddr'
import { createLibp2p, type Libp2pOptions } from 'libp2p'
import { encode as encodeVarint } from 'uint8-varint'
import { Uint8ArrayList } from 'uint8arraylist'
import { wasTurnedAway } from '../libp2p/dial/problems.ts'
import { appendFrame, CAN_PROTOCOL, QUERY_PROTOCOL, UPDATE_PROTOCOL } from '../wire/frames.ts'
import { CanMessageSchema } from '../wire/gen/can_pb.ts'
import { QueryMessageSchema, UpdateMessageSchema } from '../wire/gen/cup_pb.ts'

export const CHANNELS = {
  can: { protocol: CAN_PROTOCOL, schema: CanMessageSchema },
  query: { protocol: QUERY_PROTOCOL, schema: QueryMessageSchema },
  update: { protocol: UPDATE_PROTOCOL, schema: UpdateMessageSchema }
} as const

export type Channel = keyof typeof CHANNELS
export type Body<C extends Channel> = MessageInitShape<(typeof CHANNELS)[C]['schema']>['body']
export type Fields<Schema extends DescMessage> = Omit<MessageInitShape<Schema>, '$typeName' | '$unknown'>

/** Field 100, which no message has: as the only field it is an unknown kind of message. */
export const UNKNOWN_FIELD = Uint8Array.of(0xa2, 0x06, 0x02, 0x08, 0x01)

export function encode<C extends Channel>(channel: C, body: Body<C>): Uint8Array {
  const { schema } = CHANNELS[channel as Channel]
  return toBinary(schema, create(schema, { body } as MessageInitShape<typeof schema>))
}

export const PING = encode('can', { case: 'ping', value: {} })

/** An unknown kind of message of that many bytes, from 17 KiB to the limit. */
export function filler(length: number): Uint8Array {
  const bytes = new Uint8Array(length)
  bytes.set([...UNKNOWN_FIELD.subarray(0, 2), ...encodeVarint(length - 5)])
  return bytes
}

export function framed(...bodies: Uint8Array[]): Uint8Array {
  const batch = new Uint8ArrayList()
  for (const body of bodies) appendFrame(batch, body)
  return batch.subarray()
}

export async function createNode(
  options: Libp2pOptions,
  onStream: (channel: Channel, stream: Stream, connection: Connection) => void
): Promise<Libp2p> {
  const node = await createLibp2p({
    transports: [tcp(), webSockets()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionMonitor: { enabled: false },
    ...options
  })
  for (const channel of Object.keys(CHANNELS) as Channel[]) {
    await node.handle(CHANNELS[channel].protocol, (stream, connection) => onStream(channel, stream, connection))
  }
  return node
}

/** A js-libp2p node takes only five connections a second from one host, and hangs up on the rest. */
export async function dial(node: Libp2p, address: Multiaddr, patience: number): Promise<Connection> {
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
