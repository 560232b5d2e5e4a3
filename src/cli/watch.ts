import { Command } from 'commander'
import type { Entry } from '../libp2p/api/types.ts'
import { answerJson, entryLine, sorted } from './entries.ts'
import { type ClientFlags, withClientFlags } from './flags.ts'
import { interruptible, interruption } from './lifetime.ts'
import { drained, json, print, say } from './output.ts'

/** Prints how each set differs from the one before. */
function changePrinter(key: string): (entries: Entry[]) => void {
  let before = new Map<string, string>()
  return (entries) => {
    const after = new Map(sorted(entries).map((entry) => [entry.id.toString(), entryLine(entry)]))
    for (const id of before.keys()) if (!after.has(id)) print(`- ${id}`)
    for (const [id, line] of after) if (before.get(id) !== line) print(`${before.has(id) ? '~' : '+'} ${line}`)
    if (after.size === 0) say(`${json(key)} has no provider now; still watching`)
    before = after
  }
}

async function watch(text: string, flags: ClientFlags): Promise<void> {
  const signal = interruption()
  const key = (await import('./keys.ts')).parseKey(text, flags.cid)
  const { asClient } = await import('./client.ts')
  const { reportOutages } = await import('./overlay.ts')
  const show = flags.json ? (entries: Entry[]): void => print(answerJson(text, entries)) : changePrinter(text)
  await interruptible(signal, () =>
    asClient(flags, signal, async (client) => {
      reportOutages(client, signal)
      for await (const entries of client.services.cup.watch(key, { signal })) {
        show(entries)
        // A slow reader gets the latest set, and we hold no backlog for it.
        await drained(signal)
      }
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
    .addHelpText('after', '\nExample:\n  cup watch printer --bootstrap 127.0.0.1:4001')
    .action(watch)
}
