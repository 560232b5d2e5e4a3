import { Command } from 'commander'
import type { Change, Entry } from '../../libp2p/api/types.ts'
import { type ClientFlags, withClientFlags } from '../flags.ts'
import { answerJson, changeJson, entryLine, entryName, sorted } from '../terminal/entries.ts'
import { interruptible, interruption } from '../terminal/lifetime.ts'
import { drained, json, print, say } from '../terminal/output.ts'

const SIGNS = { added: '+', updated: '~' }

/** The first set is printed in order, once it is through. */
function changePrinter(key: string): (change: Change) => void {
  let first: Entry[] | undefined = []
  let size = 0
  return ({ type, entry }) => {
    size += type === 'added' ? 1 : type === 'removed' ? -1 : 0
    if (first !== undefined && type === 'added') return void first.push(entry)
    for (const each of sorted(first ?? [])) print(`+ ${entryLine(each)}`)
    if (entry !== undefined) print(type === 'removed' ? `- ${entryName(entry)}` : `${SIGNS[type]} ${entryLine(entry)}`)
    else if (type === 'stale') say('these providers may be out of date')
    else if (first === undefined) say('these providers are current again')
    if (size === 0 && type !== 'stale') say(`${json(key)} has no provider now; still watching`)
    first = undefined
  }
}

async function watch(text: string, flags: ClientFlags & { changes?: boolean }): Promise<void> {
  const signal = interruption()
  const key = (await import('../terminal/keys.ts')).parseKey(text, flags.cid)
  const { asClient } = await import('../client.ts')
  const { reportOutages } = await import('../overlay.ts')
  // A slow reader gets the latest state, and we hold no backlog for it.
  const follow = async <T>(items: AsyncIterable<T>, show: (item: T) => void): Promise<void> => {
    for await (const item of items) {
      show(item)
      await drained(signal)
    }
  }
  await interruptible(signal, () =>
    asClient(flags, signal, (client) => {
      const { cup } = client.services
      reportOutages(client, signal)
      if (flags.changes) return follow(cup.changes(key, { signal }), (change) => print(changeJson(change)))
      if (flags.json) return follow(cup.watch(key, { signal }), (entries) => print(answerJson(text, entries)))
      return follow(cup.changes(key, { signal }), changePrinter(text))
    })
  )
}

export function watchCommand(): Command {
  return withClientFlags(new Command('watch'))
    .summary("follow a key's providers as they change")
    .description(
      "Print a key's providers, and then each change until interrupted: + for a new provider, ~ for a changed one " +
        'and - for one that has gone. With --json, each line is the whole set.'
    )
    .argument('<key>', 'text, or with --cid a CID')
    .option('--changes', 'print each change as JSON, and whether the set is live or stale')
    .addHelpText('after', '\nExample:\n  cup watch printer --bootstrap 127.0.0.1:4001')
    .action(watch)
}
