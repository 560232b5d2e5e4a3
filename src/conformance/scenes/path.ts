import { generateKeyPair } from '@libp2p/crypto/keys'
import { sameBytes } from '../../core/entry.ts'
import { type Entry, type Fault, type Query, UpdateKind, type UpdateSchema } from '../../wire/gen/cup_pb.ts'
import type { Probe } from '../probe.ts'
import { answerTo, ask, demandEntries, firstAnswer, sendQuery, subscribe } from '../requests.ts'
import type { Rule } from '../rule.ts'
import { step } from '../scene.ts'
import type { Stage } from '../stage.ts'
import type { Fields } from '../streams.ts'
import { demand } from '../verdict.ts'
import { manually } from './moves.ts'

/** The 2 s of rule 6.7e, and some time for a busy machine. */
const RETRY = 3500

/** One key's way from a client through the member to A. */
export class Path {
  readonly stage: Stage
  readonly asker: Probe
  readonly key: Uint8Array
  readonly isOurs = ({ key }: { key: Uint8Array }): boolean => sameBytes(key, this.key)

  constructor(stage: Stage, asker: Probe) {
    this.stage = stage
    this.asker = asker
    this.key = stage.key('00')
  }

  async entry(another = false): Promise<Entry> {
    return this.stage.session.entry(this.key, another ? { signer: await generateKeyPair('Ed25519') } : {})
  }

  /** The client asks, and the Query must reach A. */
  async open(): Promise<Query> {
    await sendQuery(this.asker, this.key)
    return this.stage.until('pass the Query on to the one nearer link', () =>
      this.stage.a.link.take('query', this.isOurs)
    )
  }

  /** After a failure, the Query must reach A again. */
  async retried(after: string): Promise<void> {
    const look = (): Query | undefined => {
      demand(firstAnswer(this.asker, this.key) === undefined, `it answered the Query after ${after}`)
      demand(this.asker.take('refusal', this.isOurs) === undefined, `it gave up after ${after}, without another try`)
      return this.stage.a.link.take('query', this.isOurs)
    }
    await this.stage.until(`ask again after ${after}`, look, RETRY)
  }

  push(kind: UpdateKind, fields: Fields<typeof UpdateSchema>): void {
    this.stage.a.post('update', { case: 'update', value: { kind, key: this.key, ...fields } })
  }

  answer(entries: Entry[], emptyMs = 30_000): void {
    this.push(UpdateKind.FIRST_TIME, { entries, supplied: true, emptyMs })
  }

  refuse(fault: Fault): void {
    this.stage.a.post('update', { case: 'refusal', value: { key: this.key, fault } })
  }

  /** From now on A answers by itself, with these entries. It pushes nothing. */
  hold(...entries: Entry[]): void {
    this.stage.a.entries = entries
    this.stage.a.catchUp('query')
  }

  /** The client gets an answer with these entries, and is supplied. */
  async supply(...entries: Entry[]): Promise<void> {
    this.hold(...entries)
    demandEntries(await subscribe(this.asker, this.key), entries, 'the answer')
  }

  async demandAnswer(entries: Entry[], when: string): Promise<void> {
    demandEntries(await answerTo(this.asker, this.key), entries, `the answer ${when}`)
  }

  /** Another client asks anew. */
  async demandListed(entries: Entry[], when: string): Promise<void> {
    demandEntries(await ask(await this.stage.session.provider(), this.key), entries, `the answer ${when}`)
  }
}

/** A step about one new key, in which A leaves the queries to the step. */
export function relays(cites: string, name: string, check: (path: Path, stage: Stage) => Promise<void>): Rule<Stage> {
  return step(cites, name, async (stage) => {
    const path = new Path(stage, await stage.session.asker())
    try {
      await manually(stage.a, 'query', () => check(path, stage))
    } finally {
      await path.asker.send('query', { case: 'clearBit', value: { key: path.key } }).catch(() => {})
    }
  })
}
