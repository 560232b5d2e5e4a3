/** Sections 7.2 and 8.5 of SPEC.md: the member's heirs, and what it sends them. */
import { sameBytes } from '../../core/entry.ts'
import { Need } from '../../wire/gen/can_pb.ts'
import { type Copy, type Entry, Fault } from '../../wire/gen/cup_pb.ts'
import type { Player } from '../player.ts'
import { copy, demandFault, store } from '../requests.ts'
import { QUIET, type Scene, step } from '../scene.ts'
import type { Stage } from '../stage.ts'
import { demand, Skip } from '../verdict.ts'
import { caughtUp, manually, provide, quarters } from './moves.ts'

function heirsOf(stage: Stage): Player[] {
  return (stage.state?.holdings[0]?.heirs ?? []).flatMap((peer) => stage.playerOf(peer) ?? [])
}

function lastHeir(stage: Stage): Player {
  const heir = heirsOf(stage).at(-1)
  demand(heir !== undefined, 'it names no heir')
  return heir
}

function copyOf(stage: Stage, heir: Player, entry: Entry): Promise<Copy> {
  const holdsIt = ({ entries }: Copy): boolean => entries.some(({ record }) => sameBytes(record, entry.record))
  return stage.until(`send its heir ${heir.name} a Copy of the entry`, () => heir.link.take('copy', holdsIt))
}

/** Publishes an entry whose first Copy the heir answers late, and with that fault. */
function publishPast(stage: Stage, heir: Player, fault: Fault): Promise<void> {
  return manually(heir, 'copy', async () => {
    const entry = await stage.session.entry(stage.key('10'))
    const storing = store(await stage.session.provider(), entry)
    let stored = false
    storing.then(() => (stored = true)).catch(() => {})
    const { id } = await copyOf(stage, heir, entry)
    await stage.never(QUIET, `it acknowledged a Publish before its heir ${heir.name} had`, () => stored)
    heir.manual.delete('copy')
    heir.post('update', { case: 'ack', value: { id, fault } })
    heir.catchUp('copy')
    await storing
    demand(fault === Fault.UNSPECIFIED || heir.holds(entry), 'it acknowledged a Publish that an heir had refused')
  })
}

export const COPYING: Scene = {
  name: 'copying',
  independent: true,
  async set(stage) {
    await quarters(stage)
    await stage.b.greet(stage.address)
    await provide(stage, '10')
  },
  steps: () => [
    step('8.5a 8.5b', 'names two heirs, needs them, and lists them among its contacts', async (stage) => {
      await stage.until('name two of its three links as heirs', () => new Set(heirsOf(stage)).size === 2)
      for (const heir of heirsOf(stage)) {
        await stage.until(`state a need toward its heir ${heir.name}`, () => heir.link.state?.need !== Need.UNSPECIFIED)
        const listed = stage.state?.contacts.some(({ peer }) => sameBytes(peer, heir.peer)) === true
        demand(listed, `its heir ${heir.name} is not among its contacts`)
      }
    }),

    step('3.4c', 'gives an heir a detailed State, whatever it needs', async (stage) => {
      const heir = lastHeir(stage)
      heir.says = { need: Need.ZONES }
      stage.announce()
      try {
        await stage.never(QUIET, 'it sent an heir a brief State', () => heir.link.state?.detailed !== true)
      } finally {
        heir.says = {}
        stage.announce()
        await caughtUp(heir)
      }
    }),

    step('7.2c', 'acknowledges a Publish only when each heir has', async (stage) => {
      lastHeir(stage)
      for (const heir of heirsOf(stage)) await publishPast(stage, heir, Fault.UNSPECIFIED)
    }),

    step('8.5d', 'sends its heirs a record that came in a Copy', async (stage) => {
      const entry = await stage.session.entry(stage.key('10'))
      demandFault(await copy(await stage.session.member(), entry), Fault.UNSPECIFIED, "a member's Copy")
      await stage.until('copy it to each heir', () => heirsOf(stage).every((heir) => heir.holds(entry)))
    }),

    step('8.5e', 'sends the whole copy again when the stream to an heir has ended', async (stage) => {
      const [heir, entry] = [lastHeir(stage), await provide(stage, '10')]
      await stage.until('copy the entry to its heir', () => heir.holds(entry))
      heir.entries = []
      heir.link.reset('query', 'in')
      await stage.until('send the whole copy again', () => heir.holds(entry))
    }),

    step('8.5e 7.2c', "passes on an heir's passing fault, and sends the whole copy again", async (stage) => {
      const [heir, entry] = [lastHeir(stage), await provide(stage, '10')]
      await stage.until('copy the entry to its heir', () => heir.holds(entry))
      heir.entries = []
      await publishPast(stage, heir, Fault.UNAVAILABLE)
      await stage.until('send the whole copy again', () => heir.holds(entry))
    }),

    step('3.10a', 'keeps as many copies as any linked member asks for', async (stage) => {
      const options = stage.state?.options
      if (options === undefined) throw new Skip('it does not announce options')
      stage.a.says = { options: { ...options, copies: 4 } }
      stage.announce()
      await stage.until('name three heirs', () => heirsOf(stage).length === 3)
    })
  ]
}
