import { create, toBinary } from '@bufbuild/protobuf'
import { publicKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { TestimonySchema, type Will, WillSchema } from '../wire/gen/can_pb.ts'
import { type Entry, EntrySchema, KeyGrantSchema, KeyGrantTermsSchema, RecordSchema } from '../wire/gen/cup_pb.ts'
import type { Fields } from './streams.ts'

/** The lifetime of our entries, and so the longest that one outlasts a check that is killed. */
export const TTL = 60_000

export interface EntryOptions extends Fields<typeof RecordSchema> {
  readonly signer?: PrivateKey
  /** Bytes to sign after the record's known fields. */
  readonly extra?: Uint8Array
}

/** Signs whatever it is told to, valid or not, with ever higher sequence numbers. */
export class Signing {
  private readonly network: string
  private sequence = BigInt(Date.now()) * 1000n

  constructor(network: string) {
    this.network = network
  }

  async entry(author: PrivateKey, key: Uint8Array, { extra, ...fields }: EntryOptions): Promise<Entry> {
    const content = create(RecordSchema, {
      ...this.next(author),
      key,
      timeMs: BigInt(Date.now()),
      ttlMs: TTL,
      ...fields
    })
    const record = Buffer.concat([toBinary(RecordSchema, content), extra ?? new Uint8Array()])
    const signature = await author.sign(Buffer.concat([Buffer.from('libp2p-cup-record:'), record]))
    return create(EntrySchema, { record, signature, remainingMs: Math.min(content.ttlMs, TTL) })
  }

  /** Its number is above that of all that the author has signed so far. It is a last will, unless `fields` say `alive`. */
  async will(author: PrivateKey, fields: Fields<typeof TestimonySchema> = {}): Promise<Will> {
    const body = toBinary(TestimonySchema, create(TestimonySchema, { ...this.next(author), ...fields }))
    const signature = await author.sign(Buffer.concat([Buffer.from('libp2p-cup-will:'), body]))
    return create(WillSchema, { body, signature })
  }

  async grant(owner: PrivateKey, fields: Fields<typeof KeyGrantTermsSchema>): Promise<Uint8Array> {
    const defaults = { publicKey: publicKeyToProtobuf(owner.publicKey), expiresMs: BigInt(Date.now() + 10 * TTL) }
    const terms = toBinary(KeyGrantTermsSchema, create(KeyGrantTermsSchema, { ...defaults, ...fields }))
    const signature = await owner.sign(Buffer.concat([Buffer.from('libp2p-cup-grant:'), terms]))
    return toBinary(KeyGrantSchema, create(KeyGrantSchema, { terms, signature }))
  }

  private next(author: PrivateKey): { network: string; publicKey: Uint8Array; sequence: bigint } {
    return { network: this.network, publicKey: publicKeyToProtobuf(author.publicKey), sequence: ++this.sequence }
  }
}
